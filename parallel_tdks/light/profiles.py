"""Any number of sources as at most two spatial profiles, a quarter period apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array, Points
from ..grid.grid import Grid
from ..units import LIGHT_SPEED
from .sources import Source


@dataclass(frozen=True)
class Profile:
    potential: Array  # an electron's energy
    field: Array  # [3, x, y, z]


def carrier_phases(sources: Sequence[Source]) -> list[float]:
    """The phase of each independent time profile."""
    first = sources[0].phase
    in_step = all(abs(np.sin(s.phase - first)) < 1e-12 and not s.retarded for s in sources)
    return [first] if in_step else [first, first + np.pi / 2]


def profile_at(
    sources: Sequence[Source], points: Points, origin: Array, frequency: float, phase: float
) -> Array:
    """The potential, then the field's three components, that multiply sin(ωt + phase)."""
    total, k = np.zeros((4, *np.broadcast(*points).shape)), frequency / LIGHT_SPEED
    for source in sources:
        turn = np.exp(1j * (phase - source.phase))
        total[0] += (turn * source.potential(points, origin, k)).real
        total[1:] += (turn * source.field(points, k)).real
    return total


def sample_profiles(
    sources: Sequence[Source], grid: Grid, origin: Array, frequency: float
) -> list[Profile]:
    """The profile of each of the carrier phases."""
    profiles, (x, y, z) = [], grid.points
    for phase in carrier_phases(sources):
        values = np.empty((4, *grid.shape))
        for plane in range(grid.shape[0]):  # one at a time, to keep the temporaries small
            values[:, plane] = profile_at(sources, (x[plane], y[0], z[0]), origin, frequency, phase)
        profiles.append(Profile(values[0], values[1:]))
    return profiles
