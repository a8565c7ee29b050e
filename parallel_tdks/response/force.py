"""The optical force from the induced density's overlap with each profile of the light."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..aliases import Array


def instantaneous(signals: Array, overlaps: Array) -> Array:
    """Σ_a signals[t, a] overlaps[t, a, quantity]: the force of Eq. 1.20, for instance."""
    return np.einsum("ta,taq->tq", signals, overlaps)


def time_average(values: Array, time_step: float, duration: float) -> Array:
    """Eq. 1.21, for values that vanish at the start and from `duration` on."""
    return values.sum(axis=0) * time_step / duration


def work(signals: Array, couplings: Array) -> float:
    """Return the light's, −∫ signal d(∫δρ V), which includes what escaping electrons carry off."""
    return -float(np.sum(np.diff(couplings, axis=0) * (signals[1:] + signals[:-1]) / 2))


def convolve_response(response: Array, signals: Array, time_step: float) -> Array:
    """Return the overlaps [t, a, quantity] that a weak pulse would give.

    response[b, t, a, quantity] follows a unit kick by profile b. The propagator applies a pulse
    as a train of such kicks, so this sum is its linear response exactly.
    """
    length = next_fast_len(2 * len(signals))
    kicks = rfft(signals, length, axis=0)
    kernel = rfft(response[:, : len(signals)], length, axis=1)
    return (
        irfft(np.einsum("wb,bwaq->waq", kicks, kernel), length, axis=0)[: len(signals)] * time_step
    )
