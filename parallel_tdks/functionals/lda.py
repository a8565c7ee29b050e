"""The local density approximation of Perdew and Zunger, or of Perdew and Wang."""

import numpy as np

from ..aliases import Array
from ..kernels.library import best_kernels
from .pointwise import Values, own_with_spin


class Lda:
    uses_gradient = False

    def __init__(self, is_wang: bool) -> None:
        self._is_wang = is_wang

    def __call__(self, density: Array, sigma: Array | None, with_energy: bool = False) -> Values:
        potential, energy = np.empty(density.shape), np.empty(density.shape if with_energy else 0)
        best_kernels(__package__).call(
            "lda", density.size, density, self._is_wang, potential, energy if with_energy else None
        )
        return Values(energy, potential, np.empty(0))

    def with_spin(
        self, densities: Array, sigmas: Array | None, with_energy: bool = False
    ) -> Values:
        return own_with_spin(None, self._is_wang, densities, None, with_energy)
