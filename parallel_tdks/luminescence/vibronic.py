"""Lines with vibrational sidebands: oscillators that an excitation shifts and does not stiffen.

A band is the Fourier transform of Lax's generating function (J. Chem. Phys. 20, 1752 (1952)),
exp Σ S [(n + 1)(exp(∓iωt) − 1) + n (exp(±iωt) − 1)], for absorption and for emission.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import ifft, next_fast_len

from ..aliases import Array
from ..units import AMU

_POINTS_TO_A_WIDTH = 4


def huang_rhys_factors(slopes: Array, frequencies: Array) -> Array:
    """S = g² / 2ω³, for slopes [..., mode] of the energy by normal coordinates in bohr √u."""
    return slopes**2 / (2 * AMU * frequencies**3)


@dataclass(frozen=True)
class Band:
    vertical: float  # the excitation energy
    frequencies: Array
    factors: Array  # Huang and Rhys's
    temperature: float
    broadening: float  # the standard deviation of a Gaussian

    @staticmethod
    def bare(energy: float, broadening: float) -> "Band":
        """Return a line without sidebands."""
        return Band(energy, np.zeros(0), np.zeros(0), 0.0, broadening)

    @property
    def reorganisation(self) -> float:
        return float(self.factors @ self.frequencies)

    @property
    def origin(self) -> float:
        """Return the energy of the zero-phonon line."""
        return self.vertical - self.reorganisation

    @property
    def _quanta(self) -> Array:
        if not self.temperature:
            return 0 * self.frequencies
        return 1 / np.expm1((self.frequencies / self.temperature).clip(max=200))

    def reach(self, sign: int) -> tuple[float, float]:
        """Return its lowest and highest energy. `sign` is 1 for absorption, −1 for emission."""
        spread = np.sqrt(self.factors * (2 * self._quanta + 1) @ self.frequencies**2)
        hot = 5 * np.sqrt(2 * self.factors * self._quanta @ self.frequencies**2)
        last = self.frequencies[self.factors > 1e-4].max(initial=0)
        ends = np.array(
            [-hot - min(last, 6 * self.temperature), self.reorganisation + 5 * spread + last]
        )
        low, high = np.sort(self.origin + sign * ends)
        return low - 8 * self.broadening, high + 8 * self.broadening

    def shapes(self, mesh: Array, sign: int, self_energies: Array) -> Array:
        """Return [self-energy, energy] on an even mesh, each of unit area.

        A self-energy shifts the band, and broadens it by a Lorentzian.
        """
        step, ends = mesh[1] - mesh[0], np.array([*self.reach(sign), mesh[0], mesh[-1]])
        # The transform is periodic, so the period leaves room for the Lorentzians' tails.
        count = next_fast_len(int(2 * np.ptp(ends) / step))
        times = 2 * np.pi / (count * step) * np.arange(count)
        times = times[times * self.broadening < 6]
        turns = np.exp(-1j * sign * np.outer(times, self.frequencies)) - 1
        sidebands = (turns * (self._quanta + 1) + turns.conj() * self._quanta) @ self.factors
        signal = np.exp(sidebands - (self.broadening * times) ** 2 / 2)
        signal[0] /= 2
        signals = signal * np.exp(-1j * np.outer(self.origin + self_energies - mesh[0], times))
        return (2 / step * ifft(signals, count)[:, : len(mesh)].real).clip(0)


def mesh_for(bands: list[Band], signs: tuple[int, ...], margin: float = 0.0) -> Array:
    """Return positive energies that resolve all these bands, at multiples of their step."""
    ends = np.array([band.reach(sign) for band in bands for sign in signs])
    step = bands[0].broadening / _POINTS_TO_A_WIDTH
    first, last = (ends.min() - margin) / step, (ends.max() + margin) / step
    return step * np.arange(max(int(first), 1), max(int(last), 1) + 2)
