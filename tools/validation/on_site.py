"""Projectors that are built on site, on their default grids, for molecules turned at random."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.build import molecule

import parallel_tdks as tdks

from .common import Row, in_columns

_BOUNDS = np.array([0.1, 0.05, 2])  # of levels and lines in eV, and of α in per cent
_DIMERS = {
    "MgO": 1.75,
    "KCl": 2.67,
    "CaS": 2.32,
    "ScF": 1.79,
    "Cu2": 2.22,
    "ZnO": 1.70,
    "GaCl": 2.2,
    "SrO": 1.92,
    "AgCl": 2.28,
    "InF": 1.99,
    "IBr": 2.47,
    "AuF": 1.92,
    "PbS": 2.29,
}
# None of them was used to set the default spacings; tools/on_site_spacings.py takes hydrides.
MOLECULES = {name: molecule(name) for name in ("H2CO", "N2", "ClF", "SO2", "SiO")} | {
    name: Atoms(name, [[0, 0, 0], [0, 0, bond]]) for name, bond in _DIMERS.items()
}


def _optics(atoms: Atoms, **grid: object) -> list[np.ndarray]:
    """The three highest levels, the lowest line, and the mean polarizability."""
    tables = {"functional": "pbe", "grid": grid, "ground_state": {"tolerance": 1e-5}}
    states = tdks.excitations(atoms, excitations={"states": 1, "empty_states": 6}, **tables)
    static = tdks.absorption(
        atoms, spectrum={"method": "response", "energies": [0.1], "tolerance": 0.002}, **tables
    )
    return [
        np.array(states.eigenvalues_eV[-3:]),
        states.energies_eV[0],
        np.mean(static.polarizability_A3),
    ]


def on_site() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for name, atoms in MOLECULES.items():
        fine, turned = _optics(atoms, projectors="on-site", spacing=0.16), atoms.copy()
        turned.euler_rotate(*rng.uniform(0, 180, 3))
        errors = np.array([np.abs(a - b).max() for a, b in zip(_optics(turned), fine, strict=True)])
        errors[2] *= 100 / fine[2]
        yield in_columns(name, errors, (errors < _BOUNDS).all(), ".2g")
