"""How near the density may come to the sharp surface of a classical body."""

import numpy as np

from ..aliases import Array
from ..units import ANGSTROM

NEAREST, _SOFTNESS = 0.7 * ANGSTROM, 0.3 * ANGSTROM


def held_off(gaps: Array, nearest: float) -> Array:
    """The tail of the density reaches the metal, where image charges would be singular. So it feels
    the field a little outside; 1.5 Å from the surface, that changes its distance by 0.02 Å."""
    return nearest + _SOFTNESS * np.logaddexp(0, (gaps - nearest) / _SOFTNESS)
