"""The lowest empty states of a Fock operator, by Davidson's method from those of PBE."""

import numpy as np
from scipy.linalg import eigh

from ...aliases import Array
from ...errors import ComputationError
from ...grid.folded.orbitals import Orbitals
from ...units import EV
from .fock import Fock, solve_roughly

_STEPS, _MOST_ROUNDS = 25, 40
_BELOW = 2.0 * EV  # the lowest of PBE's empty levels, where the preconditioner is taken


def joined(first: Orbitals, second: Orbitals) -> Orbitals:
    parities = np.concatenate([first.counted_parities, second.counted_parities])
    both = Orbitals.zeros(first.grid, parities, first.rows.dtype)
    both.rows[both.places[first.numbers]] = first.rows
    both.rows[both.places[len(first) + second.numbers]] = second.rows
    return both


def _ritz(matrix: Array, overlap: Array, parities: Array) -> tuple[Array, Array]:
    """Return ascending levels and their rows of amounts, without the dependent directions."""
    levels, rows = [], []
    for parity in np.unique(parities):
        block = np.ix_(members := parities == parity, members)
        sizes, axes = eigh(overlap[block])
        basis = axes[:, sizes > 1e-4] / np.sqrt(sizes[sizes > 1e-4])
        values, vectors = eigh(basis.T @ (matrix[block] + matrix[block].T) / 2 @ basis)
        levels.append(values)
        rows.append(np.zeros((len(values), len(parities))))
        rows[-1][:, members] = (basis @ vectors).T
    order = np.argsort(np.concatenate(levels), kind="stable")
    return np.concatenate(levels)[order], np.vstack(rows)[order]


def lowest_empty(
    fock: Fock, guesses: Orbitals, count: int, tolerance: float
) -> tuple[Array, Orbitals]:
    """Return `count` levels that can fall by no more than about the tolerance, and their states."""
    ranks, basis = guesses.grid.ranks, guesses.converted(np.float32).chosen(np.arange(len(guesses)))
    fock.occupied.remove_from(basis)
    shift = fock.of_pbe.expectations(basis, np.zeros(len(basis)))[0].min() - _BELOW

    def pbe(vector: list[Orbitals]) -> list[Orbitals]:
        fock.occupied.remove_from(
            image := fock.of_pbe.apply(vector[0], np.full(len(vector[0]), shift))
        )
        return [image]

    applied = fock.apply(basis)
    for _ in range(_MOST_ROUNDS):
        matrices = basis.overlaps(applied), basis.overlaps(basis)
        levels, amounts = ranks.broadcast(_ritz(*matrices, basis.counted_parities))
        # Each parity's next state is followed too, since it may yet come down.
        parities = basis.counted_parities[np.abs(amounts).argmax(axis=1)]
        followed = np.r_[:count, count + np.sort(np.unique(parities[count:], return_index=True)[1])]
        states, residuals = basis.combined(amounts[followed]), applied.combined(amounts[followed])
        residuals.rows[...] -= levels[followed][states.numbers, None] * states.rows
        fock.occupied.remove_from(residuals)
        (steps,) = solve_roughly(pbe, [residuals], _STEPS)
        bounds = np.maximum(tolerance, (levels[followed] - levels[count - 1]) / 5)
        if not len(open_states := ranks.broadcast(np.flatnonzero(steps.dots(residuals) > bounds))):
            return levels[:count], states.chosen(np.arange(count))
        new = steps.chosen(open_states)
        new.rows[...] /= np.sqrt(new.dots(new))[new.numbers, None]
        basis, applied = joined(basis, new), joined(applied, fock.apply(new))
    raise ComputationError("the hybrid's empty levels did not converge; ask for fewer")
