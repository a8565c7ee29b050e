"""Pulay's acceleration of a fixed-point iteration (Chem. Phys. Lett. 73, 393 (1980))."""

from collections import deque
from collections.abc import Callable

import numpy as np

from .aliases import Array


class PulayMixer:
    """`weight` is the metric; `reduce` turns local sums into sums over all ranks.

    `screen` turns a residual into a guess of the step that would remove it.
    """

    def __init__(
        self,
        weight: Array,
        fraction: float,
        history: int,
        reduce: Callable[[Array], Array] = lambda sums: sums,
        screen: Callable[[Array], Array] = lambda residual: residual,
    ) -> None:
        self._weight, self._reduce, self._screen, self.fraction = weight, reduce, screen, fraction
        self._steps: deque[tuple[Array, Array]] = deque(maxlen=history)
        self._products = np.zeros((0, 0))

    def forget(self) -> None:
        self._steps.clear()

    def next_input(self, given: Array, returned: Array) -> Array:
        self._steps.append((given, returned - given))
        weighted, count = self._weight * self._steps[-1][1], len(self._steps)
        products = self._products = np.pad(self._products, (0, 1))[-count:, -count:]
        latest = self._reduce(np.array([np.vdot(weighted, step) for _, step in self._steps]))
        products[-1] = products[:, -1] = latest
        # Minimise |Σ c residual|² with Σ c = 1. Scaling keeps late, small residuals in play.
        scale = 1 / np.sqrt(np.diag(products) + 1e-300)
        scaled = products * np.outer(scale, scale) + 1e-11 * np.eye(len(scale))
        shares = scale * np.linalg.solve(scaled, scale / scale.max())
        mixed, left = np.zeros_like(given), np.zeros_like(given)
        for share, (tried, residual) in zip(shares / shares.sum(), self._steps, strict=True):
            mixed += share * tried
            left += share * residual
        return mixed + self.fraction * self._screen(left)
