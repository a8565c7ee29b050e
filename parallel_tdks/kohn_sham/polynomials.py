"""Polynomials in H that approximate exp(−i (H − ε) dt) on an orbital R + iI of level ε.

Taking out each orbital's own level leaves errors that depend on excitation energies alone.
"""

from typing import Literal

import numpy as np

from ..aliases import Array
from ..grid.operator import Operator

Method = Literal["verlet", "taylor"]

SWEEPS = {"verlet": 5, "taylor": 8}  # applications of H to a real function, per step

# The largest (E_max − ε) dt. Beyond it Taylor's polynomial grows, and Verlet turns the
# highest state by more than π per step, where it resonates with the potential's kicks.
STABILITY_LIMIT = 2 * np.sqrt(2)


class Verlet:
    """Two leapfrog steps of dR/dt = H I, dI/dt = −H R: symplectic, so the norm does not drift."""

    def __init__(self, operator: Operator, time_step: float) -> None:
        self._operator, self._dt = operator, time_step

    def advance(self, real: Array, imaginary: Array, levels: Array) -> None:
        for stage, fraction in enumerate((0.25, -0.5, 0.5, -0.5, 0.25)):
            source, target = (real, imaginary) if stage % 2 else (imaginary, real)
            self._operator.apply(source, target, levels, fraction * self._dt, base=target)


class Taylor:
    """The series to fourth order, in Horner's form."""

    def __init__(self, operator: Operator, time_step: float) -> None:
        self._operator, self._dt = operator, time_step
        self._scratch = operator.space.zeros(2, 2, operator.space.batch)

    def advance(self, real: Array, imaginary: Array, levels: Array) -> None:
        first, second = (tuple(pair[:, : len(real)]) for pair in self._scratch)
        orbital = (real, imaginary)
        stages = [(4, orbital, first), (3, first, second), (2, second, first), (1, first, orbital)]
        for order, source, target in stages:
            self._operator.apply(source[1], target[0], levels, self._dt / order, base=real)
            self._operator.apply(source[0], target[1], levels, -self._dt / order, base=imaginary)


POLYNOMIALS: dict[str, type[Verlet | Taylor]] = {"verlet": Verlet, "taylor": Taylor}
