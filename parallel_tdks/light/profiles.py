"""Any number of sources as at most two spatial profiles, a quarter period apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array, Points
from ..grid.box import Turn
from ..grid.grid import Grid
from ..units import LIGHT_SPEED
from .pulses import Pulse
from .sources import Source, light_of


@dataclass(frozen=True)
class Profile:
    potential: Array  # an electron's energy
    field: Array  # [3, x, y, z]


def carrier_phases(sources: Sequence[Source]) -> list[float]:
    """Return the phase of each independent time profile."""
    first = sources[0].phase
    in_step = all(abs(np.sin(s.phase - first)) < 1e-12 and not s.retarded for s in sources)
    return [first] if in_step else [first, first + np.pi / 2]


def profile_at(
    sources: Sequence[Source], points: Points, origin: Array, frequency: float, phase: float
) -> Array:
    """Return the potential, then the field's three components, that multiply sin(ωt + phase)."""
    total, k = np.zeros((4, *np.broadcast(*points).shape)), frequency / LIGHT_SPEED
    for source in sources:
        turn = np.exp(1j * (phase - source.phase))
        if source.retarded or abs(turn.real) > 1e-12:
            light = light_of(source, points, origin, k)
            total += (turn * light).real if source.retarded else turn.real * light
    return total


def sample_profiles(
    sources: Sequence[Source], grid: Grid, origin: Array, frequency: float, turn: Turn | None = None
) -> list[Profile]:
    """Return the profile of each of the carrier phases, in the grid's frame."""
    profiles, (x, y, z) = [], grid.points
    for phase in carrier_phases(sources):
        values = np.empty((4, *grid.shape))
        for plane in range(grid.shape[0]):  # one at a time, to keep the temporaries small
            points = x[plane], y[0], z[0]
            if turn:
                places = turn.back(np.stack(np.broadcast_arrays(*points), axis=-1))
                points = places[..., 0], places[..., 1], places[..., 2]
            values[:, plane] = profile_at(sources, points, origin, frequency, phase)
            if turn:
                values[1:, plane] = np.tensordot(turn.matrix, values[1:, plane], 1)
        profiles.append(Profile(values[0], values[1:]))
    return profiles


@dataclass(frozen=True)
class Beam:
    """Sources under one pulse. The profiles and signals of several beams follow each other."""

    sources: Sequence[Source]
    pulse: Pulse


def beam_signals(beams: Sequence[Beam], times: Array) -> Array:
    """Return [time, profile]."""
    return np.hstack([beam.pulse.signals(times, carrier_phases(beam.sources)) for beam in beams])
