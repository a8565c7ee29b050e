"""Choose each element's default spacing for projectors that are built on site.

It is the coarsest at which the upper levels of a hydride, turned in three ways, stay within 0.04 eV
of those on a fine grid. Give the symbols as arguments, or none for all.
"""

import sys
import warnings

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, covalent_radii

import parallel_tdks as tdks
from parallel_tdks.atoms.built_in import ELEMENTS

_TRIED, _FINE = (0.27, 0.24, 0.21, 0.18), 0.15
_BOUND, _UPPER = 0.04, 4.0  # in eV; levels count down to so far below the highest


def hydride(symbol):
    number = atomic_numbers[symbol]
    bond = covalent_radii[number] + covalent_radii[1] + (symbol in ("He", "Ne", "Ar", "Kr", "Xe"))
    hydrogens = [[0, 0, bond], [0.87 * bond, 0, -0.5 * bond]][: 2 - number % 2]
    return Atoms([symbol, *"H" * len(hydrogens)], [[0, 0, 0], *hydrogens])


def levels(atoms, spacing, seed):
    turned = atoms.copy()
    turned.euler_rotate(*np.random.default_rng(seed).uniform(0, 180, 3))
    # The walls are one spacing beyond the outermost points, and so stay in place.
    grid = {"spacing": spacing, "vacuum": 4 - spacing, "domain": "atoms", "projectors": "on-site"}
    state = {"temperature": 2000, "tolerance": 1e-4}
    result = tdks.ground_state(turned, functional="pbe", spin="none", grid=grid, ground_state=state)
    return np.array(result.eigenvalues_eV)[np.array(result.occupations) > 0.2]


def spacing_of(symbol):
    fine = levels(atoms := hydride(symbol), _FINE, 0)
    upper = np.flatnonzero(fine > fine[-1] - _UPPER)
    for spacing in _TRIED:
        errors = (
            levels(atoms, spacing, seed).take(upper, mode="clip") - fine[upper]
            for seed in (1, 2, 3)
        )
        if all(np.abs(error).max() < _BOUND for error in errors):
            return spacing
    return _FINE


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for symbol in sys.argv[1:] or sorted(ELEMENTS, key=atomic_numbers.get):
        try:
            print(symbol, spacing_of(symbol), flush=True)
        except tdks.TdksError as error:
            print(symbol, error, flush=True)
