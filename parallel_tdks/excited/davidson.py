"""The lowest eigenpairs of a large symmetric matrix that is dominated by its diagonal."""

from collections.abc import Callable

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..parallel.communicator import Communicator
from .completeness import missing_direction

_SPARE = 2  # roots that are followed beyond those wanted; the check finds any other that is lower
_MOST_ROUNDS = 400


def _new_directions(vectors: Array, basis: Array, sectors: Array) -> Array:
    """Return orthonormal rows, each within one sector, that add the vectors to the basis."""
    found = [vectors[:0]]
    for sector in np.unique(sectors):
        parts = vectors * (is_inside := sectors == sector)
        if (present := parts[np.abs(parts).max(axis=1) > 1e-9 * np.abs(vectors).max(axis=1)]).size:
            within = _orthonormal(present[:, is_inside], basis[:, is_inside])
            found.append(rows := np.zeros((len(within), len(sectors))))
            rows[:, is_inside] = within
    return np.vstack(found)


def _apply_together(apply: Callable[[Array], Array], vectors: Array, sectors: Array) -> Array:
    """Vectors of different sectors are added up, and their images are told apart afterwards."""
    own = sectors[np.abs(vectors).argmax(axis=1)]
    turns = np.array([np.count_nonzero(own[:n] == own[n]) for n in range(len(own))])
    sums = (turns == np.arange(turns.max() + 1)[:, None]) @ vectors
    return np.asarray(apply(sums)[turns] * (own[:, None] == sectors))


def _eigenpairs(matrix: Array, sectors: Array) -> tuple[Array, Array]:
    """No eigenvector mixes two sectors, even if they share its eigenvalue."""
    values, vectors = np.zeros(len(matrix)), np.zeros(matrix.shape)
    for sector in np.unique(sectors):
        block = np.ix_(members := sectors == sector, members)
        values[members], vectors[block] = np.linalg.eigh(matrix[block])
    return np.sort(values), vectors[:, np.argsort(values, kind="stable")]


def _orthonormal(vectors: Array, basis: Array) -> Array:
    vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    for _ in range(2):
        vectors -= vectors @ basis.T @ basis
        _, sizes, directions = np.linalg.svd(vectors, full_matrices=False)
        vectors = directions[sizes > 1e-6]
    return vectors


def lowest_eigenpairs(
    apply: Callable[[Array], Array],
    diagonal: Array,
    *,
    sectors: Array,
    count: int,
    just_above: Callable[[float], float],
    tolerance: float,
    ranks: Communicator,
) -> tuple[Array, Array]:
    """Return the lowest `count`, and those up to `just_above` the last. Vectors are rows.

    The matrix joins only elements of the same sector. No eigenvalue is missing up to halfway
    there. All ranks hold them whole, and the root decides.
    """
    start = np.argsort(diagonal, kind="stable")[: 2 * count + 8]
    new = np.zeros((len(start), len(diagonal)))
    new[np.arange(len(start)), start] = 1
    basis, applied = new[:0], new[:0]

    def step() -> tuple[Array, Array, Array, float]:
        values, mixing = _eigenpairs(basis @ applied.T, sectors[np.abs(basis).argmax(axis=1)])
        wanted = int(np.searchsorted(values, just_above(values[count - 1])))
        values, mixing = values[: wanted + _SPARE], mixing[:, : wanted + _SPARE].T
        vectors = mixing @ basis
        residuals = mixing @ applied - values[:, None] * vectors
        # Spare roots need only be known well enough to tell that they lie higher.
        last = values[wanted - 1]
        bounds = np.maximum(tolerance, (values - last) / 2)
        open_roots = np.linalg.norm(residuals, axis=1) > bounds
        gaps = diagonal - values[open_roots, None]
        corrections = residuals[open_roots] / np.where(np.abs(gaps) < 1e-4, 1e-4, gaps)
        if len(corrections):
            corrections = _new_directions(corrections, basis, sectors)
            if not len(corrections):
                corrections = _new_directions(residuals[open_roots], basis, sectors)
        limit = (last + min([just_above(last), *values[wanted:]])) / 2
        return values[:wanted], vectors[:wanted], corrections, limit

    for _ in range(_MOST_ROUNDS):
        basis, applied = (
            np.vstack([basis, new]),
            np.vstack([applied, _apply_together(apply, new, sectors)]),
        )
        values, vectors, new, limit = ranks.on_root(step)
        if len(new):
            continue
        missing = missing_direction(apply, diagonal, basis, applied, limit, ranks)
        if missing is None:
            return values, vectors
        new = ranks.broadcast(_new_directions(missing[None], basis, sectors))
    raise ComputationError("the excitations did not converge; ask for fewer excitations.states")
