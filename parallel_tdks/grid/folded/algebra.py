"""Products of rows, on this rank's points alone."""

from typing import Any

import numpy as np

from ...aliases import Array
from ...kernels.library import Kernels, aligned_zeros, best_kernels, constants
from .. import grid, single

_STRETCH = constants(grid.__package__)["STRETCH"]


def kernels_for(dtype: np.dtype | type) -> Kernels:
    return best_kernels(single.__name__ if dtype == np.float32 else grid.__package__)


def _described(kernels: Kernels, rows: Array) -> Any:
    stride = rows.strides[0] // rows.itemsize
    return kernels.new("long_rows", values=rows[0], count=len(rows), stride=stride)


def dot_products(left: Array, right: Array, *, is_symmetric: bool = False) -> Array:
    """Return left · rightᵀ, summed in double precision."""
    kernels, matrix = kernels_for(left.dtype), np.zeros((len(left), len(right)))
    if matrix.size:
        rows = _described(kernels, left), _described(kernels, right)
        kernels.call("add_products", left.shape[1], *rows, is_symmetric, matrix)
    return np.tril(matrix) + np.tril(matrix, -1).T if is_symmetric else matrix


def mix(rows: Array, matrix: Array, target: Array, *, adds: bool = False) -> Array:
    """Σ_m rows_m matrix[m, n] becomes target_n, or is added to it. The target may be the rows."""
    kernels, (count, made) = kernels_for(rows.dtype), matrix.shape
    if not matrix.size:
        return target
    weights = np.zeros((count, made + -made % 8), rows.dtype)
    weights[:, :made] = matrix
    room = aligned_zeros((count, _STRETCH, kernels.lanes), rows.dtype)
    places = _described(kernels, rows), _described(kernels, target[:made])
    kernels.call("mix_rows", rows.shape[1], weights, *places, adds, room)
    return target
