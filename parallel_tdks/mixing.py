"""Pulay's acceleration of a fixed-point iteration (Chem. Phys. Lett. 73, 393 (1980))."""

from collections import deque
from collections.abc import Callable

import numpy as np

from .aliases import Array


class PulayMixer:
    """`weight` is the metric; `reduce` turns local sums into sums over all ranks."""

    def __init__(
        self,
        weight: Array,
        fraction: float,
        history: int,
        reduce: Callable[[Array], Array] = lambda sums: sums,
    ) -> None:
        self._root_weight, self._reduce, self.fraction = np.sqrt(weight), reduce, fraction
        self._steps: deque[tuple[Array, Array]] = deque(maxlen=history)

    def forget(self) -> None:
        self._steps.clear()

    def next_input(self, given: Array, returned: Array) -> Array:
        residual = returned - given
        self._steps.append((given + self.fraction * residual, self._root_weight * residual))
        residuals = [weighted for _, weighted in self._steps]
        products = self._reduce(np.array([[np.vdot(a, b) for a in residuals] for b in residuals]))
        # Minimise |Σ c residual|² with Σ c = 1. Scaling keeps late, small residuals in play.
        scale = 1 / np.sqrt(np.diag(products) + 1e-300)
        scaled = products * np.outer(scale, scale) + 1e-11 * np.eye(len(scale))
        shares = scale * np.linalg.solve(scaled, scale / scale.max())
        mixed = np.zeros_like(given)
        for share, (step, _) in zip(shares / shares.sum(), self._steps, strict=True):
            mixed += share * step
        return mixed
