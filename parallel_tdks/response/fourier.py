"""Fourier integrals at any frequencies."""

import numpy as np

from ..aliases import Array


def fourier_integral(signal: Array, time_step: float, frequencies: Array) -> Array:
    """Σ dt signal[t, column] exp(iωt), as [frequency, column]."""
    length = int(np.sqrt(len(signal))) + 1  # blocks of this length share their exponentials
    within = np.exp(1j * np.outer(frequencies, np.arange(length) * time_step))
    total = np.zeros((len(frequencies), signal.shape[1]), complex)
    for start in range(0, len(signal), length):
        block = signal[start : start + length]
        total += np.exp(1j * frequencies * start * time_step)[:, None] * (
            within[:, : len(block)] @ block
        )
    return total * time_step
