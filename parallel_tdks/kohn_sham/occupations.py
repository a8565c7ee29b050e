"""How many electrons each level holds, two at most."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..aliases import Array
from ..units import DEGENERATE

EMPTY = 1e-7  # a level with fewer electrons is dropped


def lowest_filling(levels: Array, electrons: float) -> Array:
    return np.clip(electrons - 2.0 * np.arange(len(levels)), 0, 2)


def fermi_filling(levels: Array, electrons: float, temperature: float) -> Array:
    def filling(fermi_level: float) -> Array:
        return 2 * expit((fermi_level - levels) / temperature)

    bounds = levels[0] - 50 * temperature, levels[-1] + 50 * temperature
    occupations = filling(brentq(lambda mu: filling(mu).sum() - electrons, *bounds, xtol=1e-15))
    occupations[occupations < EMPTY] = 0
    return np.minimum(occupations * (electrons / occupations.sum()), 2)


def filling_gap(levels: Array, electrons: float) -> float:
    """How far the last filled level is from the nearest level that is filled differently."""
    steps = np.diff(lowest_filling(levels, electrons)) != 0
    return float(np.diff(levels)[steps].min())


def whole_sets(levels: Array, count: int) -> int:
    """The fewest of the ascending levels, from `count` up, that cut no degenerate set."""
    return count + int(np.argmax(np.diff(levels[count - 1 :], append=np.inf) > DEGENERATE))
