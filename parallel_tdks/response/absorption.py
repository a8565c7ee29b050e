"""Linear optics from the dipole that follows a kick. `response` is d(t) / kick, as [time, axis]."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from ..aliases import Array
from .fourier import fourier_integral


def default_broadening(duration: float) -> float:
    """Return the Gaussian that damps the signal to a thousandth at its end."""
    return float(np.sqrt(2 * np.log(1000)) / duration)


def polarizability(
    response: Array, time_step: float, frequencies: Array, broadening: float
) -> Array:
    """α(ω), with each line a Gaussian of standard deviation `broadening`."""
    damping = np.exp(-((broadening * time_step * np.arange(len(response))) ** 2) / 2)
    return fourier_integral(response * damping[:, None], time_step, frequencies)


def ringing(response: Array, time_step: float, frequencies: Array, broadening: float) -> Array:
    """Return what α owes to the signal's abrupt end: its change when that end is faded out."""
    fading = erfc(20 * (0.85 - np.linspace(0, 1, len(response)))) / 2
    return polarizability(response * fading[:, None], time_step, frequencies, broadening)


def strength_function(frequencies: Array, alpha: Array) -> Array:
    """S(ω) = (2ω/π) Im α, whose integral counts the electrons."""
    return 2 / np.pi * frequencies[:, None] * alpha.imag


def static_polarizability(response: Array, time_step: float) -> Array:
    """∫ d(t) dt under a window that is flat at the start, and so adds no error of order 1/T²."""
    window = erfc(5 * (np.linspace(0, 1, len(response)) - 0.5))
    return window / window[0] @ response * time_step


def oscillator_sum(response: Array, time_step: float) -> Array:
    """∫ S dω over all frequencies, which is the dipole's first slope."""
    return (8 * response[1] - response[2]) / (6 * time_step)


def dispersion_coefficient(modes: Array, strengths: Array) -> float:
    """C6 = (3/π) ∫ α(iω)² dω between two like systems, with α = Σ strength / (mode² + ω²)."""
    imaginary = np.exp(np.arange(-26, 7, 0.25))  # the trapezoid rule in log ω is exact to 1e-10
    alpha = strengths @ (1 / np.add.outer(modes**2, imaginary**2))
    return float(3 / np.pi * 0.25 * imaginary @ alpha**2)


@dataclass(frozen=True)
class Line:
    frequency: float
    strength: float  # ∫ S dω between the minima on either side


def stands_out(line: Line, frequencies: Array, strength: Array, ripples: Array) -> bool:
    """Return whether it is higher than the ripples of a cut-off signal can be at its place."""
    height, ripple = (np.interp(line.frequency, frequencies, each) for each in (strength, ripples))
    return bool(height > 3 * ripple)


def _maxima(values: Array) -> Array:
    """Return the local maxima. Importing scipy.signal for this would cost a run half a second."""
    return 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))


def find_lines(frequencies: Array, strength: Array, least: float = 0.01) -> list[Line]:
    """Return the peaks on an even mesh that reach this share of the highest, highest first."""
    step = frequencies[1] - frequencies[0]
    # Broadening leaves the peaks of Im α in place, and would shift those of S.
    shape = strength / np.maximum(frequencies, step)
    peaks = _maxima(shape)
    peaks = peaks[strength[peaks] > least * np.abs(strength).max()]
    edges = np.concatenate([[0], _maxima(-shape), [len(strength)]])
    lines = []
    for peak in sorted(peaks, key=lambda index: -strength[index]):
        below, top, above = shape[peak - 1 : peak + 2]
        offset = (below - above) / (2 * (below - 2 * top + above))
        after = np.searchsorted(edges, peak)
        area = strength[edges[after - 1] : edges[after]].sum() * step
        lines.append(Line(float(frequencies[peak] + offset * step), float(area)))
    return lines
