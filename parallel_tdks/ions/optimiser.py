"""ASE's optimisers, in coordinates in which a model of the bonds has one stiffness everywhere."""

import warnings
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from ..aliases import Array
from ..units import ANGSTROM, EV

Method = Literal["bfgs", "lbfgs", "fire"]
_ASSUMED = 70.0  # eV/Å², as ASE's first guess of every stiffness
_SOFTEST = 2.0  # eV/Å², for torsions and all else that the model lacks
_LONGEST_STEP = 0.2  # Å


def model_hessian(numbers: Array, positions_A: Array) -> Array:
    """In eV/Å²: stretches and bends, after Lindh et al., Chem. Phys. Lett. 241, 423 (1995)."""
    from ase.data import covalent_radii

    count, radii = len(numbers), covalent_radii[numbers]
    distances = cdist(positions_A, positions_A) + 1e3 * np.eye(count)
    usual = radii[:, None] + radii
    bonding = np.exp(5 * (1 - distances / usual)).clip(0, 3) * np.minimum(1, 1.5 / usual) ** 2
    units = (positions_A[None] - positions_A[:, None]) / distances[..., None]
    hessian = _SOFTEST * np.eye(3 * count)

    def add(stiffness: float, atoms: list[int], gradient: list[Array]) -> None:
        rows = (3 * np.array(atoms)[:, None] + np.arange(3)).ravel()
        hessian[np.ix_(rows, rows)] += stiffness * np.outer(gradient, gradient)

    for i, bonded in enumerate(bonding > 0.05):
        for j in (neighbours := np.flatnonzero(bonded).tolist()):
            add(30 * bonding[i, j] / 2, [i, j], [units[i, j], -units[i, j]])
        for j, k in combinations(neighbours, 2):
            cosine = units[i, j] @ units[i, k]
            if (sine := np.sqrt(max(1 - cosine**2, 0))) > 0.2:
                first, second = (
                    (cosine * units[i, a] - units[i, b]) / (sine * distances[i, a])
                    for a, b in ((j, k), (k, j))
                )
                stiffness = 3.5 * min(bonding[i, j] * bonding[i, k], 1)
                add(stiffness, [j, k, i], [first, second, -first - second])
    return hessian


class Optimiser:
    """Its steps follow from the forces alone, so that a saved path brings it back."""

    def __init__(self, method: Method, numbers: Array, positions: Array, free: Array) -> None:
        from ase import Atoms
        from ase.optimize import BFGS, FIRE, LBFGS

        self._start, self._free, rows = positions, free, np.repeat(free, 3)
        model = model_hessian(numbers, positions / ANGSTROM)[np.ix_(rows, rows)]
        stiffnesses, axes = np.linalg.eigh(model / _ASSUMED)
        self._to_space, self._from_space = (axes * stiffnesses**p @ axes.T for p in (-0.5, 0.5))
        self._stand_in = Atoms(numbers[free])
        kind = {"bfgs": BFGS, "lbfgs": LBFGS, "fire": FIRE}[method]
        with warnings.catch_warnings(action="ignore"):  # of ASE's own use of MPI, which has none
            self._ase = kind(self._stand_in, logfile=None)

    def step(self, positions: Array, energy: float, forces: Array) -> Array:
        from ase.calculators.singlepoint import SinglePointCalculator

        atoms, free = self._stand_in, self._free
        here = self._from_space @ (positions - self._start)[free].ravel() / ANGSTROM
        atoms.positions = here.reshape(-1, 3)
        pulls = (self._to_space @ forces[free].ravel() * ANGSTROM / EV).reshape(-1, 3)
        atoms.calc = SinglePointCalculator(atoms, energy=energy / EV, forces=pulls)
        self._ase.step()
        move = np.zeros(positions.shape)
        move[free] = (self._to_space @ (atoms.positions.ravel() - here)).reshape(-1, 3)
        longest = np.linalg.norm(move, axis=1).max()
        return positions + move * ANGSTROM / max(longest / _LONGEST_STEP, 1)
