"""What van Leeuwen and Baerends add to the LDA's potential: Phys. Rev. A 49, 2421 (1994)."""

import numpy as np

from ..aliases import Array

_BETA = 0.05
_THIN = 3e-6  # below this density, walls and noise decide the gradient


def tail_correction(density: Array, sigma: Array, hole_potential: Array) -> Array:
    """Return LB94's correction.

    In thin density it becomes `hole_potential`, −V_Hartree / N, which has the same −1/r.
    """
    of_one_spin = density.clip(1e-30) / 2
    x = np.sqrt(sigma) / 2 / of_one_spin ** (4 / 3)
    correction = -_BETA * np.cbrt(of_one_spin) * x**2 / (1 + 3 * _BETA * x * np.arcsinh(x))
    weight = density**2 / (density**2 + _THIN**2)
    return weight * correction + (1 - weight) * hole_potential
