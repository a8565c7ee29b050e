"""What is measured at every step, from the induced density δρ = ρ(t) − ρ(0)."""

from .. import grid
from ..aliases import Array
from ..kernels.library import constants

MOMENTS, PER_PROFILE = (constants(grid.__name__)[name] for name in ("MOMENTS", "PER_PROFILE"))

# A row of measurements holds the induced charge −∫δρ, its dipole and its second moments about
# the system's centre. Then, for each profile at unit amplitude: the force −∫δρ E (Eq. 1.20),
# the torque −∫δρ (r − R) × E, and the coupling energy ∫δρ V. grid/c/fields.h forms the sums.
CHARGE, DIPOLE, QUADRUPOLE = 0, slice(1, 4), slice(4, 10)
QUADRUPOLE_NAMES = ("xx", "yy", "zz", "xy", "xz", "yz")
FORCE, TORQUE, COUPLING = slice(0, 3), slice(3, 6), 6


def row_length(profiles: int) -> int:
    return MOMENTS + PER_PROFILE * profiles


def by_profile(rows: Array) -> Array:
    """[time, profile, quantity]"""
    return rows[:, MOMENTS:].reshape(len(rows), -1, PER_PROFILE)
