"""ASE's optimisers, in coordinates in which a model of the bonds has one stiffness everywhere."""

import warnings
from itertools import combinations, permutations, product
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from ..aliases import Array
from ..units import ANGSTROM, EV

Method = Literal["bfgs", "lbfgs", "fire"]
_ASSUMED = 70.0  # eV/Å², as ASE's first guess of every stiffness
_SOFTEST = 2.0  # eV/Å², for all that the model lacks
_LONGEST_STEP = 0.2  # Å


def _twist(a: Array, b: Array, c: Array, d: Array) -> list[Array] | None:
    """Return the gradient of the dihedral angle about bc, unless three of the points lie on a
    line."""
    axis, length = (c - b) / np.linalg.norm(c - b), np.linalg.norm(c - b)
    normals = [np.cross(axis, arm) for arm in (a - b, d - c)]
    if min(normal @ normal for normal in normals) < 0.2:
        return None
    first, last = (
        sign * normal / (normal @ normal) for sign, normal in zip((-1, 1), normals, strict=True)
    )
    on_c = -((a - b) @ axis * first + (d - b) @ axis * last) / length
    return [first, -first - on_c - last, on_c, last]


def model_hessian(numbers: Array, positions_A: Array) -> Array:
    """Return a model Hessian in eV/Å²: stretches, bends and twists, after Lindh et al., Chem.

    Phys. Lett. 241, 423.
    """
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
    # Without these a π system would seem ten times too soft out of its plane.
    bonds = [np.flatnonzero(row).tolist() for row in bonding > 0.4]
    for b, partners in enumerate(bonds):
        chains = [(a, b, c, d) for a, c in product(partners, partners) for d in bonds[c] if b < c]
        wags = [
            (a, b, c, d) for a, c, d in permutations(partners, 3) if a < d and len(partners) == 3
        ]
        for atoms in chains + wags:
            if len(set(atoms)) == 4 and (gradient := _twist(*positions_A[[*atoms]])):
                add(0.13 * min(bonding[b, atoms[2]], 2) ** 3, [*atoms], gradient)
    return hessian


class Optimiser:
    """Its steps follow from the forces alone, so that a saved path brings it back.

    `free` [atom, axis] says which coordinates it may change.
    """

    def __init__(self, method: Method, numbers: Array, positions: Array, free: Array) -> None:
        from ase import Atoms
        from ase.optimize import BFGS, FIRE, LBFGS
        from ase.parallel import DummyMPI

        self._start, self._free, rows = positions, free, free.ravel()
        model = model_hessian(numbers, positions / ANGSTROM)[np.ix_(rows, rows)]
        stiffnesses, axes = np.linalg.eigh(model / _ASSUMED)
        self._to_space, self._from_space = (axes * stiffnesses**p @ axes.T for p in (-0.5, 0.5))
        spare = -len(model) % 3  # ASE counts coordinates in threes
        self._to_space = np.pad(self._to_space, ((0, 0), (0, spare)))
        self._from_space = np.pad(self._from_space, ((0, spare), (0, 0)))
        self._stand_in = Atoms(np.ones(len(self._from_space) // 3, int))
        kind = {"bfgs": BFGS, "lbfgs": LBFGS, "fire": FIRE}[method]
        with warnings.catch_warnings(action="ignore"):  # of ASE's own use of MPI, which has none
            self._ase = kind(self._stand_in, logfile=None)
        self._ase.comm = DummyMPI()  # only the root steps

    def step(self, positions: Array, energy: float, forces: Array) -> Array:
        from ase.calculators.singlepoint import SinglePointCalculator

        atoms, free = self._stand_in, self._free
        here = self._from_space @ (positions - self._start)[free] / ANGSTROM
        atoms.positions = here.reshape(-1, 3)
        pulls = (self._to_space.T @ forces[free] * ANGSTROM / EV).reshape(-1, 3)
        atoms.calc = SinglePointCalculator(atoms, energy=energy / EV, forces=pulls)
        self._ase.step()
        move = np.zeros(positions.shape)
        move[free] = self._to_space @ (atoms.positions.ravel() - here)
        longest = np.linalg.norm(move, axis=1).max()
        return positions + move * ANGSTROM / max(longest / _LONGEST_STEP, 1)
