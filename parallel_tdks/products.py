"""Products that NumPy would do the slow way."""

import numpy as np

from .aliases import Array


def real_times(matrix: Array, columns: Array) -> Array:
    """Multiply a real matrix by complex columns. NumPy would make the matrix complex first."""
    return (matrix @ np.ascontiguousarray(columns, complex).view(float)).view(complex)
