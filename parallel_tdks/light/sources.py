"""Sources of light. Each has the field Im[E*(r) exp i(ωt + phase)] times the pulse's envelope.

Equation numbers are those of Nobusada, Progress in Nanophotonics 2, ch. 1 (2013).
An electron's energy is V(r) = (r − R) · ∫₀¹ E(R + λ(r − R)) dλ (Eq. 1.13).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erf, gamma, gammainc

from ..aliases import Array, Points
from .sampled import SampledField

# At short wavelengths the electrons respond as χ(q) = −4ρ/q². A dipole μ of width w then has the
# energy of a point dipole plus CONTACT μ² ρ w, and that term's gradient is a force.
CONTACT = 16 / 3 * np.sqrt(np.pi / 2)


def _offsets(points: Points, origin: Array) -> Array:
    return np.array(np.broadcast_arrays(*(p - o for p, o in zip(points, origin, strict=True))))


def _along(vector: Array, offsets: Array) -> Array:
    return np.tensordot(vector, offsets, 1)


def _length(offsets: Array) -> Array:
    return np.maximum(np.sqrt(np.einsum("i...,i...", offsets, offsets)), 1e-12)


def _shares_within(squares: Array) -> Array:
    """Return the incomplete gamma functions of orders 3/2 and 5/2."""
    second = gammainc(2.5, squares)
    return np.array([second + squares**1.5 * np.exp(-squares) / gamma(2.5), second])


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
    sharpening: float = 0.0  # this share is taken away from a Gaussian √2 times as wide
    rides: bool = False  # on a tip, as a part of it

    def widened(self, least: float) -> "Dipole":
        """Return a dipole as smooth as one of that width, but with the same second moment as
        now."""
        sharpening = 1 - (self.width / least) ** 2 if least > self.width else 0
        return replace(self, width=max(self.width, least), sharpening=sharpening)

    @property
    def contact_width(self) -> float:
        """Return the width of the plain Gaussian with the same term in CONTACT."""
        c = self.sharpening
        return float(self.width * ((1 + c) ** 2 - np.sqrt(6) * c * (1 + c) + np.sqrt(2) * c**2))

    def static(self, points: Points) -> Array:
        """Return the electrostatic potential, and −∇ of it, which is the field of Eq. 1.11a."""
        offsets = _offsets(points, self.position)
        squares = np.einsum("i...,i...", offsets, offsets) + 1e-24
        cube = np.array([1 / (squares * np.sqrt(squares))] * 2)
        near = squares < 25 * self.width**2 * (1 + bool(self.sharpening))
        shares = _shares_within(within := squares[near] / self.width**2)
        if self.sharpening:
            shares += self.sharpening * (shares - _shares_within(within / 2))
        cube[:, near] *= shares
        along, values = _along(self.moment, offsets), np.empty((4, *squares.shape))
        values[0], values[1:] = cube[0] * along, 3 * cube[1] * along / squares * offsets
        values[1:] -= np.multiply.outer(self.moment, cube[0])
        return values

    def static_at(self, origin: Array) -> float:
        return float(self.static((origin[:1], origin[1:2], origin[2:]))[0, 0])

    def field(self, points: Points, wave_number: float) -> Array:
        field = self.static(points)[1:]
        if not self.retarded:
            return field
        return field + self._retardation(_offsets(points, self.position), wave_number)

    def potential(self, points: Points, origin: Array, wave_number: float) -> Array:
        # For a gradient field the λ integral is a difference of electrostatic potentials.
        potential = self.static_at(origin) - self.static(points)[0]
        if not self.retarded:
            return potential
        rays = _offsets(points, origin)
        start = (origin - self.position).reshape(3, *[1] * (rays.ndim - 1))
        nodes, weights = np.polynomial.legendre.leggauss(48)
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            extra = self._retardation(start + node * rays, wave_number)
            potential = potential + weight * np.einsum("i...,i...", rays, extra)
        return potential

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


Source = Dipole | UniformField | SampledField


def light_of(source: Source, points: Points, origin: Array, wave_number: float = 0) -> Array:
    """Return its potential, then its field."""
    if isinstance(source, Dipole) and not source.retarded:
        values = source.static(points)
        values[0] = source.static_at(origin) - values[0]
        return values
    return np.array(
        [source.potential(points, origin, wave_number), *source.field(points, wave_number)]
    )


def amplitude_of(source: Source) -> complex:
    """Return its factor on exp(−iωt)."""
    return complex(np.exp(-1j * source.phase))


def total_light(sources: Sequence[Source], points: Array, origin: Array) -> Array:
    """Return the complex [potential or field, point] of all sources, for points [point, axis]."""
    total, (x, y, z) = np.zeros((4, len(points)), complex), points.T
    for source in sources:
        total += amplitude_of(source) * light_of(source, (x, y, z), origin)
    return total
