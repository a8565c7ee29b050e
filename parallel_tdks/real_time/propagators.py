"""The interface of a propagator, which applies exp(−i (H − ε) dt) to an orbital R + iI of level ε,
and the two that are polynomials in H.

Taking out each orbital's own level leaves errors that depend on excitation energies alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..aliases import Array
from ..grid.operator import Operator, PhaseAndDensity, Sweep
from ..grid.partners import SteppedOrbitals

_REAL, _IMAGINARY = 0, 1


class Propagated(Protocol):
    parts: list[Array]  # the real and the imaginary ones of this rank's orbitals, with their ghosts

    def step(self, around: PhaseAndDensity) -> None:
        """Multiply the orbitals by exp(−i around.angle), step them, and leave their density."""


class Propagator(Protocol):
    @property
    def sweeps(self) -> int:
        """Return the cost of a step: how often it applies H to one real function of each
        orbital."""

    def longest_step(self, spread: float) -> float:
        """Return the longest stable step for a spectrum of H that is this wide."""

    def orbitals(self, operator: Operator, levels: Array, time_step: float) -> Propagated:
        """Return room for the orbitals of those levels. All ranks call it together."""


@dataclass(frozen=True)
class Polynomial:
    recipe: Callable[[float], list[Sweep]]

    @property
    def sweeps(self) -> int:
        return len(self.recipe(1.0))

    def longest_step(self, spread: float) -> float:
        """Beyond it Taylor's polynomial grows, and Verlet turns the highest state by more than π
        in a step, where it resonates with the potential's kicks."""
        return float(2 * np.sqrt(2) / spread)

    def orbitals(self, operator: Operator, levels: Array, time_step: float) -> SteppedOrbitals:
        return SteppedOrbitals(operator, self.recipe(time_step), levels)


def verlet(dt: float) -> list[Sweep]:
    """Two leapfrog steps of dR/dt = H I, dI/dt = −H R: symplectic, so the norm does not drift."""
    half_real = Sweep(_IMAGINARY, _REAL, _REAL, dt / 4)
    imaginary = Sweep(_REAL, _IMAGINARY, _IMAGINARY, -dt / 2)
    return [half_real, imaginary, half_real._replace(scale=dt / 2), imaginary, half_real]


def taylor(dt: float) -> list[Sweep]:
    """Return the series to fourth order, in Horner's form."""
    orbital, first, second = (_REAL, _IMAGINARY), (2, 3), (4, 5)
    stages = [(4, orbital, first), (3, first, second), (2, second, first), (1, first, orbital)]
    sweeps = []
    for order, source, target in stages:
        sweeps.append(Sweep(source[1], target[0], _REAL, dt / order))
        sweeps.append(Sweep(source[0], target[1], _IMAGINARY, -dt / order))
    return sweeps


# The values of propagation.method.
PROPAGATORS: dict[str, Propagator] = {"verlet": Polynomial(verlet), "taylor": Polynomial(taylor)}
