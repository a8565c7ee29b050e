"""A pseudopotential's functions at points in space."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import sph_harm_y

from ..aliases import Array
from ..grid.projectors import Site
from .pseudopotential import RADII, Pseudopotential


def interpolate(table: Array, distance: Array) -> Array:
    """A table on RADII at any distances; beyond the table, zero."""
    near, values = distance < RADII[-1], np.zeros(distance.shape)
    values[near] = CubicSpline(RADII, table)(distance[near])
    return values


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
