"""The time dependence of a source."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array


@dataclass(frozen=True)
class Pulse:
    """sin(ωt + phase) under sin²(πt/T), or a Gaussian whose intensity has the width `fwhm`."""

    frequency: float
    duration: float
    fwhm: float | None = None
    delay: float = 0.0  # of envelope and carrier

    @property
    def end(self) -> float:
        return self.delay + self.duration

    @property
    def effective_duration(self) -> float:
        """Return the duration of a sin² pulse whose intensity is as wide."""
        return min(self.duration, self.fwhm / 0.364) if self.fwhm else self.duration

    def envelope(self, times: Array) -> Array:
        """Return the envelope at times from its own start."""
        if self.fwhm is None:
            shape = np.sin(np.pi * times / self.duration) ** 2
        else:
            shape = np.exp(-2 * np.log(2) * ((times - self.duration / 2) / self.fwhm) ** 2)
        return np.where((times >= 0) & (times < self.duration), shape, 0.0)

    def mean_square(self) -> float:
        """Return the mean square of a signal, over many cycles."""
        return float(np.mean(self.envelope(np.linspace(0, self.duration, 99)) ** 2) / 2)

    def signals(self, times: Array, phases: list[float]) -> Array:
        """Return [time, phase]."""
        times = times - self.delay
        return self.envelope(times)[:, None] * np.sin(np.add.outer(self.frequency * times, phases))
