"""Sources of light. Each has the field Im[E*(r) exp i(ωt + phase)] times the pulse's envelope.

Equation numbers are those of Nobusada, Progress in Nanophotonics 2, ch. 1 (2013).
An electron's energy is V(r) = (r − R) · ∫₀¹ E(R + λ(r − R)) dλ (Eq. 1.13).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, gammainc

from ..aliases import Array, Points


def _offsets(points: Points, origin: Array) -> Array:
    return np.array(np.broadcast_arrays(*(p - o for p, o in zip(points, origin, strict=True))))


def _along(vector: Array, offsets: Array) -> Array:
    return np.tensordot(vector, offsets, 1)


def _length(offsets: Array) -> Array:
    return np.maximum(np.sqrt(np.einsum("i...,i...", offsets, offsets)), 1e-12)


@dataclass(frozen=True, eq=False)
class UniformField:
    amplitude: Array
    phase: float = 0.0
    retarded = False

    def field(self, points: Points, wave_number: float) -> Array:
        return np.multiply.outer(self.amplitude, np.ones(np.broadcast(*points).shape))

    def potential(self, points: Points, origin: Array, wave_number: float) -> Array:
        return _along(self.amplitude, _offsets(points, origin))


@dataclass(frozen=True, eq=False)
class Dipole:
    """A dipole spread over the Gaussian exp(−r²/width²).

    Beyond four widths its field is that of a point dipole to 2e-6.
    """

    position: Array
    moment: Array
    width: float
    phase: float = 0.0
    retarded: bool = False

    def field(self, points: Points, wave_number: float) -> Array:
        offsets = _offsets(points, self.position)
        r = _length(offsets)
        s2 = (r / self.width) ** 2
        # Eq. 1.11a. The incomplete gamma functions make it exactly −∇ of the potential below.
        field = 3 * gammainc(2.5, s2) * _along(self.moment, offsets) / r**5 * offsets
        field -= np.multiply.outer(self.moment, gammainc(1.5, s2) / r**3)
        return field + self._retardation(offsets, wave_number) if self.retarded else field

    def potential(self, points: Points, origin: Array, wave_number: float) -> Array:
        # For a gradient field the λ integral is a difference of electrostatic potentials.
        potential = self._electrostatic(origin - self.position)
        potential = potential - self._electrostatic(_offsets(points, self.position))
        if not self.retarded:
            return potential
        rays = _offsets(points, origin)
        start = (origin - self.position).reshape(3, *[1] * (rays.ndim - 1))
        nodes, weights = np.polynomial.legendre.leggauss(48)
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            extra = self._retardation(start + node * rays, wave_number)
            potential = potential + weight * np.einsum("i...,i...", rays, extra)
        return potential

    def _electrostatic(self, offsets: Array) -> Array:
        r = _length(offsets)
        return gammainc(1.5, (r / self.width) ** 2) * _along(self.moment, offsets) / r**3

    def _retardation(self, offsets: Array, k: float) -> Array:
        """Eq. 1.11 less its static limit. It grows only as k²/r, and fades inside the source."""
        r = _length(offsets)
        radial = _along(self.moment, offsets) / r**2 * offsets
        moment = self.moment.reshape(3, *[1] * r.ndim)
        wave = np.expm1(1j * k * r)
        near = (wave - 1j * k * r * (wave + 1)) / r**3
        far = k**2 * (wave + 1) / r
        extra = (3 * radial - moment) * near + (moment - radial) * far
        return extra.real * erf(r / self.width) ** 3 + 1j * extra.imag


Source = Dipole | UniformField
