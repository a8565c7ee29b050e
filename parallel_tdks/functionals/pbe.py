"""PBE (Phys. Rev. Lett. 77, 3865) and PBEsol (Phys. Rev. Lett. 100, 136406)."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..kernels.library import best_kernels
from .pointwise import FADE, Values, own_with_spin


@dataclass
class Pbe:
    mu: float
    beta: float
    fade: float = FADE
    uses_gradient = True

    def __call__(self, density: Array, sigma: Array | None, with_energy: bool = False) -> Values:
        kernels, shape = best_kernels(__package__), density.shape
        values = Values(np.empty(shape if with_energy else 0), np.empty(shape), np.empty(shape))
        form, energy = kernels.new("Pbe", **vars(self)), values.energy if with_energy else None
        kernels.call("pbe", form, density.size, density, sigma, energy, *values[1:])
        return values

    def with_spin(
        self, densities: Array, sigmas: Array | None, with_energy: bool = False
    ) -> Values:
        form = best_kernels(__package__).new("Pbe", **vars(self))
        return own_with_spin(form, True, densities, sigmas, with_energy)


PBE = Pbe(0.2195149727645171, 0.06672455060314922)
PBESOL = Pbe(10 / 81, 0.046)
