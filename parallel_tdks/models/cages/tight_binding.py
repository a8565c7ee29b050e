"""The sp³ Slater-Koster Hamiltonian (Eq. 3.1), with orbitals s, x, y, z on every atom."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...aliases import Array
from ...kohn_sham.occupations import fermi_shares
from ...units import EV

_TEMPERATURE = 0.005 * EV  # shares electrons evenly within an open shell


@dataclass(frozen=True)
class Hopping:
    """The integrals at `distance`; they fall off as 1/r^exponent and end at `cutoff`."""

    ss_sigma: float
    sp_sigma: float
    pp_sigma: float
    pp_pi: float
    distance: float
    exponent: float
    cutoff: float


@dataclass(frozen=True)
class Bands:
    levels: Array
    occupations: Array
    orbitals: Array  # [atom, s x y z, level]


def bonds(positions: Array, cutoff: float) -> Array:
    return KDTree(positions).query_pairs(cutoff, output_type="ndarray")


def solve_bands(positions: Array, on_site: Array, hopping: Hopping, electrons: float) -> Bands:
    """`on_site` is [atom, s or p]."""
    count = len(positions)
    matrix = np.diag(on_site[:, [0, 1, 1, 1]].ravel()).reshape(count, 4, count, 4)
    for i, j in bonds(positions, hopping.cutoff):
        r = np.linalg.norm(positions[j] - positions[i])
        n, block = (positions[j] - positions[i]) / r, np.empty((4, 4))
        # These signs go with radial functions whose tails are both positive.
        block[0, 0] = hopping.ss_sigma
        block[0, 1:] = hopping.sp_sigma * n
        block[1:, 0] = -hopping.sp_sigma * n
        block[1:, 1:] = (hopping.pp_sigma - hopping.pp_pi) * np.outer(
            n, n
        ) + hopping.pp_pi * np.eye(3)
        matrix[i, :, j] = block * (hopping.distance / r) ** hopping.exponent
        matrix[j, :, i] = matrix[i, :, j].T
    levels, vectors = np.linalg.eigh(matrix.reshape(4 * count, -1))
    return Bands(
        levels, 2 * fermi_shares(levels, electrons / 2, _TEMPERATURE), vectors.reshape(count, 4, -1)
    )
