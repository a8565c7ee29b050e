"""Whole processes on their default grids, in turn with the release before projectors on site."""

import time
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.io import write
from validation.common import Input, example

from .common import RUNS, earlier, print_table, timed

_FILTERED = "c2ced22"
_ACROLEIN = [
    *([-0.146, -0.744, 0], [0, 0.720, 0], [1.215, 1.279, 0], [-1.212, -1.327, 0]),
    *([0.818, -1.306, 0], [-0.920, 1.302, 0], [2.112, 0.661, 0], [1.364, 2.356, 0]),
]


def _silver_pyramid() -> Atoms:
    """Ag20 is a tetrahedron of the bulk's lattice."""
    cells = np.array([cell for cell in np.ndindex(4, 4, 4) if sum(cell) < 4])
    return Atoms("Ag20", cells @ (1 - np.eye(3)) * 2.0)


def _zinc_acetylide() -> Atoms:
    along = [0, 1.89, -1.89, 3.11, -3.11, 4.18, -4.18]
    return Atoms("ZnC4H2", np.outer(along, [1, 0, 0]))


def _turned(name: str, atoms: Atoms, top: float) -> Input:
    atoms.euler_rotate(20, 50, 70)
    RUNS.mkdir(parents=True, exist_ok=True)
    write(path := RUNS / f"{name}.xyz", atoms, "xyz")
    spectrum = {"method": "response", "energies": {"start": 1, "stop": top, "step": 0.02}}
    system = {"structure": str(path), "functional": "pbe"}
    return {"task": "absorption", "system": system, "spectrum": spectrum}


def _pair(name: str, settings: Input) -> list[object]:
    folders = (f"gains-{time.time_ns()}/{side}/run" for side in ("before", "now"))
    runs = [
        timed(settings, 2, out, checkout=at)
        for out, at in zip(folders, (earlier(_FILTERED), Path()), strict=True)
    ]
    walls, memories = [run.wall for run in runs], [run.summary["peak_memory_GB"] for run in runs]
    shown = "largest_force_aN" if settings["task"] == "force-map" else "peaks_eV"
    values = (", ".join(f"{value:.4g}" for value in run.summary[shown][:2]) for run in runs)
    return [
        name,
        *map(round, walls),
        walls[0] / walls[1],
        "{:.2g}, {:.2g}".format(*memories),
        "; ".join(values),
    ]


def _compare(title: str, last: str, inputs: dict[str, Input]) -> None:
    header = ["System", f"{_FILTERED} (s)", "Now (s)", "Gain", "Memory (GB)", last]
    print_table(title, header, (_pair(*item) for item in inputs.items()))


def gains() -> None:
    inputs = {
        "Zinc porphine": example("zinc-porphine-absorption"),
        "Acetamide, turned": _turned("acetamide", molecule("CH3CONH2"), 5),
        "Acrolein, turned": _turned("acrolein", Atoms("C3OH4", _ACROLEIN), 6),
        "Zn(C₂H)₂, turned": _turned("acetylide", _zinc_acetylide(), 4.5),
    }
    _compare("Absorption on 2 ranks", "Strongest peaks (eV)", inputs)


def gains_of_silver() -> None:
    settings = _turned("silver", _silver_pyramid(), 3.6)
    settings["spectrum"]["axes"] = ["x"]
    _compare("Absorption on 2 ranks", "Strongest peaks (eV)", {"Ag₂₀, turned": settings})


def gains_of_a_map() -> None:
    """That release knew silver only by this fit."""
    settings = example("zinc-porphine-tip")
    fit = timed(
        settings | {"tip": settings["tip"] | {"permittivity": "Ag-Rakic"}}, 2, "gains-map/now/run"
    )
    before = timed(settings, 2, "gains-map/before/run", checkout=earlier(_FILTERED))
    ours, theirs = (
        np.loadtxt(RUNS / f"gains-map/{side}/run/force_map.csv", delimiter=",", skiprows=1)[
            :, 4:7
        ].reshape(2, -1)
        for side in ("now", "before")
    )
    errors = np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)
    row = [
        round(before.wall),
        round(fit.wall),
        before.wall / fit.wall,
        *(f"{e:.1%}" for e in errors),
    ]
    header = [f"{_FILTERED} (s)", "Now (s)", "Gain", "Forces differ, Q band", "B band"]
    print_table("zinc-porphine-tip on 2 ranks", header, [row])
