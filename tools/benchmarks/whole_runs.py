"""Whole processes on their default grids."""

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.io import write
from validation.common import Input, example, with_pbe

from .common import RUNS, print_table, whole_run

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


def absorption() -> None:
    silver = _turned("silver", _silver_pyramid(), 3.6)
    silver["spectrum"]["axes"] = ["x"]
    inputs = {
        "Zinc porphine's Q and B bands": with_pbe("zinc-porphine-absorption"),
        "Acetamide, turned": _turned("acetamide", molecule("CH3CONH2"), 5),
        "Acrolein, turned": _turned("acrolein", Atoms("C3OH4", _ACROLEIN), 6),
        "Zn(C₂H)₂, turned": _turned("acetylide", _zinc_acetylide(), 4.5),
        "Ag₂₀, turned, along one axis": silver,
        "Its force map": with_pbe("zinc-porphine-tip"),
    }

    def row(name: str) -> list[object]:
        seconds, result = whole_run(inputs[name])
        return [name, seconds, result.peak_memory_GB]

    print_table("Linear response on 2 ranks", ["Work", "Seconds", "Memory (GB)"], map(row, inputs))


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
        seconds, result = whole_run(settings)
        rows.append([name, result.response_solves, round(seconds), result.peak_memory_GB])
    print_table("A sharp tip and a film", ["System", "Solves", "Seconds", "Memory (GB)"], rows)
