"""A pseudopotential's functions at points in space."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import Legendre
from scipy.interpolate import CubicSpline

from ..aliases import Array, Points
from ..grid.projectors import Site
from ..kernels.library import best_kernels
from .pseudopotential import RADIAL_STEP, RADII, Pseudopotential


@lru_cache(maxsize=64)
def _spline(table: bytes) -> Array:
    """Return the spline's coefficients as [interval, power]."""
    return CubicSpline(RADII, np.frombuffer(table)).c.T.copy()


@lru_cache(maxsize=64)
def _intervals(table: bytes, tail: float) -> int:
    """Return how many of the spline's intervals differ from tail / r."""
    differs = np.abs(np.frombuffer(table)[1:] - tail / RADII[1:]) > 1e-12
    return min(len(np.trim_zeros(differs, "b")) + 31, len(RADII) - 1)


def interpolate(table: Array, distance: Array) -> Array:
    """Return a table on RADII at any distances; beyond the table, zero."""
    index = np.minimum(distance / RADIAL_STEP, len(RADII) - 2).astype(int)
    offset, values = distance - RADII[index], np.zeros(distance.shape)
    for coefficients in _spline(table.tobytes()).T:  # an even mesh needs no search
        values = values * offset + coefficients[index]
    return values * (distance < RADII[-1])


@dataclass(frozen=True)
class Radial:
    """A table on RADII that goes on as tail / r. Without a tail it is a density."""

    table: Array
    tail: float = 0.0

    def _job(self, offsets: Points) -> Any:
        return best_kernels(__package__).new(
            "radial_job",
            spline=_spline(self.table.tobytes()),
            intervals=_intervals(self.table.tobytes(), self.tail),
            step=RADIAL_STEP,
            tail=self.tail,
            least=-np.inf if self.tail else 0,  # a spline dips below zero where its table ends
            **{f"n{axis}": along.size for axis, along in zip("xyz", offsets, strict=True)},
            **{f"{axis}s": along.ravel() for axis, along in zip("xyz", offsets, strict=True)},
        )

    def add_to(self, field: Array, offsets: Points) -> None:
        best_kernels(__package__).call("add_radial", self._job(offsets), field)

    def gradient_sums(self, field: Array, offsets: Points) -> Array:
        """Σ field · ∇f over the points."""
        sums, field = np.zeros(3), np.ascontiguousarray(field)
        best_kernels(__package__).call("add_radial_gradient", self._job(offsets), field, sums)
        return sums


def real_harmonics(l: int, offsets: Array) -> Array:
    """Return the harmonics of offsets [point, axis]: m = 0, then the cosines, then the sines,
    with the sign (−1)^m."""
    length = np.linalg.norm(offsets, axis=1)
    x, y, z = np.where(length > 0, offsets.T / length.clip(1e-300), [[0], [0], [1]])
    legendre, harmonics = Legendre.basis(l), []
    for m in range(l + 1):
        square = (1 + bool(m)) * (2 * l + 1) / (4 * np.pi) / math.perm(l + m, 2 * m)
        harmonics.append(np.sqrt(square) * legendre.deriv(m)(z) * (-x - 1j * y) ** m)
    return np.vstack([np.real(harmonics), np.imag(harmonics)[1:]])


@cache
def _polynomials(l: int) -> Array:
    """Return the harmonics as [m, term], in the order of c/kernels.h."""
    powers = [(i, j, l - i - j) for i in range(l, -1, -1) for j in range(l - i, -1, -1)]
    points = np.random.default_rng(0).normal(size=(4 * len(powers), 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    terms = (points[:, None] ** np.array(powers)).prod(axis=2)
    weights = np.linalg.lstsq(terms, real_harmonics(l, points).T)[0].T
    return np.ascontiguousarray(np.where(np.abs(weights) > 1e-10, weights, 0))


@lru_cache(maxsize=64)
def _channels(pseudo: Pseudopotential) -> tuple[Any, int, float]:
    """Return those of c/kernels.h, the number of projectors, and their radius."""
    channels, count = [], 0
    for projector in pseudo.projectors:
        tables = {
            "spline": _spline(projector.r_beta.tobytes()),
            "harmonics": _polynomials(projector.l),
        }
        channels.append(tables | {"intervals": len(RADII) - 1, "l": projector.l, "first": count})
        count += 2 * projector.l + 1
    radius = max(RADII[np.flatnonzero(p.r_beta)[-1]] for p in pseudo.projectors)
    return best_kernels(__package__).new("channel", *channels), count, radius


def _projector_values(pseudo: Pseudopotential, offsets: Array) -> Array:
    (channels, count, _), offsets = _channels(pseudo), np.ascontiguousarray(offsets, float)
    arguments = len(pseudo.projectors), channels, RADIAL_STEP, len(offsets), offsets
    best_kernels(__package__).call(
        "sample_projectors", *arguments, values := np.empty((count, len(offsets)))
    )
    return values


def projector_site(pseudo: Pseudopotential, position: Array) -> Site:
    radius = _channels(pseudo)[2]
    strengths = np.array([p.strength for p in pseudo.projectors for _ in range(2 * p.l + 1)])
    return Site(position, radius, strengths, partial(_projector_values, pseudo))
