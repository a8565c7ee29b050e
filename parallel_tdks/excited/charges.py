"""Point charges that reproduce the electrostatic potential of a density (Eq. 2)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

from ..aliases import Array, Points
from ..units import ANGSTROM

SHELL = (1.4, 2.2)  # where the potential is fitted, in van der Waals radii
FIT_SPACING = 0.6 * ANGSTROM
_FLAT = 0.2 * ANGSTROM  # an rms extent below which atoms cannot carry a dipole
_OUTRIGGER = 0.5 * ANGSTROM
_RIDGE = 1e-4  # keeps the charges of buried atoms, which the potential barely sees, small


def van_der_waals_radii(numbers: Array) -> Array:
    from ase.data import vdw_radii

    known = np.append(vdw_radii, np.full(20, np.nan))[numbers]
    return np.nan_to_num(known, nan=2.0) * ANGSTROM


def in_shell(points: Points, positions: Array, radii: Array) -> Array:
    nearest = np.inf
    for (x, y, z), radius in zip(positions, radii, strict=True):
        distance = np.sqrt((points[0] - x) ** 2 + (points[1] - y) ** 2 + (points[2] - z) ** 2)
        nearest = np.minimum(nearest, distance / radius)
    return np.asarray((nearest > SHELL[0]) & (nearest < SHELL[1]))


def shell_points(positions: Array, radii: Array, centre: Array) -> Array:
    """Return the points of an even mesh about the centre at which a potential is fitted."""
    steps = int((np.abs(positions - centre).max() + SHELL[1] * radii.max()) / FIT_SPACING)
    axis = FIT_SPACING * np.arange(-steps, steps + 1)
    x, y, z = np.meshgrid(*(axis + middle for middle in centre), indexing="ij")
    return np.stack([x, y, z], axis=-1)[in_shell((x, y, z), positions, radii)]


def charge_sites(positions: Array) -> Array:
    """The atoms; and, if they lie in a plane or on a line, points beside each to leave it."""
    variances, axes = np.linalg.eigh(np.cov(positions.T, bias=True).reshape(3, 3))
    across = axes.T[variances < _FLAT**2] * _OUTRIGGER
    if len(across) == 2:  # six around a line, which no direction can tell from a ring
        turns = np.arange(3)[:, None] * np.pi / 3
        across = np.cos(turns) * across[0] + np.sin(turns) * across[1]
    return np.vstack(
        [positions, *(positions + sign * offset for offset in across for sign in (1, -1))]
    )


@dataclass(frozen=True)
class Fit:
    charges: Array  # [density, site]
    errors: Array  # rms error of the potential over its rms


def fit_charges(
    sites: Array, points: Array, potentials: Array, moments: Array, centre: Array
) -> Fit:
    """Least squares, for potentials [density, point] whose total charge and dipole about the
    centre are held at moments [density, 4]. That makes the far field exact."""
    design = 1 / cdist(points, sites) / np.sqrt(len(points))
    target = potentials.T / np.sqrt(len(points))
    constraints = np.vstack([np.ones(len(sites)), (sites - centre).T])
    charges, free = np.linalg.pinv(constraints) @ moments.T, null_space(constraints)
    if free.size:
        stacked = np.vstack([design @ free, _RIDGE * np.eye(free.shape[1])])
        charges += free @ np.linalg.pinv(stacked)[:, : len(points)] @ (target - design @ charges)
    errors = np.linalg.norm(design @ charges - target, axis=0) / np.linalg.norm(
        target, axis=0
    ).clip(1e-6)
    return Fit(charges.T, errors)


def symmetric(upper: Array, states: int) -> Array:
    """Return [k, l, ...] from the pairs k ≤ l, row after row."""
    whole = np.zeros((states, states, *upper.shape[1:]))
    rows, columns = np.triu_indices(states)
    whole[rows, columns] = whole[columns, rows] = upper
    return whole
