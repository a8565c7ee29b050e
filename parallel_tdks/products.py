"""Products that NumPy would do the slow way."""

import numpy as np

from .aliases import Array


def real_times(matrix: Array, columns: Array) -> Array:
    """Multiply a real matrix by complex columns. NumPy would make the matrix complex first."""
    if columns.shape[1] == 1:  # BLAS would spend most of its time on packing the matrix.
        real, imaginary = (matrix @ part.flatten() for part in (columns.real, columns.imag))
        return (real + 1j * imaginary)[..., None]
    return (matrix @ np.ascontiguousarray(columns, complex).view(float)).view(complex)
