"""The lowest eigenpairs of a large symmetric matrix that is dominated by its diagonal."""

from collections.abc import Callable

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..parallel.communicator import Communicator

_SPARE = 4  # roots that are followed beyond those wanted, in case one of them comes down


def _new_directions(vectors: Array, basis: Array) -> Array:
    vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    for _ in range(2):
        vectors -= vectors @ basis.T @ basis
        _, sizes, directions = np.linalg.svd(vectors, full_matrices=False)
        vectors = directions[sizes > 1e-6]
    return vectors


def lowest_eigenpairs(
    apply: Callable[[Array], Array],
    diagonal: Array,
    wanted: Callable[[Array], int],
    tolerance: float,
    ranks: Communicator,
) -> tuple[Array, Array]:
    """`wanted` says how many, given ascending estimates. Vectors are rows.

    All ranks hold them whole, and the root makes the decisions.
    """
    order = np.argsort(diagonal, kind="stable")
    start = order[: 2 * (wanted(diagonal[order]) + _SPARE)]
    new = np.zeros((len(start), len(diagonal)))
    new[np.arange(len(start)), start] = 1
    basis, applied = new[:0], new[:0]

    def step() -> tuple[Array, Array, Array]:
        values, mixing = np.linalg.eigh(basis @ applied.T)
        count = wanted(values)
        values, mixing = values[: count + _SPARE], mixing[:, : count + _SPARE].T
        vectors = mixing @ basis
        residuals = mixing @ applied - values[:, None] * vectors
        # Spare roots need only be known well enough to tell that they lie higher.
        bounds = np.maximum(tolerance, (values - values[count - 1]) / 2)
        open_roots = np.linalg.norm(residuals, axis=1) > bounds
        gaps = diagonal - values[open_roots, None]
        corrections = residuals[open_roots] / np.where(np.abs(gaps) < 1e-4, 1e-4, gaps)
        if len(corrections):
            corrections = _new_directions(corrections, basis)
            if not len(corrections):
                corrections = _new_directions(residuals[open_roots], basis)
        return values[:count], vectors[:count], corrections

    for _ in range(60):
        basis, applied = np.vstack([basis, new]), np.vstack([applied, apply(new)])
        values, vectors, new = ranks.on_root(step)
        if not len(new):
            return values, vectors
    raise ComputationError("the excitations did not converge; ask for fewer excitations.states")
