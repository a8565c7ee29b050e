"""The electric field of the sites' charges (Eq. 23), and its energy in a sphere.

Each charge is spread over exp(−r²/width²). The energy near a point charge would be infinite.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammainc

from ...aliases import Array

SMOOTHING_PERIODS = 0.7  # the standard deviation of the slow part's filter: 6e-5 passes at ω
_VALUES_AT_ONCE = 500_000


def _field_per_charge(points: Array, sites: Array, width: float) -> Array:
    """Return [axis, point, site]."""
    offsets = points.T[:, :, None] - sites.T[:, None]
    squares = np.square(offsets).sum(axis=0).clip(1e-20)
    return offsets * (gammainc(1.5, squares / width**2) / squares**1.5)


def _chunks(points: Array, columns: int) -> list[Array]:
    return np.array_split(np.arange(len(points)), 1 + len(points) * columns // _VALUES_AT_ONCE)


def electric_field(points: Array, sites: Array, charges: Array, width: float) -> Array:
    """Return [time, axis, point] from charges [time, site]."""
    parts = [
        _field_per_charge(points[some], sites, width) @ charges.T
        for some in _chunks(points, len(sites))
    ]
    return np.moveaxis(np.concatenate(parts, axis=1), 2, 0)


def _ball(centre: Array, radius: float, width: float) -> tuple[Array, Array]:
    """Quadrature points and weights that resolve the charges' width."""
    needed = 6 * radius / width
    directions, solid_angles = lebedev_rule(
        next((n for n in (11, 17, 23, 31, 47, 71) if n >= needed), 131)
    )
    nodes, weights = np.polynomial.legendre.leggauss(int(needed / 3) + 4)
    radii = (nodes + 1) * radius / 2
    points = centre + np.multiply.outer(radii, directions.T).reshape(-1, 3)
    return points, np.outer(weights * radii**2 * radius / 2, solid_angles).ravel()


@dataclass(frozen=True)
class FieldEnergy:
    """∫ E² / 8π over time. The total is the quasi-static part plus the oscillating one."""

    total: Array
    quasi_static: Array  # of the charges, averaged over the light's period
    mean_oscillating: Array


def field_energy(
    centre: Array,
    radius: float,
    width: float,
    sites: Array,
    charges: Array,
    samples_per_period: float,
) -> FieldEnergy:
    def slow(values: Array) -> Array:
        return gaussian_filter1d(
            values, SMOOTHING_PERIODS * samples_per_period, axis=0, mode="nearest", truncate=5
        )

    points, weights = _ball(centre, radius, width)
    both, energies = np.vstack([charges, slow(charges)]), np.zeros(2 * len(charges))
    for some in _chunks(points, max(len(sites), len(both))):
        field = _field_per_charge(points[some], sites, width) @ both.T
        energies += weights[some] @ np.square(field).sum(axis=0) / (8 * np.pi)
    total, quasi_static = energies.reshape(2, -1)
    return FieldEnergy(total, quasi_static, slow(total - quasi_static))
