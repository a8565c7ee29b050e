"""Long time steps against an earlier release, Verlet's steps and GPAW, and what rides on them."""

import os
import re
import subprocess
from pathlib import Path

from ase.build import molecule
from validation.common import Input, dipole, example

from parallel_tdks.run.examples import shipped

from .common import RUNS, earlier, print_table, timed, whole_run
from .gains import turned_system

_BEFORE = "c2ced22"


def _whole_from_stretch(
    settings: Input, stretch: float, checkout: Path = Path()
) -> tuple[float, float]:
    """Return the seconds of a whole process, with a stretch for its steps, and its step in as."""
    short = settings | {"propagation": settings.get("propagation", {}) | {"duration": stretch}}
    seconds, result = whole_run(short, checkout)
    step, left = result.input["propagation"]["time_step"], settings["pulse"]["duration"] - stretch
    return seconds + left / step * result.seconds_per_step, 1e3 * step


def _row(name: str, settings: Input, other: tuple[float, float]) -> list[object]:
    seconds, result = whole_run(settings)
    step = 1e3 * result.input["propagation"]["time_step"]
    return [
        name,
        f"{other[1]:.2g}, {step:.2g}",
        f"{other[0]:.0f}, {seconds:.0f}",
        other[0] / seconds,
        result.peak_memory_GB,
    ]


_HEADER = ["Work", "Step (as)", "Seconds", "Gain", "Memory (GB)"]


def real_time() -> None:
    dye = example("zinc-porphine-pulse")
    turned = dye | {
        "system": turned_system("acetamide", molecule("CH3CONH2")),
        "source": [dipole([1, 2, 7], [0, 0, 1])],
    }
    rows = (
        _row(name, settings, _whole_from_stretch(settings, stretch, earlier(_BEFORE)))
        for name, settings, stretch in (
            ("Zinc porphine", dye, 0.012),
            ("Acetamide, turned", turned, 0.1),
        )
    )
    print_table(f"A pulse of 20 fs on 2 ranks, in {_BEFORE} and now", _HEADER, rows)


def long_harmonics() -> None:
    verlet = example("nc6n-hhg")
    sides = _whole_from_stretch(verlet, 0.6), _whole_from_stretch(verlet | {"propagation": {}}, 2.5)
    steps, seconds = (
        f"{sides[0][1]:.2g}, {sides[1][1]:.2g}",
        f"{sides[0][0]:.0f}, {sides[1][0]:.0f}",
    )
    print_table(
        "With Verlet's steps and Cayley's",
        _HEADER[:-1],
        [["NC₆N", steps, seconds, sides[0][0] / sides[1][0]]],
    )


def _per_fs(settings: Input) -> float:
    timing = timed(settings, 2, "stretch")
    return timing.step / timing.settings["propagation"]["time_step"]


def gpaw_lcao() -> None:
    if not (folder := os.environ.get("TDKS_GPAW")):
        print("\nGPAW's LCAO mode is skipped: TDKS_GPAW names no conda environment with gpaw")
        return
    programs, script = Path(folder) / "bin", Path(__file__).with_name("gpaw_lcao.py")
    launcher = [programs / "mpiexec", "--allow-run-as-root", "-n", "2", "-x", "OMP_NUM_THREADS=1"]
    command = [
        programs / "gpaw",
        "python",
        script,
        shipped()["zinc-porphine-pbe.xyz"],
        RUNS / "dye.gpw",
    ]
    printed = subprocess.check_output([*launcher, *command], text=True)
    theirs = 100 * float(re.findall(r"seconds per step (\S+)", printed)[0])
    rows: list[list[object]] = [["GPAW", theirs, 1]]
    for planes, position in (
        ("two mirror planes", [0, 0, 7]),
        ("one", [3, 0, 7]),
        ("none", [3, 1, 7]),
    ):
        source = [dipole(position, [0, 0, 1])]
        ours = _per_fs(example("zinc-porphine-pulse", source=source, propagation={"duration": 1.2}))
        rows.append([f"parallel_tdks, with {planes}", ours, theirs / ours])
    print_table("Zinc porphine on 2 ranks", ["Code", "Seconds per fs", "Gain"], rows)


def real_time_options() -> None:
    """Each pair has the same grid."""
    junction = {
        key: example("zinc-porphine-junction")[key] for key in ("tip", "substrate", "source")
    }
    junction["tip"] |= {"position": [3, 1, 60]}
    dye = example(
        "zinc-porphine-pulse", propagation={"duration": 1.2}, source=[dipole([3, 1, 7], [0, 0, 1])]
    )
    cage = dye | {"system": {"cage": "C60"}, "grid": {"box": 22}, "propagation": {"duration": 0.8}}
    nitrogen = example("nitrogen-ringing", propagation={"duration": 3})
    benzene = nitrogen | {
        "system": example("benzene-vibrations")["system"],
        "propagation": {"duration": 0.8},
    }

    def fixed(settings: Input, spacing: float) -> Input:
        grid = settings["grid"] | {"spacing": spacing, "projectors": "filtered"}
        return settings | {"ions": {}, "grid": grid}

    pairs = {
        "An absorber, for C₆₀'s 120 orbitals": (cage, cage | {"absorber": {}}),
        "A sharp tip and a film, for zinc porphine": (dye, dye | junction),
        "Ions that move, for N₂": (fixed(nitrogen, 0.135), nitrogen),
        "For benzene": (fixed(benzene, 0.155), benzene),
    }
    rows = (
        [name, *(costs := [*map(_per_fs, pair)]), costs[1] / costs[0]]
        for name, pair in pairs.items()
    )
    print_table("Seconds per fs on 2 ranks", ["Option", "Without", "With", "Ratio"], rows)
