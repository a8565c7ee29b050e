"""A basis for the empty part of the spectrum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid.grid import Grid
from ..units import DEGENERATE
from .eigensolver import Subspace
from .hamiltonian import Hamiltonian
from .occupations import whole_sets
from .states import Channel, GroundState

_TOLERANCE = 2e-4  # in the residual, which breaks the basis's symmetry by as much
_MOST_FUNCTIONS = 400  # larger systems polarise mainly by moving charge between atoms
_CHUNK = 2048  # points, whose products stay in cache
_SINGLE_FROM = 3e7  # functions times the box's points; a larger basis is held in single precision


def _chunks(functions: Array) -> list[slice]:
    return [slice(n, n + _CHUNK) for n in range(0, max(functions.shape[1], 1), _CHUNK)]


@dataclass(frozen=True)
class OrbitalFields:
    """Every orbital of a spin as [orbital, point], over this rank's points inside the domain."""

    spin: int
    inside: Array
    occupied: Array
    empty: Array
    occupied_levels: Array
    empty_levels: Array
    last_true_level: float  # above it the basis holds no eigenstates, only polarisation functions

    @property
    def is_true(self) -> Array:
        """Return which of the empty functions are eigenstates."""
        return self.empty_levels < self.last_true_level + DEGENERATE / 5

    def occupied_at(self, points: Array) -> Array:
        """Return the occupied orbitals at some of the domain's points, given as a mask."""
        return self.occupied[:, points[self.inside]]

    @staticmethod
    def products(left: Array, weights: Array, right: Array) -> Array:
        """Return Σ left_m weights_mn right_n at each point."""
        weights = weights.astype(right.dtype)
        parts = (np.einsum("mp,mp->p", left[:, at], weights @ right[:, at]) for at in _chunks(left))
        return np.concatenate([*parts])

    @staticmethod
    def sums(left: Array, factor: Array, right: Array) -> Array:
        """Return Σ left_m factor right_n over this rank's points."""
        factor, total = factor.astype(right.dtype), np.zeros((len(left), len(right)))
        for at in _chunks(left):
            total += left[:, at] * factor[at] @ right[:, at].T
        return total


def polarisation_orders(occupied: int) -> list[tuple[int, ...]]:
    """Return the products of x, y and z that multiply each occupied orbital."""
    degrees = range(1, 2 + sum(each * occupied <= _MOST_FUNCTIONS for each in (9, 19)))
    return [axes for degree in degrees for axes in combinations_with_replacement(range(3), degree)]


def basis_type(functions: int, points: int) -> np.dtype:
    return np.dtype(np.float32 if functions * points > _SINGLE_FROM else np.float64)


def _overlaps(grid: Grid, left: Array, right: Array) -> Array:
    """They are summed in double precision, since the functions are nearly dependent."""
    total = np.zeros((len(left), len(right)))
    for at in _chunks(left):
        total += left[:, at].astype(float) @ right[:, at].astype(float).T
    return grid.integrate_sums(total)


def _mix(functions: Array, matrix: Array, target: Array) -> Array:
    """The target may be a part of the functions."""
    for at in _chunks(functions):
        target[: len(matrix), at] = matrix @ functions[:, at]
    return target[: len(matrix)]


def _hamiltonian_columns(
    hamiltonian: Hamiltonian, spin: int, functions: Array, inside: Array
) -> Iterator[Array]:
    space, ones = hamiltonian.space, np.ones(functions.shape[1])
    for some in np.array_split(functions, 1 + len(functions) // (32 * space.groups.size)):
        fields = np.zeros((len(some), *inside.shape), some.dtype)
        fields[:, inside] = some
        block = space.from_fields([*fields])
        hamiltonian.operators[spin].apply(block, applied := space.zeros(len(block)))
        rows = np.array(
            [field[inside] for field in space.to_fields(applied, len(some))], some.dtype
        )
        yield space.grid.integrate_sums(OrbitalFields.sums(functions, ones, rows))


def lowest_states(
    hamiltonian: Hamiltonian,
    ground: GroundState,
    channel: Channel,
    least: int,
    check_stop: Callable[[], None],
    spare: int = 8,
) -> tuple[Subspace, int]:
    """Return a subspace, and how many of its states have converged: `least`, to the end of a
    degenerate set."""
    potential = hamiltonian.space.own_planes(ground.potentials[channel.spin])
    subspace = Subspace(hamiltonian, channel.spin, potential, hamiltonian.grid.zeros() + 1)
    subspace.grow((wanted := least) + spare, channel.orbitals)
    for _ in range(100):
        check_stop()
        subspace.refine(wanted + 1, gain=100)
        wanted = whole_sets(subspace.levels, least)
        if wanted + spare // 2 > len(subspace.levels):
            subspace.grow(wanted + spare)
        elif subspace.residual(wanted) < _TOLERANCE and subspace.residual(wanted + 1) < 1e-3:
            return subspace, wanted
    raise ComputationError("the empty states did not converge; ask for a few more or fewer")


def solve_empty_states(
    hamiltonian: Hamiltonian,
    ground: GroundState,
    channel: Channel,
    count: int,
    check_stop: Callable[[], None],
) -> OrbitalFields:
    """Return the lowest `count` empty states, to the end of a degenerate set, and polarisation
    functions that stand in for all others.

    A box's continuum converges slowly. The occupied orbitals times x, y, z and their products span
    most of what it adds, and with them the basis exhausts the dipole sum rule.
    """
    grid, space, occupied = hamiltonian.grid, hamiltonian.space, len(channel.energies)
    spare = 6 + count // 5
    subspace, wanted = lowest_states(
        hamiltonian, ground, channel, occupied + count + spare, check_stop, spare
    )
    inside, levels = grid.box.inside(grid.planes), subspace.levels
    count = wanted + occupied * len(orders := polarisation_orders(occupied))
    basis = np.empty((count, np.count_nonzero(inside)), basis_type(count, grid.box.points))
    known, extra = basis[:wanted], basis[wanted:]
    for row, field in zip(known, space.to_fields(subspace.block, wanted), strict=True):
        row[...] = field[inside]
    del subspace

    offsets = [
        np.broadcast_to(r, grid.shape)[inside]
        for r in grid.offsets_from(hamiltonian.model.system.centre)
    ]
    for rows, axes in zip(np.split(extra, len(orders)), orders, strict=True):
        np.multiply(known[:occupied], np.prod([offsets[axis] for axis in axes], axis=0), out=rows)
    overlaps = _overlaps(grid, basis, basis)

    def orthonormalising() -> Array:
        parts = np.linalg.solve(overlaps[:wanted, :wanted], overlaps[:wanted, wanted:])
        rest = np.hstack([-parts.T, np.eye(len(extra))])
        sizes, directions = np.linalg.eigh(rest @ overlaps @ rest.T)
        independent = sizes > 1e-7 * sizes[-1]
        return (directions[:, independent] / np.sqrt(sizes[independent])).T @ rest

    added = len(_mix(basis, grid.ranks.on_root(orthonormalising), extra))
    empty = basis[occupied : wanted + added]
    matrix = np.hstack([*_hamiltonian_columns(hamiltonian, channel.spin, empty, inside)])
    empty_levels, mixing = grid.ranks.on_root(lambda: tuple(np.linalg.eigh(matrix)))
    return OrbitalFields(
        spin=channel.spin,
        inside=inside,
        occupied=known[:occupied],
        empty=_mix(empty, mixing.T.astype(empty.dtype), empty),
        occupied_levels=levels[:occupied],
        empty_levels=empty_levels,
        last_true_level=levels[wanted - 1],
    )
