"""A pseudopotential's functions at points in space."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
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


def interpolate(table: Array, distance: Array) -> Array:
    """Return a table on RADII at any distances; beyond the table, zero."""
    index = np.minimum(distance / RADIAL_STEP, len(RADII) - 2).astype(int)
    offset, values = distance - RADII[index], np.zeros(distance.shape)
    for coefficients in _spline(table.tobytes()).T:  # an even mesh needs no search
        values = values * offset + coefficients[index]
    return values * (distance < RADII[-1])


@dataclass(frozen=True)
class Radial:
    """A table on RADII that goes on as tail / r. Without a tail it is usually a density."""

    table: Array
    tail: float = 0.0
    is_density: bool = True

    def _job(self, offsets: Points) -> Any:
        return best_kernels(__package__).new(
            "radial_job",
            spline=_spline(self.table.tobytes()),
            intervals=min(len(np.trim_zeros(self.table, "b")) + 30, len(RADII) - 1),
            step=RADIAL_STEP,
            tail=self.tail,
            # A density's spline dips below zero where its table ends.
            least=0 if self.is_density and not self.tail else -np.inf,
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


def _projector_values(pseudo: Pseudopotential, offsets: Array) -> Array:
    distance = np.linalg.norm(offsets, axis=1).clip(1e-6)
    momenta = {projector.l for projector in pseudo.projectors}
    harmonics = {l: real_harmonics(l, offsets) / distance for l in momenta}
    return np.vstack([interpolate(p.r_beta, distance) * harmonics[p.l] for p in pseudo.projectors])


def projector_site(pseudo: Pseudopotential, position: Array) -> Site:
    radius = max(RADII[np.flatnonzero(p.r_beta)[-1]] for p in pseudo.projectors)
    strengths = np.array([p.strength for p in pseudo.projectors for _ in range(2 * p.l + 1)])
    return Site(position, radius, strengths, partial(_projector_values, pseudo))
