"""A dense problem H v = ε S v whose matrices are cut into panels of columns, two for each rank.

It is Jacobi's method by blocks (Hari, Singer and Singer, Parallel Computing 49, 136 (2015)). Each
rank solves the problem within its two panels with LAPACK. The panels then move on, as the players
of a tournament do, until every pair has met and none has changed. One rank needs a single solve.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ...aliases import Array
from ...errors import ComputationError
from ...parallel.communicator import Communicator

# The largest coupling in a sweep; and one that will do where rounding keeps it from falling.
_CONVERGED, _NOISY = 1e-11, 1e-6
_MOST_SWEEPS = 40


class Solved(NamedTuple):
    levels: Array
    vectors: Array  # [function, eigenvector]


def solve_whole(matrix: Array, overlap: Array) -> Solved:
    try:
        return Solved(*eigh(matrix, overlap))
    except (np.linalg.LinAlgError, ValueError):
        raise ComputationError(
            "the eigensolver broke down: the orbitals are no longer independent. "
            "Check that [grid] box and spacing suit the system"
        ) from None


def _tables(seats: Array) -> Array:
    """Return the two panels [rank, 2] that meet on each rank, the lower one first."""
    return np.sort(np.column_stack([seats, seats[::-1]])[: len(seats) // 2], axis=1)


class Tournament:
    """`edges` cut the columns into panels. Further ranks than these need hold none."""

    def __init__(self, ranks: Communicator, edges: Array) -> None:
        self._ranks, self._edges, self._seats = ranks, edges, np.arange(len(edges) - 1)

    def columns_of(self, rank: int) -> Array:
        """Return those that the rank gives, and gets back as eigenvectors."""
        panels = _tables(np.arange(len(self._seats)))[rank : rank + 1].ravel()
        spans = [np.arange(*self._edges[panel : panel + 2]) for panel in panels]
        return np.concatenate([np.zeros(0, int), *spans])

    def _move_on(self, state: Array) -> Array:
        """`state` is [column, the vector or H or S times it, function]."""
        before = _tables(self._seats).tolist()
        self._seats[1:] = np.roll(self._seats[1:], 1)
        after, ranks, widths = _tables(self._seats).tolist(), self._ranks, np.diff(self._edges)
        if ranks.rank >= len(before):
            return state
        new = np.empty((widths[after[ranks.rank]].sum(), *state.shape[1:]))
        held, wanted = (
            dict(zip(panels, np.split(array, [widths[panels[0]]]), strict=True))
            for panels, array in ((before[ranks.rank], state), (after[ranks.rank], new))
        )
        outgoing, incoming = [state[:0]] * ranks.size, [state[:0]] * ranks.size
        for rank, (theirs_before, theirs_after) in enumerate(zip(before, after, strict=True)):
            for panel in held.keys() & theirs_after:
                outgoing[rank] = held[panel]
            for panel in wanted.keys() & theirs_before:
                incoming[rank] = wanted[panel]
        for panel in held.keys() & wanted.keys():
            wanted[panel][...] = held[panel]
        ranks.exchange(outgoing, incoming, "subspace matrices")
        return new

    def solve(self, matrix: Array, overlap: Array) -> Solved:
        """Take this rank's columns of both matrices. All levels ascend with their columns."""
        columns = self.columns_of(self._ranks.rank)
        state = np.zeros((len(columns), 3, len(matrix)))
        state[np.arange(len(columns)), 0, columns] = 1
        state[:, 1], state[:, 2], levels = matrix.T, overlap.T, np.zeros(0)
        width, largest = np.diff(self._edges), np.inf
        for _ in range(_MOST_SWEEPS):
            before, largest = largest, 0.0
            for _ in range(len(self._seats) - 1):
                within = [state[:, 0] @ state[:, kind].T for kind in (1, 2)]
                solved = self._ranks.together(
                    lambda pair=within: solve_whole(*pair) if len(columns) else None  # type: ignore[misc]
                )
                if solved:
                    first = width[_tables(self._seats)[self._ranks.rank, 0]]
                    between = (np.abs(each[first:, :first]).max() for each in within)
                    out_of_order = -np.diff(np.diag(within[0])).min()
                    largest = max(largest, *between, out_of_order)
                    state = np.tensordot(solved.vectors.T, state, 1)
                state = self._move_on(state)
            largest = self._ranks.max(largest)
            if largest < _CONVERGED or 0.8 * before < largest < _NOISY:
                levels = np.einsum("cf,cf->c", state[:, 0], state[:, 1])
                return Solved(levels, state[:, 0].T)
        raise ComputationError("the eigensolver's subspace problem did not converge")
