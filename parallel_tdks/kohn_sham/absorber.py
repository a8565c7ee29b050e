"""An imaginary potential along the walls, which takes up the electrons that leave."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..grid.grid import Grid
from ..grid.orbitals import OrbitalSpace
from ..timing import stopwatch
from ..units import FS

_LONGEST_PAUSE = 0.02 * FS  # an electron of 30 eV moves 0.65 Å in it


@dataclass(frozen=True)
class Absorber:
    """−i W, with W a parabola that rises from zero at depth `width` to `strength` at the wall."""

    width: float
    strength: float

    def rate(self, grid: Grid) -> Array:
        inside_layer = np.clip(1 - grid.box.depth(*grid.points) / self.width, 0, 1)
        return self.strength * inside_layer**2

    def interval(self, time_step: float) -> int:
        """Steps from one use to the next. Its cost grows as the square of the orbitals."""
        return max(1, int(min(_LONGEST_PAUSE, 0.5 / self.strength) / time_step))


class Mask:
    """P + Q exp(−W τ) Q, where P projects on the occupied orbitals and Q = 1 − P.

    W alone would eat the ground state's tail. Sparing each orbital's own start is not enough: a
    field also mixes the occupied orbitals among themselves, which must leave the density alone.
    """

    def __init__(
        self, absorber: Absorber, time_step: float, space: OrbitalSpace, occupied: Array, count: int
    ) -> None:
        self.interval = absorber.interval(time_step)
        self._space, self._occupied, self._shape = space, occupied, (count, count)
        kept = np.exp(-absorber.rate(space.grid) * self.interval * time_step)
        self._kept = space.spread(kept, space.zeros())

    def apply(self, parts: list[Array]) -> None:
        space, occupied = self._space, self._occupied
        with stopwatch("absorber"):
            before = space.overlaps(occupied, parts, self._shape)
            for part, overlaps in zip(parts, before, strict=True):
                space.mix(occupied, -overlaps, add_to=part)
                part *= self._kept
            after = space.overlaps(occupied, parts, self._shape)
            for part, overlaps in zip(parts, before - after, strict=True):
                space.mix(occupied, overlaps, add_to=part)
