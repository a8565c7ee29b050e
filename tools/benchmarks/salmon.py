"""NC6N's time step here and in SALMON, with the same files, grid, step and ranks.

TDKS_SALMON is the path of a `salmon` that was built with Open MPI.
"""

import os
import re
import shutil
import subprocess
from statistics import median

import numpy as np
from ase.io import read
from validation.common import example
from validation.molecules import FILES

from parallel_tdks.run.examples import shipped

from .common import RUNS, print_table, timed

FOLDER, POINTS, SPACING, STEP_FS, STEPS = RUNS / "salmon", (100, 68, 68), 0.3, 0.002, 20
_SYSTEM = """&control sysname = 'nc6n' /
&units unit_system = 'A_eV_fs' /
&system yn_periodic = 'n', nelem = 2, natom = 8, nelec = 34, nstate = 17 /
&pseudo file_pseudo(1) = 'C.upf', file_pseudo(2) = 'N.upf', izatom(1) = 6, izatom(2) = 7 /
&functional xc = 'PZ' /
&rgrid dl = {0}, {0}, {0}, num_rgrid = {1}, {2}, {3} /
""".format(SPACING, *POINTS)
_PULSE = f"""&calculation theory = 'tddft_pulse' /
&tgrid dt = {STEP_FS}, nt = {STEPS} /
&emfield ae_shape1 = 'Acos2', I_wcm2_1 = 1d12, tw1 = 30, omega1 = 1, epdir_re1 = 1, 0, 0 /
&analysis out_rt_energy_step = 100 /
"""
_LAYOUTS = {
    "2 groups": "&parallel nproc_k = 1, nproc_ob = 2, nproc_rgrid = 1, 1, 1 /\n",
    "2 slabs": "&parallel nproc_k = 1, nproc_ob = 1, nproc_rgrid = 1, 1, 2 /\n",
}


def _salmon(binary: str, tables: str) -> str:
    atoms = "".join(
        "'{}' {} {} {} {}\n".format(atom.symbol, *atom.position, 1 + (atom.symbol == "N"))
        for atom in read(shipped()["nc6n.xyz"])
    )
    return subprocess.check_output(
        ["mpiexec.openmpi", "--allow-run-as-root", "-n", "2", binary],
        input=f"{_SYSTEM}{tables}&atomic_coor\n{atoms}/\n",
        text=True,
        cwd=FOLDER,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )


def _laid_out(upf: str) -> str:
    """SALMON reads 100 characters of a line, and wants a size in the tags of arrays."""
    upf = re.sub(r"<PP_HEADER.*", lambda tag: tag[0].replace('" ', '"\n '), upf)
    upf = re.sub(r'(<PP_BETA\S+).*( angular_momentum="\d").*>', r"\1\2>", upf)
    size = re.findall(r'mesh_size="(\d+)"', upf)[0]
    upf = re.sub(r"<(PP_R|PP_RAB)>", rf'<\1 size="{size}">', upf)
    return upf.replace("<PP_DIJ ", '<PP_DIJ size="1" ')


def _levels(binary: str) -> np.ndarray:
    """Of its converged ground state, which is solved once."""
    if not (FOLDER / "restart").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        for symbol in "CN":
            upf = (FILES / f"{symbol}.tm.upf").read_text()
            (FOLDER / f"{symbol}.upf").write_text(_laid_out(upf))
        tables = "&calculation theory = 'dft' /\n&scf nscf = 300, threshold = 1d-9 /\n"
        (FOLDER / "ground.log").write_text(log := _salmon(binary, tables + _LAYOUTS["2 slabs"]))
        if "#GS converged" not in log:
            raise RuntimeError(f"SALMON's ground state did not converge; see {FOLDER}/ground.log")
        (FOLDER / "data_for_restart").rename(FOLDER / "restart")
    lines = (FOLDER / "nc6n_eigen.data").read_text()
    return np.array(re.findall(r"(?m)^\s*\d+\s+(\S+)\s+\S+\s*$", lines), float)


def _step(binary: str, layout: str) -> float:
    log = _salmon(binary, _PULSE + _LAYOUTS[layout])
    return float(re.findall(r"(?m)^rt iterations +(\S+)", log)[0]) / STEPS


def salmon() -> None:
    binary = shutil.which(os.environ.get("TDKS_SALMON", "salmon"))
    if not (binary and FILES.is_dir()):
        print("\nSALMON is skipped: set TDKS_SALMON to its binary, and TDKS_PSEUDO_DIR")
        return
    levels = _levels(binary := os.path.realpath(binary))
    settings = example(
        "nc6n-hhg",
        system={"pseudopotentials": {s: str(FILES / f"{s}.tm.upf") for s in "CN"}},
        grid={"box": [SPACING * n for n in POINTS]},
        source=[{"kind": "uniform", "polarization": [1, 0, 0], "intensity": 1e12}],
        propagation={"method": "verlet", "duration": 3 * STEPS * STEP_FS},
        output={"snapshots": []},
    )
    rounds = [
        (timed(settings, 2, "nc6n-beside-salmon"), *(_step(binary, own) for own in _LAYOUTS))
        for _ in range(3)
    ]
    runs, *theirs = zip(*rounds, strict=True)
    ours = median(run.step for run in runs)
    rows = [("parallel_tdks", ours, runs[0].summary["eigenvalues_eV"])]
    rows += [
        (f"SALMON, {name}", median(own), levels) for name, own in zip(_LAYOUTS, theirs, strict=True)
    ]
    print_table(
        "NC6N on 2 ranks: the median of 3 runs",
        ["Code", "Lowest and highest level (eV)", "Step (ms)", "Ratio"],
        [[name, f"{e[0]:.2f}, {e[-1]:.2f}", f"{1e3 * t:.0f}", t / ours] for name, t, e in rows],
    )
