"""ε(ω) of a tip or a substrate, for fields that go as exp(−iωt)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..aliases import Array
from ..units import EV

_NEARLY_STATIC = 1e-7


@dataclass(frozen=True)
class Oscillators:
    """ε = background + Σ strength / (resonance² − ω² − iω damping)"""

    background: complex
    terms: tuple[tuple[float, float, float], ...] = ()  # strength, resonance, damping
    limits: tuple[float, float] = (0, np.inf)  # between which it was fitted

    def __call__(self, frequency: float) -> complex:
        w = max(frequency, _NEARLY_STATIC)
        return self.background + sum(f / (w0**2 - w**2 - 1j * w * g) for f, w0, g in self.terms)


class Tabulated:
    """It interpolates the index n + ik at ascending frequencies.

    Beyond them it keeps its last value.
    """

    def __init__(self, n: tuple[Array, Array], k: tuple[Array, Array]) -> None:
        self.limits = max(n[0][0], k[0][0]), min(n[0][-1], k[0][-1])
        with np.errstate(over="ignore"):  # It divides by the slopes, and k may be flat.
            self._n, self._k = PchipInterpolator(*n), PchipInterpolator(*k)

    def __call__(self, frequency: float) -> complex:
        w = np.clip(frequency, *self.limits)
        return complex(self._n(w), self._k(w)) ** 2


class MeasuredMetal(Tabulated):
    """Below its table it goes on as the Drude metal that has the same ε at the table's end."""

    def __init__(self, n: tuple[Array, Array], k: tuple[Array, Array]) -> None:
        super().__init__(n, k)
        self._lowest = w = self.limits[0]
        inverse = 1 / (1 - super().__call__(w))  # ω (ω + iγ) / ω_p²
        self._drude = Oscillators(1, ((w**2 / inverse.real, 0, w * inverse.imag / inverse.real),))
        self.limits = 0, self.limits[1]

    def __call__(self, frequency: float) -> complex:
        return self._drude(frequency) if frequency < self._lowest else super().__call__(frequency)


class MeasuredInsulator(Tabulated):
    """Below its table it goes on as the one oscillator that has the measured static ε."""

    def __init__(
        self, n: tuple[Array, Array], k: tuple[Array, Array], static: float, optical: float
    ) -> None:
        super().__init__(n, k)
        self._lowest, self._optical, self._at_rest = self.limits[0], optical, 1 / (static - optical)
        self._change = 1 / (super().__call__(self._lowest) - optical) - self._at_rest
        self.limits = 0, self.limits[1]

    def __call__(self, frequency: float) -> complex:
        if (share := frequency / self._lowest) >= 1:
            return super().__call__(frequency)
        change = complex(self._change.real * share**2, self._change.imag * share)
        return self._optical + 1 / (self._at_rest + change)


@dataclass(frozen=True)
class Joined:
    """At each frequency it is the first of its sources that covers it."""

    sources: tuple[Oscillators | Tabulated, ...]

    @property
    def limits(self) -> tuple[float, float]:
        lows, highs = zip(*(source.limits for source in self.sources), strict=True)
        return min(lows), max(highs)

    def __call__(self, frequency: float) -> complex:
        def distance(source: Oscillators | Tabulated) -> float:
            return max(source.limits[0] - frequency, frequency - source.limits[1], 0)

        return min(self.sources, key=distance)(frequency)


Permittivity = Oscillators | Tabulated | Joined

# Rakić, Djurišić, Elazar and Majewski, Appl. Opt. 37, 5271 (1998), the Lorentz-Drude fits, in eV:
# the plasma energy, the top of the fit, and then f, ω and Γ of each term.
_RAKIC = {
    "Ag": (9.01, 5, "0.845 0 0.048, 0.065 0.816 3.886, 0.124 4.481 0.452, 0.011 8.185 0.065,"
                    "0.840 9.083 0.916, 5.646 20.29 2.419"),
    "Au": (9.03, 5, "0.760 0 0.053, 0.024 0.415 0.241, 0.010 0.830 0.345, 0.071 2.969 0.870,"
                    "0.601 4.304 2.494, 4.384 13.32 2.214"),
    "Cu": (10.83, 6, "0.575 0 0.030, 0.061 0.291 0.378, 0.104 2.957 1.056, 0.723 5.300 3.213,"
                     "0.638 11.18 4.305"),
    "Al": (14.98, 12.4, "0.523 0 0.047, 0.227 0.162 0.333, 0.050 1.544 0.312, 0.166 1.808 1.351,"
                        "0.030 3.473 3.382"),
}  # fmt: skip
FITTED_METALS = tuple(_RAKIC)


def rakic_fit(symbol: str) -> Oscillators:
    plasma, top, table = _RAKIC[symbol]
    rows = (map(float, row.split()) for row in table.split(","))
    terms = tuple((f * (plasma * EV) ** 2, w * EV, g * EV) for f, w, g in rows)
    return Oscillators(1.0, terms, (0, top * EV))


class Insulator(NamedTuple):
    """ε = constant + Σ B λ² / (λ² − C²), with wavelengths in µm."""

    source: str
    constant: float
    terms: str  # B and C of each
    wavelengths: tuple[float, float]  # between which it holds
    static: float  # measured (Young and Frederikse, J. Phys. Chem. Ref. Data 2, 313 (1973))


INSULATORS = {
    "NaCl": Insulator(
        "Li (1976)", 1.00055,
        "0.198 0.05, 0.48398 0.1, 0.38696 0.128, 0.25998 0.158, 0.08796 40.5, 3.17064 60.98,"
        "0.30038 120.34", (0.2, 30), 5.9,
    ),
    # Their terms in λ² and λ⁴ are written as one pole.
    "MgO": Insulator(
        "Stephens and Malitson (1952)", 1.419055, "1.537307 0.1195124, 5.50656 22.7666",
        (0.36, 5.4), 9.65
    ),
    "SiO2": Insulator(
        "Malitson (1965)", 1, "0.6961663 0.0684043, 0.4079426 0.1162414, 0.8974794 9.896161",
        (0.21, 6.7), 3.8,
    ),
    "Al2O3": Insulator(
        "Malitson and Dodge (1972)", 1,
        "1.4313493 0.0726631, 0.65054713 0.1193242, 5.3414021 18.028251", (0.2, 5), 9.34,
    ),
}  # fmt: skip
_AT_ONE_MICRON = 1.23984198 * EV
_WIDTH_OF_POLES = 1e-6  # of their frequency; it only keeps them finite


def insulator(name: str) -> Oscillators:
    _, constant, table, (shortest, longest), _ = INSULATORS[name]
    poles = [
        (b, _AT_ONE_MICRON / c) for b, c in (map(float, row.split()) for row in table.split(","))
    ]
    terms = tuple((b * w**2, w, _WIDTH_OF_POLES * w) for b, w in poles)
    return Oscillators(constant, terms, (_AT_ONE_MICRON / longest, _AT_ONE_MICRON / shortest))
