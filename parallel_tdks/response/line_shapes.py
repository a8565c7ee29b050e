"""What a mode of frequency ω_n gives at the light's frequency: 1 / (ω_n² − ω²), broadened."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import wofz

from ..aliases import Array
from ..light.pulses import Pulse


class LineShape:
    """It is the spectrum of a response sin(ω_n t) / ω_n under a window a(t). It is `width` wide."""

    width: float

    def transform(self, detuning: Array) -> Array:
        """∫ a(t) exp(i detuning t) dt, from t = 0"""
        raise NotImplementedError

    def height(self) -> float:
        """a(0)"""
        return float(1e6 * abs(self.transform(np.array([1e6]))[0]))

    def __call__(self, frequencies: Array, modes: Array) -> Array:
        """Return [frequency, mode]."""
        above, below = (self.transform(frequencies[:, None] + sign * modes) for sign in (1, -1))
        return (above - below) / (2j * modes)


@dataclass(frozen=True)
class Damped(LineShape):
    """Continuous light, with the response at ω + i width."""

    width: float

    def transform(self, detuning: Array) -> Array:
        return 1 / (self.width - 1j * detuning)


@dataclass(frozen=True)
class Gaussian(LineShape):
    width: float  # the standard deviation

    def transform(self, detuning: Array) -> Array:
        return np.sqrt(np.pi / 2) / self.width * wofz(detuning / (np.sqrt(2) * self.width))


class Pulsed(LineShape):
    """The mean over a pulse of many cycles: the window is its envelope's autocorrelation."""

    _SAMPLES = 256

    def __init__(self, pulse: Pulse) -> None:
        self._step = pulse.duration / self._SAMPLES
        envelope = pulse.envelope((np.arange(self._SAMPLES) + 0.5) * self._step)
        self._window = np.correlate(envelope, envelope, "full")[self._SAMPLES - 1 :] / self._SAMPLES
        delays = np.arange(self._SAMPLES) * self._step
        self.width = float(np.average(delays**2, weights=self._window) ** -0.5)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Filon's rule, exact for a window that is linear between its samples."""
        sums = np.fft.rfft(self._window, 128 * self._SAMPLES).conj()
        angle = np.linspace(0, np.pi, len(sums)).clip(1e-4)
        inner = np.sinc(angle / (2 * np.pi)) ** 2
        end = 1j * (angle - np.sin(angle)) / angle**2 - inner / 2
        return angle / self._step, self._step * (inner * sums + self._window[0] * end)

    def transform(self, detuning: Array) -> Array:
        size, (mesh, values) = np.abs(detuning), self._table
        far = 1j * self._window[0] / np.maximum(size, mesh[-1])
        value = np.where(size < mesh[-1], np.interp(size, mesh, values), far)
        return np.where(detuning < 0, value.conj(), value)
