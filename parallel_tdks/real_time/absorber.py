"""An imaginary potential along the walls, which takes up the electrons that leave."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..grid.folded.orbitals import PANEL
from ..grid.grid import Grid
from ..grid.orbitals import OrbitalSpace
from ..timing import stopwatch
from ..units import FS

_LONGEST_PAUSE = 0.02 * FS  # an electron of 30 eV moves 0.65 Å in it
_ORBITALS_TO_A_STEP, _MOST_STRETCH = 20, 5.5


@dataclass(frozen=True)
class Absorber:
    """−i W, with W a parabola that rises from zero at depth `width` to `strength` at the wall."""

    width: float
    strength: float

    def rate(self, grid: Grid) -> Array:
        inside_layer = np.clip(1 - grid.box.depth(*grid.points) / self.width, 0, 1)
        return self.strength * inside_layer**2

    def kept(self, space: OrbitalSpace, time: float) -> Array:
        """Return exp(−W time) as a padded function."""
        return space.spread(np.exp(-self.rate(space.grid) * time), space.zeros())

    def interval(self, time_step: float, orbitals: int = 0) -> int:
        """Return the steps from one use to the next. Its cost grows as the square of the orbitals,
        so long steps of many orbitals pause longer."""
        usual = min(_LONGEST_PAUSE, 0.5 / self.strength)
        wanted = np.ceil(orbitals / _ORBITALS_TO_A_STEP)
        return max(1, int(usual / time_step), int(min(wanted, _MOST_STRETCH * usual / time_step)))


@dataclass(frozen=True)
class Mask:
    """P + Q exp(−W τ) Q, where P projects on the occupied orbitals and Q = 1 − P.

    W alone would eat the ground state's tail. Sparing each orbital's own start is not enough: a
    field also mixes the occupied orbitals among themselves, which must leave the density alone.
    """

    interval: int
    kept: Array
    space: OrbitalSpace
    occupied: Array
    duals: Array  # the occupied orbitals times the points' weights
    parities: Array  # of the orbitals of all groups

    def _overlaps(self, parts: list[Array], parities: Array) -> Array:
        shape = len(self.parities), len(parities)
        return (self.parities[:, None] == parities) * self.space.overlaps(self.duals, parts, shape)

    def apply(self, parts: list[Array]) -> None:
        """It takes a panel of orbitals at a time, so that no rank holds all their overlaps."""
        groups = self.space.groups.size
        each = -(-PANEL // groups)
        with stopwatch("absorber"):
            for first in range(0, -(-len(self.parities) // groups), each):
                parities = self.parities[first * groups : (first + each) * groups]
                self._apply_to([part[first : first + each] for part in parts], parities)

    def _apply_to(self, parts: list[Array], parities: Array) -> None:
        before = self._overlaps(parts, parities)
        for part, overlaps in zip(parts, before, strict=True):
            self.space.mix(self.occupied, -overlaps, add_to=part)
            part *= self.kept
        for part, overlaps in zip(parts, before - self._overlaps(parts, parities), strict=True):
            self.space.mix(self.occupied, overlaps, add_to=part)
