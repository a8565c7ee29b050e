"""How many electrons each level holds."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..aliases import Array
from ..units import DEGENERATE, EV
from .spin import Moment, electrons_by_spin

_EMPTY = 5e-8  # a level that is less full is dropped
_START_TEMPERATURE = 0.1 * EV


def _lowest_filling(levels: Array, count: float) -> Array:
    return np.clip(count - np.argsort(np.argsort(levels, kind="stable")), 0, 1)


def fermi_shares(levels: Array, count: float, temperature: float) -> Array:
    """Return how full each level is, when their electrons would fill `count` of them."""

    def filling(fermi_level: float) -> Array:
        return expit((fermi_level - levels) / temperature)

    bounds = levels.min() - 50 * temperature, levels.max() + 50 * temperature
    shares = filling(brentq(lambda mu: filling(mu).sum() - count, *bounds, xtol=1e-15))
    shares[shares < _EMPTY] = 0
    return np.minimum(shares * (count / shares.sum()), 1)


def filling_gap(levels: Array, count: float) -> float:
    """Return how far the last filled level is from the nearest level that is filled differently."""
    levels = np.sort(levels)
    return float(np.diff(levels)[np.diff(_lowest_filling(levels, count)) != 0].min())


class _Cooling:
    """It goes from warm occupations, which keep levels that cross from trading electrons
    abruptly, to whole occupations where the gap allows, and to the final temperature otherwise."""

    def __init__(self, count: float, final_temperature: float) -> None:
        self._count, self._final = count, final_temperature
        self._temperature = max(_START_TEMPERATURE, final_temperature)
        self._whole = self._whole_failed = False

    @property
    def is_final(self) -> bool:
        return self._whole or self._temperature == self._final

    def shares(self, levels: Array) -> Array:
        if self._whole:
            return _lowest_filling(levels, self._count)
        return fermi_shares(levels, self._count, self._temperature)

    def update(self, levels: Array, residual: float) -> None:
        gap = filling_gap(levels, self._count)
        if self._whole:
            self._whole_failed = gap < 2 * self._final
            self._whole = not self._whole_failed
        elif gap > 4 * self._final + 10 * residual and not self._whole_failed:
            self._whole = gap > 4 * self._temperature
        if not self.is_final and residual < 0.03 * self._temperature:
            self._temperature = max(self._temperature / 3.2, self._final)


class Filling:
    """Levels are given by spin. Under an automatic moment the spins share a Fermi level."""

    def __init__(self, electrons: float, moment: Moment, temperature: float) -> None:
        counts = electrons_by_spin(electrons, moment)
        self._capacity = 2 / len(counts)
        pools = {(0, 1): electrons} if moment == "auto" else {(s,): n for s, n in enumerate(counts)}
        self._pools = {s: _Cooling(n / self._capacity, temperature) for s, n in pools.items() if n}
        self.spins = [spin for spins in self._pools for spin in spins]  # that can hold electrons

    @property
    def is_final(self) -> bool:
        return all(pool.is_final for pool in self._pools.values())

    def occupations(self, levels: dict[int, Array]) -> dict[int, Array]:
        found: dict[int, Array] = {}
        for spins, pool in self._pools.items():
            shares = self._capacity * pool.shares(np.concatenate([levels[s] for s in spins]))
            found |= zip(spins, np.split(shares, [len(levels[spins[0]])]), strict=False)
        return found

    def update(self, levels: dict[int, Array], residual: float) -> bool:
        """Take the next stage if it is due; tell whether that moves electrons."""
        before = self.occupations(levels)
        for spins, pool in self._pools.items():
            pool.update(np.concatenate([levels[s] for s in spins]), residual)
        after = self.occupations(levels)
        return bool(sum(np.abs(after[s] - before[s]).sum() for s in after) > residual)


def whole_sets(levels: Array, count: int) -> int:
    """Return the fewest of the ascending levels, from `count` up, that cut no degenerate set."""
    return count + int(np.argmax(np.diff(levels[count - 1 :], append=np.inf) > DEGENERATE))
