"""The square root of a positive operator, times a vector, by Lanczos's method."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..aliases import Array
from ..errors import ComputationError
from ..parallel.communicator import Communicator

_TOLERANCE = 1e-9


def root_times(apply: Callable[[Array], Array], vector: Array, ranks: Communicator) -> Array:
    """All ranks call it together, with the same vector."""
    size = np.linalg.norm(vector)
    basis, diagonal, beside = np.array([vector / size]), list[float](), list[float]()
    while True:
        image = apply(basis[-1])
        diagonal.append(basis[-1] @ image)
        for _ in range(2):
            image = image - basis @ image @ basis
        values, vectors = eigh_tridiagonal(diagonal, beside)
        if ranks.broadcast(values[0] <= 0):
            raise ComputationError("the ground state is unstable: A − B is not positive")
        amounts = vectors @ (np.sqrt(values) * vectors[0])
        beside.append(float(np.linalg.norm(image)))
        if ranks.broadcast(beside[-1] * abs(amounts[-1]) < _TOLERANCE):
            return np.asarray(size * amounts @ basis)
        basis = np.vstack([basis, image / beside[-1]])
