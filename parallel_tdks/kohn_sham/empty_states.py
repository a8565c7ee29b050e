"""A basis for the empty part of the spectrum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid.folded.algebra import mix
from ..grid.folded.orbitals import Orbitals
from ..grid.folded.rayleigh_ritz import diagonalise
from ..units import DEGENERATE
from .eigensolver import Subspace
from .hamiltonian import Hamiltonian
from .occupations import whole_sets
from .states import Channel

_TOLERANCE = 2e-4  # in the residual, which breaks the basis's symmetry by as much
_MOST_FUNCTIONS = 400  # larger systems polarise mainly by moving charge between atoms
_INDEPENDENT = 1e-7  # the least eigenvalue of the added functions' overlaps, over their largest
_CHUNK = 2048  # points, whose products stay in cache


@dataclass(frozen=True)
class OrbitalSet:
    """These are all orbitals of one spin, in single precision."""

    spin: int
    occupied: Orbitals
    empty: Orbitals
    occupied_levels: Array
    empty_levels: Array
    last_true_level: float  # above it the basis holds no eigenstates, only polarisation functions

    @property
    def is_true(self) -> Array:
        """Return which of the empty functions are eigenstates."""
        return self.empty_levels < self.last_true_level + DEGENERATE / 5

    @property
    def pair_parities(self) -> Array:
        """Return that of each product [occupied, empty]."""
        return self.occupied.counted_parities[:, None] ^ self.empty.counted_parities


def polarisation_orders(occupied: int) -> list[tuple[int, ...]]:
    """Return the products of x, y and z that multiply each occupied orbital."""
    degrees = range(1, 2 + sum(each * occupied <= _MOST_FUNCTIONS for each in (9, 19)))
    return [axes for degree in degrees for axes in combinations_with_replacement(range(3), degree)]


def lowest_states(
    hamiltonian: Hamiltonian,
    channel: Channel,
    least: int,
    check_stop: Callable[[], None],
    spare: int = 8,
) -> tuple[Subspace, int]:
    """Return a subspace, and how many of its states have converged: `least`, to the end of a
    degenerate set."""
    guesses = channel.orbitals.converted(np.float32).chosen(np.arange(len(channel.energies)))
    envelope = hamiltonian.grid.zeros() + 1
    subspace = Subspace(hamiltonian, channel.spin, channel.potential, guesses, envelope)
    subspace.hold(wanted := least, spare)
    done = 0 if hamiltonian.model.hybrid else len(channel.energies)
    for _ in range(100):
        check_stop()
        subspace.refine(wanted, gain=100, beyond=1, done=done)
        wanted = whole_sets(subspace.levels, least)
        nexts, residuals = subspace.firsts_beyond(wanted), subspace.residuals(len(subspace.levels))
        done = int(np.argmax(np.append(residuals[:wanted], 1) > _TOLERANCE / 2))
        # The next state of each parity need only be known well enough to tell that it lies higher.
        bounds = np.maximum(1e-3, (subspace.levels[nexts] - subspace.levels[wanted - 1]) / 5)
        is_enclosed = len(nexts) == len(guesses.grid.parities) and (residuals[nexts] < bounds).all()
        if is_enclosed and residuals[:wanted].max() < _TOLERANCE:
            return subspace, wanted
    raise ComputationError("the empty states did not converge; ask for a few more or fewer")


def _polarised(known: Orbitals, occupied: Orbitals) -> Orbitals:
    """Return the known functions, and after them the occupied ones times x, y, z and so on."""
    grid, orders = known.grid, polarisation_orders(len(occupied))
    offsets = grid.offsets_from(grid.whole.box.centre)
    factors = [np.prod(offsets[[*axes]], axis=0).astype(np.float32) for axes in orders]
    flips = [np.bitwise_xor.reduce(1 << np.array(axes)) & grid.mirrors for axes in orders]
    parities = np.concatenate([known.parities, *(occupied.parities ^ flip for flip in flips)])
    basis = Orbitals.zeros(grid, parities, np.float32)
    basis.rows[basis.places[: len(known)]] = known.rows
    places = basis.places[len(known) :].reshape(len(orders), -1)
    for rows, factor in zip(places, factors, strict=True):
        for row, orbital in zip(rows, occupied.rows, strict=True):
            np.multiply(orbital, factor, out=basis.rows[row])
    return basis


def _new_part(rows: Array, known: int, hamiltonian: Hamiltonian) -> int:
    """Make the rows after the `known` ones orthonormal to those and to each other.

    Return how many are independent. They are nearly dependent, so the sums are in double precision.
    """
    grid, overlaps = hamiltonian.grid, np.zeros((len(rows), len(rows)))
    for first in range(0, rows.shape[1], _CHUNK):
        wide = rows[:, first : first + _CHUNK].astype(float)
        overlaps += wide @ wide.T
    overlaps = grid.integrate_sums(overlaps)

    def orthonormalising() -> Array:
        parts = np.linalg.solve(overlaps[:known, :known], overlaps[:known, known:])
        rest = np.hstack([-parts.T, np.eye(len(rows) - known)])
        sizes, directions = np.linalg.eigh(rest @ overlaps @ rest.T)
        independent = sizes > _INDEPENDENT * max(sizes.max(initial=0), 1)
        return np.asarray((directions[:, independent] / np.sqrt(sizes[independent])).T @ rest)

    matrix = grid.ranks.on_root(orthonormalising)
    mix(rows, matrix.T, rows[known:])
    return len(matrix)


def solve_empty_states(
    hamiltonian: Hamiltonian, channel: Channel, count: int, check_stop: Callable[[], None]
) -> OrbitalSet:
    """Return the lowest `count` empty states, to the end of a degenerate set, and polarisation
    functions that stand in for all others.

    A box's continuum converges slowly. The occupied orbitals times x, y, z and their products span
    most of what it adds, and with them the basis exhausts the dipole sum rule.
    """
    filled, spare = len(channel.energies), 6 + count // 5
    subspace, wanted = lowest_states(
        hamiltonian, channel, filled + count + spare, check_stop, spare
    )
    levels, known = subspace.levels, subspace.orbitals.chosen(np.arange(wanted))
    del subspace
    occupied = known.chosen(np.arange(filled))
    basis, kept = _polarised(known, occupied), list[int]()
    for parity, block in basis.blocks.items():
        full, true = (np.count_nonzero(each.parities == parity) for each in (occupied, known))
        added = _new_part(basis.rows[block], int(true), hamiltonian)
        kept += range(block.start + full, block.start + true + added)
    for new, old in enumerate(kept):  # They move up, so that no second basis is needed.
        basis.rows[new] = basis.rows[old]
    del known
    empty = Orbitals(
        basis.grid, basis.rows[: len(kept)], basis.parities[kept], np.arange(len(kept))
    )
    operator = hamiltonian.operator(empty.grid, channel.spin, channel.potential)
    order = np.argsort(by_row := diagonalise(empty, operator).levels, kind="stable")
    return OrbitalSet(
        spin=channel.spin,
        occupied=occupied,
        empty=replace(empty, numbers=np.argsort(order)),
        occupied_levels=levels[:filled],
        empty_levels=by_row[order],
        last_true_level=levels[wanted - 1],
    )
