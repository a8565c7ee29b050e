"""An imaginary potential along the walls, which takes up the electrons that leave."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..grid.grid import Grid


@dataclass(frozen=True)
class Absorber:
    """−i W, with W a parabola that rises from zero at depth `width` to `strength` at the wall."""

    width: float
    strength: float

    def rate(self, grid: Grid) -> Array:
        inside_layer = np.clip(1 - grid.box.depth(*grid.points) / self.width, 0, 1)
        return self.strength * inside_layer**2
