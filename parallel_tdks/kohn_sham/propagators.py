"""Polynomials in H that approximate exp(−i (H − ε) dt) on an orbital R + iI of level ε.

Taking out each orbital's own level leaves errors that depend on excitation energies alone.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..grid.operator import Sweep

Method = Literal["verlet", "taylor"]

# The largest (E_max − ε) dt. Beyond it Taylor's polynomial grows, and Verlet turns the
# highest state by more than π per step, where it resonates with the potential's kicks.
STABILITY_LIMIT = 2 * np.sqrt(2)

_REAL, _IMAGINARY = 0, 1


def verlet(dt: float) -> list[Sweep]:
    """Two leapfrog steps of dR/dt = H I, dI/dt = −H R: symplectic, so the norm does not drift."""
    half_real = Sweep(_IMAGINARY, _REAL, _REAL, dt / 4)
    imaginary = Sweep(_REAL, _IMAGINARY, _IMAGINARY, -dt / 2)
    return [half_real, imaginary, half_real._replace(scale=dt / 2), imaginary, half_real]


def taylor(dt: float) -> list[Sweep]:
    """The series to fourth order, in Horner's form."""
    orbital, first, second = (_REAL, _IMAGINARY), (2, 3), (4, 5)
    stages = [(4, orbital, first), (3, first, second), (2, second, first), (1, first, orbital)]
    sweeps = []
    for order, source, target in stages:
        sweeps.append(Sweep(source[1], target[0], _REAL, dt / order))
        sweeps.append(Sweep(source[0], target[1], _IMAGINARY, -dt / order))
    return sweeps


POLYNOMIALS: dict[str, Callable[[float], list[Sweep]]] = {"verlet": verlet, "taylor": taylor}
SWEEPS = {method: len(polynomial(1.0)) for method, polynomial in POLYNOMIALS.items()}
