"""Whole processes on their default grids, most in turn with a release of filtered projectors."""

from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.io import write
from validation.common import Input, example

from .common import RUNS, earlier, print_table, whole_run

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


def turned_system(name: str, atoms: Atoms) -> Input:
    atoms.euler_rotate(20, 50, 70)
    RUNS.mkdir(parents=True, exist_ok=True)
    write(path := RUNS / f"{name}.xyz", atoms, "xyz")
    return {"structure": str(path.resolve()), "functional": "pbe"}


def _turned(name: str, atoms: Atoms, top: float) -> Input:
    spectrum = {"method": "response", "energies": {"start": 1, "stop": top, "step": 0.02}}
    return {"task": "absorption", "system": turned_system(name, atoms), "spectrum": spectrum}


def _pair(name: str, settings: Input) -> list[object]:
    (before, old), (now, new) = (whole_run(settings, at) for at in (earlier(_FILTERED), Path()))
    memories = f"{old.peak_memory_GB:.2g}, {new.peak_memory_GB:.2g}"
    alphas = f"{old.polarizability_A3[0]:.4g}, {new.polarizability_A3[0]:.4g}"
    return [name, round(before), round(now, 1), before / now, memories, alphas]


def _compare(title: str, inputs: dict[str, Input]) -> None:
    header = ["System", f"{_FILTERED} (s)", "Now (s)", "Gain", "Memory (GB)", "α along x (Å³)"]
    print_table(title, header, (_pair(*item) for item in inputs.items()))


def gains() -> None:
    inputs = {
        "Zinc porphine": example("zinc-porphine-absorption"),
        "Acetamide, turned": _turned("acetamide", molecule("CH3CONH2"), 5),
        "Acrolein, turned": _turned("acrolein", Atoms("C3OH4", _ACROLEIN), 6),
        "Zn(C₂H)₂, turned": _turned("acetylide", _zinc_acetylide(), 4.5),
    }
    _compare("Absorption on 2 ranks", inputs)


def gains_of_silver() -> None:
    settings = _turned("silver", _silver_pyramid(), 3.6)
    settings["spectrum"]["axes"] = ["x"]
    _compare("Absorption on 2 ranks", {"Ag₂₀, turned": settings})


def gains_of_a_map() -> None:
    """That release knew silver only by this fit."""
    settings = example("zinc-porphine-tip")
    now, new = whole_run(settings | {"tip": settings["tip"] | {"permittivity": "Ag-Rakic"}}, Path())
    before, old = whole_run(settings, earlier(_FILTERED))
    ours, theirs = (
        np.stack([each.tables["force_map"][f"force_{a}_aN"] for a in "xyz"], axis=1).reshape(2, -1)
        for each in (new, old)
    )
    errors = np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)
    row = [round(before), round(now), before / now, *(f"{error:.1%}" for error in errors)]
    header = [f"{_FILTERED} (s)", "Now (s)", "Gain", "Forces differ, Q band", "B band"]
    print_table("zinc-porphine-tip on 2 ranks", header, [row])


def junction() -> None:
    """Na₂'s solves take no time, so it shows what a junction itself costs."""
    dye = example("zinc-porphine-junction")
    RUNS.mkdir(parents=True, exist_ok=True)
    write(path := RUNS / "sodium.xyz", Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]]), "xyz")
    sodium = dye | {
        "system": {"structure": str(path.resolve())},
        "tip": dye["tip"] | {"permittivity": "Au"},
        "substrate": dye["substrate"] | {"permittivity": "Au", "height": -14.4},
        "scan": dye["scan"] | {"gap": 5},
        "spectrum": {"energies": [1.88, 2.07]},
    }
    rows = []
    for name, settings in (("Na₂", sodium), ("Zinc porphine", dye)):
        seconds, result = whole_run(settings, Path())
        rows.append([name, result.response_solves, round(seconds), result.peak_memory_GB])
    print_table("A sharp tip and a film", ["System", "Solves", "Seconds", "Memory (GB)"], rows)
