"""A pseudopotential's functions at points in space."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import sph_harm_y

from ..aliases import Array
from ..grid.projectors import Site
from .pseudopotential import RADIAL_STEP, RADII, Pseudopotential


@lru_cache(maxsize=64)
def _spline(table: bytes) -> Array:
    return CubicSpline(RADII, np.frombuffer(table)).c


def interpolate(table: Array, distance: Array) -> Array:
    """A table on RADII at any distances; beyond the table, zero."""
    index = np.minimum(distance / RADIAL_STEP, len(RADII) - 2).astype(int)
    offset, values = distance - RADII[index], np.zeros(distance.shape)
    for coefficients in _spline(table.tobytes()):  # an even mesh needs no search
        values = values * offset + coefficients[index]
    return values * (distance < RADII[-1])


def local_potential(pseudo: Pseudopotential, distance: Array) -> Array:
    far = np.where(distance < RADII[-1], 0, -pseudo.valence / np.maximum(distance, 1))
    return interpolate(pseudo.local, distance) + far


def real_harmonics(l: int, offsets: Array) -> Array:
    x, y, z = offsets.T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    harmonics = np.array([sph_harm_y(l, m, polar, azimuth) for m in range(l + 1)])
    return np.vstack([harmonics[:1].real, 2**0.5 * harmonics[1:].real, 2**0.5 * harmonics[1:].imag])


def projector_strengths(pseudo: Pseudopotential) -> Array:
    return np.array([p.strength for p in pseudo.projectors for _ in range(2 * p.l + 1)])


def projector_site(pseudo: Pseudopotential, position: Array) -> Site:
    def evaluate(offsets: Array) -> Array:
        distance = np.linalg.norm(offsets, axis=1).clip(1e-6)
        return np.vstack(
            [
                interpolate(p.r_beta, distance) / distance * real_harmonics(p.l, offsets)
                for p in pseudo.projectors
            ]
        )

    radius = max(RADII[np.flatnonzero(p.r_beta)[-1]] for p in pseudo.projectors)
    return Site(position, radius, projector_strengths(pseudo), evaluate)
