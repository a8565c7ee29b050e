"""Any number of sources as at most two spatial profiles, a quarter period apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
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


def sample_profiles(
    sources: Sequence[Source], grid: Grid, origin: Array, frequency: float
) -> list[Profile]:
    """The profile that multiplies sin(ωt + phase), for each of the carrier phases."""
    phases, wave_number = carrier_phases(sources), frequency / LIGHT_SPEED
    profiles = [Profile(grid.zeros(), np.zeros((3, *grid.shape))) for _ in phases]
    x, y, z = grid.points
    for source in sources:
        for plane in range(grid.shape[0]):  # one at a time, to keep the temporaries small
            points = (x[plane], y[0], z[0])
            potential = source.potential(points, origin, wave_number)
            field = source.field(points, wave_number)
            for phase, profile in zip(phases, profiles, strict=True):
                turn = np.exp(1j * (phase - source.phase))
                profile.potential[plane] += (turn * potential).real
                profile.field[:, plane] += (turn * field).real
    return profiles
