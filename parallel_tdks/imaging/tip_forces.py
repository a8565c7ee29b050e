"""What a force microscope records: the force on the tip, its gradient, and a frequency shift."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..units import ANGSTROM

_STEP = 1e-3  # for the gradient
_RANGE = 3 * ANGSTROM  # of the sharpest forces


@dataclass(frozen=True)
class Cantilever:
    """It swings along z, and a position of the scan is its lowest point."""

    stiffness: float
    frequency_Hz: float
    amplitude: float

    def quadrature(self) -> tuple[Array, Array]:
        """Return heights, and the weights of the forces there in the mean gradient.

        That is −(2/πA) ∫ F(z + A − A cos θ) cos θ dθ (Giessibl, Phys. Rev. B 56, 16010 (1997)).
        """
        near = np.sqrt(2 * _RANGE / self.amplitude)
        span = np.arcsinh(np.pi / near)
        nodes, weights = np.polynomial.legendre.leggauss(int(5 + 3 * span))
        angles = near * np.sinh(stretched := span * (nodes + 1) / 2)
        weights *= -near * np.cosh(stretched) * span * np.cos(angles) / (np.pi * self.amplitude)
        return self.amplitude * (1 - np.cos(angles)), weights

    def shift_Hz(self, mean_gradient: Array) -> Array:
        return -self.frequency_Hz * mean_gradient / (2 * self.stiffness)


@dataclass(frozen=True)
class TipForces:
    cantilever: Cantilever | None

    def _quadrature(self) -> tuple[Array, Array]:
        return self.cantilever.quadrature() if self.cantilever else (np.zeros(0), np.zeros(0))

    @property
    def lifts(self) -> Array:
        """Return the heights above a position at which the force is needed."""
        return np.r_[0, _STEP, self._quadrature()[0]]

    def combine(self, values: Array) -> Array:
        """Return the values at a position, with the gradients, from those at all lifts."""
        changes = values["tip"]["force"][1:, ..., 2] - values["tip"]["force"][0, ..., 2]
        values[0]["tip"]["gradient"] = changes[0] / _STEP
        values[0]["tip"]["mean_gradient"] = np.tensordot(self._quadrature()[1], changes[1:], 1)
        return values[0]
