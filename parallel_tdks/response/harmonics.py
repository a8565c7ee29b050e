"""Power spectra of the light that a driven system emits."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..aliases import Array
from .fourier import fourier_integral

Window = Literal["hann", "blackman", "gaussian", "none"]

_WINDOWS: dict[str, Callable[[int], Array]] = {
    "hann": np.hanning,
    "blackman": np.blackman,
    "gaussian": lambda count: np.exp(-(np.linspace(-4, 4, count) ** 2) / 2),
    "none": np.ones,
}


def acceleration_power(
    signal: Array, time_step: float, frequencies: Array, window: Window
) -> Array:
    """|∫ w(t) s̈(t) exp(iωt) dt|² for each column of `signal`."""
    acceleration = np.diff(signal, 2, axis=0) / time_step**2
    weighted = acceleration * _WINDOWS[window](len(acceleration))[:, None]
    return np.abs(fourier_integral(weighted, time_step, frequencies)) ** 2
