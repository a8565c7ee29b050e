"""A basis for the empty part of the spectrum."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from .eigensolver import Subspace
from .hamiltonian import Hamiltonian
from .occupations import whole_sets
from .states import Channel, GroundState

_TOLERANCE = 2e-4  # in the residual, which breaks the basis's symmetry by as much
_MOST_FUNCTIONS = 400  # larger systems polarise mainly by moving charge between atoms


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


def polarisation_orders(occupied: int) -> list[tuple[int, ...]]:
    """Return the products of x, y and z that multiply each occupied orbital."""
    degrees = range(1, 2 + sum(each * occupied <= _MOST_FUNCTIONS for each in (9, 19)))
    return [axes for degree in degrees for axes in combinations_with_replacement(range(3), degree)]


def _as_fields(hamiltonian: Hamiltonian, block: Array, count: int, inside: Array) -> Array:
    space, nothing = hamiltonian.space, hamiltonian.space.zeros()
    mine = {n: block[index] for index, n in enumerate(space.mine(count))}
    return np.array([space.collect(mine.get(n, nothing))[inside] for n in range(count)])


def _apply_to_fields(hamiltonian: Hamiltonian, spin: int, functions: Array, inside: Array) -> Array:
    space, field = hamiltonian.space, hamiltonian.grid.zeros()
    block, passing = space.zeros(len(space.mine(len(functions)))), space.zeros()
    for n, function in enumerate(functions):
        field[inside] = function
        index, group = divmod(n, space.groups.size)
        space.spread(field, block[index] if group == space.groups.rank else passing)
    scratch = space.zeros(space.batch)
    for batch in space.batches(len(block)):
        applied = scratch[: batch.stop - batch.start]
        hamiltonian.operators[spin].apply(block[batch], applied)
        block[batch] = applied
    return _as_fields(hamiltonian, block, len(functions), inside)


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
    potential = space.own_planes(ground.potentials[channel.spin])
    subspace = Subspace(hamiltonian, channel.spin, potential, grid.zeros() + 1)
    spare = 6 + count // 5
    wanted = least = occupied + count + spare
    subspace.grow(wanted + spare, channel.orbitals)
    for _ in range(100):
        check_stop()
        subspace.refine(wanted + 1, gain=100)
        wanted = whole_sets(subspace.levels, least)
        if wanted + spare // 2 > len(subspace.levels):
            subspace.grow(wanted + spare)
        elif subspace.residual(wanted) < _TOLERANCE and subspace.residual(wanted + 1) < 1e-3:
            break
    else:
        raise ComputationError("the empty states did not converge; change excitations.empty_states")
    inside, levels = grid.box.inside(grid.planes), subspace.levels
    known = _as_fields(hamiltonian, subspace.block, wanted, inside)
    del subspace

    def products(left: Array, right: Array) -> Array:
        return grid.integrate_sums(left @ right.T)

    def eigh(matrix: Array) -> tuple[Array, Array]:
        return grid.ranks.on_root(lambda: tuple(np.linalg.eigh(matrix)))  # type: ignore[return-value]

    offsets = [
        np.broadcast_to(r, grid.shape)[inside]
        for r in grid.offsets_from(hamiltonian.model.system.centre)
    ]
    factors = [
        np.prod([offsets[axis] for axis in axes], axis=0) for axes in polarisation_orders(occupied)
    ]
    extra = np.vstack([factor * known[:occupied] for factor in factors])
    extra -= products(extra, known) @ known
    sizes, directions = eigh(products(extra, extra))
    independent = sizes > 1e-7 * sizes[-1]
    empty = np.vstack(
        [known[occupied:], (directions[:, independent] / np.sqrt(sizes[independent])).T @ extra]
    )
    del extra
    empty_levels, mixing = eigh(
        products(empty, _apply_to_fields(hamiltonian, channel.spin, empty, inside))
    )
    return OrbitalFields(
        channel.spin,
        inside,
        known[:occupied].copy(),
        mixing.T @ empty,
        levels[:occupied],
        empty_levels,
        levels[wanted - 1],
    )
