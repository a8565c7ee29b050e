"""GLLB-SC (Kuisma, Ojanen, Enkovaara and Rantala, Phys. Rev. B 82, 115106 (2010)).

    v = 2 ε_x + v_c + K Σ √(ε_highest − ε_i) f_i |ψ_i|² / n,

with PBEsol's exchange energy for each electron, ε_x, and its potential of correlation. The last
term is the *response*. It lifts deep levels, and so puts a noble metal's d band where it is found.
"""

import numpy as np

from ..aliases import Array
from ..units import EV
from .pbe import PBESOL, Pbe
from .pointwise import FADE

# PBEsol's correlation with the LDA's exchange, whose potential `screening` takes away again.
WITH_CORRELATION = Pbe(0.0, PBESOL.beta)
_KAPPA, _K = 0.804, 8 * np.sqrt(2) / (3 * np.pi**2)
_ROUNDED = 0.05 * EV  # The root's infinite slope would keep a degenerate level from converging.


def screening(density: Array, sigma: Array) -> Array:
    """Return 2 ε_x less the LDA's potential of exchange, without spin."""
    n = density.clip(1e-30)
    wave_number = np.cbrt(3 * np.pi**2 * n)
    gain = _KAPPA - _KAPPA / (1 + PBESOL.mu / _KAPPA * sigma / (2 * wave_number * n) ** 2)
    enhancement = 1 + gain * n**2 / (n**2 + FADE**2)
    return np.asarray(-3 * wave_number / (4 * np.pi) * (2 * enhancement - 4 / 3))


def response_weights(levels: Array, highest: float) -> Array:
    depths = (highest - levels).clip(0)
    return np.asarray(_K * depths / (depths**2 + _ROUNDED**2) ** 0.25)


def response(weighted: Array, density: Array) -> Array:
    """`weighted` is the density in which each orbital has its `response_weights`."""
    return np.asarray(weighted / (np.abs(density) + FADE / 100))
