"""Benzene's absorption along one axis, here and by Quantum ESPRESSO's turbo_lanczos.x.

Each code runs on one core with the same files, until its spectrum to 8 eV is steady to 1%.
"""

import os
import re
import shutil
import subprocess
import time

import numpy as np
from validation.molecules import BENZENE, FILES

from .common import RUNS, print_table, timed

ITERATIONS, HALF_WIDTH_EV = 900, 0.14
FOLDER = RUNS / "turbo"
_PW = """&control pseudo_dir='{files}' /
&system ibrav=8, a=15.8, b=15.2, c=10.8, nat=12, ntyp=2, ecutwfc=60 /
&electrons conv_thr=1e-10 /
ATOMIC_SPECIES
C 12 C.dojo.upf
H 1 H.dojo.upf
K_POINTS gamma
ATOMIC_POSITIONS angstrom
"""


def _espresso(program: str, text: str) -> float:
    began, env = time.perf_counter(), os.environ | {"OMP_NUM_THREADS": "1"}
    with (FOLDER / f"{program}.log").open("w") as log:
        subprocess.run(program, input=text, text=True, cwd=FOLDER, env=env, stdout=log, check=True)
    return time.perf_counter() - began


def _spectrum(iterations: int) -> np.ndarray:
    """Energies, and S, with the coefficients extrapolated as the code's manual advises."""
    _espresso(
        "turbo_spectrum.x",
        f"&lr_input itermax0={iterations}, itermax=4000, extrapolation='osc', ipol=1, units=1,"
        f" epsil={HALF_WIDTH_EV / 13.6057}, start=0, end=8, increment=0.02 /\n",
    )
    text = (FOLDER / "pwscf.plot_chi.dat").read_text()
    energy, _, imaginary = np.array(re.findall(r"chi_1_1=" + r"\s*(\S+)" * 3, text), float).T
    return np.array([energy, energy * imaginary])


def run_espresso(iterations: int = ITERATIONS) -> float:
    """Seconds for an iteration."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    if not (FOLDER / "pwscf.save").exists():
        atoms = "".join("{} {} {} {}\n".format(a.symbol, *a.position + 5) for a in BENZENE)
        _espresso("pw.x", _PW.format(files=FILES.resolve()) + atoms)
    text = f"&lr_input /\n&lr_control itermax={iterations}, ipol=1 /\n"
    return _espresso("turbo_lanczos.x", text) / iterations


def steady_after(iterations: int = ITERATIONS) -> tuple[int, float]:
    """From when on the spectrum stays within 1% of the last one, and its line.

    If that is the last iteration itself, the spectrum needs more, and the ratio is a lower bound.
    """
    energies, last = _spectrum(iterations)
    while np.abs(_spectrum(iterations - 25)[1] - last).max() < 0.01 * last.max():
        iterations -= 25
    return iterations, energies[np.argmax(last / energies.clip(1))]


def run_ours() -> list[object]:
    BENZENE.write(structure := RUNS / "benzene.xyz")
    files = {symbol: str(FILES / f"{symbol}.dojo.upf") for symbol in "CH"}
    spectrum = {"method": "response", "axes": "x", "tolerance": 0.01, "damping": HALF_WIDTH_EV}
    settings = {
        "task": "absorption",
        "system": {"structure": str(structure), "pseudopotentials": files},
        "spectrum": spectrum | {"energies": {"start": 0, "stop": 8, "step": 0.02}},
    }
    summary = timed(settings, 1, "benzene-dojo").summary
    return [summary["response_iterations"], summary["peaks_eV"][0], summary["seconds_response"]]


def turbo() -> None:
    if not (shutil.which("turbo_lanczos.x") and FILES.is_dir()):
        print("\nturbo_lanczos.x is skipped: it needs quantum-espresso, and PseudoDojo's files")
        return
    each, (steady, line), ours = run_espresso(), steady_after(), run_ours()
    rows = [["parallel_tdks", *ours], ["turbo_lanczos.x", steady, line, steady * each]]
    header = ["Code", "Iterations", "Line (eV)", "Seconds", "Ratio"]
    print_table("Benzene on one core", header, [[*row, row[3] / ours[2]] for row in rows])
