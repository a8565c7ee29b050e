"""The optical force on a cage, from its modes."""

from collections.abc import Callable, Sequence

import numpy as np

from ...aliases import Array
from ...light.profiles import carrier_phases, profile_at
from ...light.pulses import Pulse
from ...light.sources import Source
from ...response.force import convolve_response, instantaneous, time_average
from .modes import excited_lines
from .pairs import Pairs
from .site_densities import SiteDensities


def mean_forces(
    pairs: Pairs,
    sites: SiteDensities,
    apply: Callable[[Array], Array],
    sources: Sequence[Source],
    pulses: Sequence[Pulse],
) -> Array:
    """Return [pulse, axis], for sources placed about the sites' centre."""
    phases, duration = carrier_phases(sources), pulses[0].duration

    def profiles(points: Array) -> Array:
        x, y, z = points
        return np.array([profile_at(sources, (x, y, z), np.zeros(3), 0, phase) for phase in phases])

    sampled = sites.overlaps(profiles)
    potentials = pairs.from_sites(sampled[:, 0])
    fields = pairs.from_sites(sampled[:, 1:].reshape(-1, *sampled.shape[2:]))
    # A pulse cannot tell frequencies apart that are closer than about 1 / duration.
    resolved = np.array([pulse.frequency + 1j / duration for pulse in pulses])
    modes = excited_lines(apply, potentials, resolved, probes=fields)

    step = 0.1 / max(lines.energies.max() for lines in modes)
    times = np.arange(int(duration / step) + 2) * step
    response = np.zeros((len(phases), len(times), len(fields)))
    for kick, lines in zip(response, modes, strict=True):
        for energy, weights in zip(lines.energies, lines.weights, strict=True):
            kick += np.outer(np.sin(energy * times) / energy, weights)
    forces = []
    for pulse in pulses:
        signals = pulse.signals(times, phases)
        overlaps = convolve_response(
            response.reshape(len(phases), len(times), -1, 3), signals, step
        )
        forces.append(time_average(instantaneous(signals, overlaps), step, duration))
    return np.array(forces)
