"""What is measured at every step, from the induced density δρ = ρ(t) − ρ(0)."""

import numpy as np

from ..aliases import Array
from ..grid.grid import Grid
from ..grid.kernels import best_kernels
from ..light.profiles import Profile

# A row of measurements holds the induced charge −∫δρ, its dipole and its second moments about
# the system's centre. Then, for each profile at unit amplitude: the force −∫δρ E (Eq. 1.20),
# the torque −∫δρ (r − R) × E, and the coupling energy ∫δρ V.
CHARGE, DIPOLE, QUADRUPOLE = 0, slice(1, 4), slice(4, 10)
QUADRUPOLE_NAMES = ("xx", "yy", "zz", "xy", "xz", "yz")
FORCE, TORQUE, COUPLING = slice(0, 3), slice(3, 6), 6
_MOMENTS, _PER_PROFILE = 10, 7


def row_length(profiles: int) -> int:
    return _MOMENTS + _PER_PROFILE * profiles


def by_profile(rows: Array) -> Array:
    """[time, profile, quantity]"""
    return rows[:, _MOMENTS:].reshape(len(rows), -1, _PER_PROFILE)


class Meter:
    def __init__(self, grid: Grid, centre: Array, profiles: list[Profile]) -> None:
        self._grid, self._profiles = grid, profiles
        self._axes = [offsets.ravel() for offsets in grid.offsets_from(centre)]

    def _moments(self, field: Array, weight: Array | None = None) -> Array:
        sums = np.empty(_MOMENTS)
        best_kernels().call("moments", *field.shape, *self._axes, field, weight, sums)
        return sums

    def measure(self, induced: Array, votes: Array) -> tuple[Array, Array]:
        """One row. The ranks' `votes` share its reduction, and come back as any rank's yes."""
        sums = [-self._moments(induced)]
        for profile in self._profiles:
            # [component of the force, 1 x y z]
            f = -np.array([self._moments(induced, component) for component in profile.field])
            torque = [f[2, 2] - f[1, 3], f[0, 3] - f[2, 1], f[1, 1] - f[0, 2]]
            sums += [f[:, 0], np.array([*torque, np.vdot(induced, profile.potential)])]
        totals = self._grid.integrate_sums(np.concatenate([*sums, votes]), "observables")
        return totals[: len(totals) - len(votes)], totals[len(totals) - len(votes) :] > 0
