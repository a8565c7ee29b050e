"""Averages at one temperature, with jackknife errors over the blocks."""

from collections.abc import Callable

import numpy as np

from ...aliases import Array
from .sampling import BLOCKS, QUANTITIES, Samples


def jackknife(estimate: Callable[[Array], Array]) -> tuple[Array, Array]:
    """`estimate` takes a mask of the blocks to use."""
    without_each = np.array([estimate(np.arange(BLOCKS) != block) for block in range(BLOCKS)])
    return estimate(np.ones(BLOCKS, bool)), np.sqrt((BLOCKS - 1) * without_each.var(axis=0))


def averages(samples: Samples, temperature: float) -> dict[str, tuple[float, float]]:
    """Each quantity's value and error. Heat capacities are variances over T² (Eq. 4.14)."""

    def estimate(used: Array) -> Array:
        count = samples.counts[used].sum()
        means = samples.sums[used].sum(axis=0) / count
        for linear in (QUANTITIES.index("potential"), QUANTITIES.index("kinetic")):
            means[linear + 1] = (means[linear + 1] - means[linear] ** 2) / temperature**2
        r, r2 = samples.pair_sums[used].sum(axis=0) / count
        return np.append(means, np.mean(np.sqrt((r2 - r**2).clip(0)) / r))  # Eq. 4.15

    names = [name.replace("squared", "heat_capacity") for name in (*QUANTITIES, "lindemann")]
    values, errors = jackknife(estimate)
    return dict(zip(names, zip(values.tolist(), errors.tolist(), strict=True), strict=True))
