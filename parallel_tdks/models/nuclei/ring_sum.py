"""The ring diagrams of third and higher order, for the interaction α v'(r) v'(r')."""

from dataclasses import dataclass
from functools import cache
from math import factorial

import numpy as np

from ...aliases import Array
from .levels import Filling, Well, channels, fill

_HIGHEST_HOLE_L = 8


@cache
def _three_j_squared(first: float, second: float, order: int) -> float:
    """(j j' L; ½ −½ 0)² in closed form, for j + j' + L of either parity."""
    if not abs(first - second) <= order <= first + second:
        return 0.0
    total = round(first + second + order)
    a, b, c = total - round(2 * first), total - round(2 * second), total - 2 * order
    halves = factorial((total + 1) // 2) / (
        factorial(a // 2) * factorial(b // 2) * factorial((c - total % 2) // 2)
    )
    triangle = factorial(a) * factorial(b) * factorial(c) / factorial(total + 1)
    return 4 * triangle * halves**2 / ((2 * first + 1) * (2 * second + 1))


@dataclass(frozen=True)
class Loop:
    """a_L(ω) = Σ strengths / (energies² − ω²) (Eq. 2.14, but for its sign)."""

    energies: Array
    strengths: Array

    def __call__(self, squared_frequencies: Array) -> Array:
        return 1 / (self.energies**2 - squared_frequencies[:, None]) @ self.strengths


class Nucleus:
    def __init__(self, well: Well, protons: int, gap: float, orders: int | None = None) -> None:
        self.nucleons = 2 * protons
        self.highest_order = orders or int(2 * np.cbrt(self.nucleons)) + 1
        self._channels, self._slope = channels(
            well, self.nucleons, self.highest_order + _HIGHEST_HOLE_L
        )
        levels = np.concatenate([channel.levels for channel in self._channels])
        sizes = np.concatenate([np.full(len(c.levels), 2 * c.j + 1) for c in self._channels])
        self.filling: Filling = fill(levels, sizes, protons, gap)

    def loops(self) -> list[Loop]:
        """Return a loop for each multipole.

        Two quasiparticles are made with the amplitude u v' + v u'.
        """
        v2, energies = (
            x.reshape(len(self._channels), -1)
            for x in (self.filling.occupations, self.filling.energies)
        )
        parts: list[list[Array]] = [[] for _ in range(self.highest_order + 1)]
        for first, v2_first, energies_first in zip(self._channels, v2, energies, strict=True):
            if not (held := v2_first > 0).any():
                continue
            for second, v2_second, energies_second in zip(
                self._channels, v2, energies, strict=True
            ):
                amplitudes = np.sqrt(np.outer(v2_first[held], 1 - v2_second)) + np.sqrt(
                    np.outer(1 - v2_first[held], v2_second)
                )
                radial = first.functions[held] * self._slope @ second.functions.T
                sums = np.add.outer(energies_first[held], energies_second)
                # A pair of two levels that both hold particles is met twice.
                strengths = 2 * sums * (amplitudes * radial) ** 2 / (1 + (v2_second > 0))
                pairs = np.array([sums[strengths > 0], strengths[strengths > 0]])
                for order in range((first.l + second.l) % 2, len(parts), 2):
                    if square := _three_j_squared(first.j, second.j, order):
                        parts[order].append(
                            pairs * [[1], [(2 * first.j + 1) * (2 * second.j + 1) * square]]
                        )
        return [Loop(*np.hstack(part)) for part in parts]


def _integrand(x: Array) -> Array:
    return np.log(1 - x + 0j) + x + x**2 / 2


def ring_energy(loop: Loop, spurious: float, width: float | None) -> float:
    """Eq. 2.17 with x = a_L / a₁(0): on the imaginary axis, or with η = `width` on the real one."""
    if width:
        step = min(0.5, width / 2)
        frequencies = np.arange(step / 2, 200, step) + 1j * width
        return float(_integrand(loop(frequencies**2) / spurious).imag.sum() * step / (2 * np.pi))
    nodes, weights = _quadrature()
    return float(weights @ _integrand(loop(-(nodes**2)) / spurious).real / (2 * np.pi))


@cache
def _quadrature() -> tuple[Array, Array]:
    """Return a quadrature over 0 < w < ∞, dense near zero, where the logarithm is singular for
    soft modes."""
    t, weights = np.polynomial.legendre.leggauss(300)
    return 10 * (1 + t) / (1 - t), 20 * weights / (1 - t) ** 2


def multipole_weights(nucleons: int, orders: int, cutoff_width: float) -> Array:
    order = np.arange(orders)
    return (2 * order + 1) / (
        1 + np.exp(((order - 1.2 * np.cbrt(nucleons)) / cutoff_width).clip(max=300))
    )
