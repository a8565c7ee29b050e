"""Exchange and correlation on twice the points, which keeps them from seeing where the grid is.

Their energy density has wave numbers that the grid aliases. The points and the middles between
eight of them form a body-centred lattice, whose first aliases lie √2 times as far out.
"""

import numpy as np

from ...aliases import Array
from ...grid.grid import Grid
from ..systems import Model, Molecule
from .exchange_correlation import ExchangeCorrelation

# Lagrange's interpolation to the middle; and for the points a filter that loses about as much.
_TO_MIDDLE = np.array([0, -5, 49, -245, 1225, 1225, -245, 49, -5]) / 2048
_EIGHTH_DIFFERENCE = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 256
_IN_PLACE = np.eye(9)[4] - 0.75 * _EIGHTH_DIFFERENCE


class _Half:
    def __init__(self, model: Model, grid: Grid, is_shifted: bool) -> None:
        self._slopes, self._weights = grid.slopes, _TO_MIDDLE if is_shifted else _IN_PLACE
        seen = model.moved_to(model.molecule.positions - is_shifted * grid.box.spacing / 2)
        self.term, self.molecule = ExchangeCorrelation(seen, grid), seen.molecule
        # The last middles lie on a wall, and have no mirror images.
        self._last = [[grid.planes.stop == grid.box.shape[0], True, True], []][not is_shifted]

    def _trimmed(self, fields: Array) -> Array:
        for axis in np.flatnonzero(self._last):
            fields.swapaxes(0, 1 + axis)[-1:] = 0
        return fields

    def sample(self, densities: Array) -> Array:
        return self._trimmed(self._slopes.correlated(densities, self._weights))

    def potential(self, densities: Array) -> Array:
        sampled = self._trimmed(self.term.potential(self.sample(densities)))
        return self._slopes.correlated(sampled, self._weights[::-1].copy())


class OnDoubleGrid:
    def __init__(self, model: Model, grid: Grid) -> None:
        self._halves = [_Half(model, grid, is_shifted) for is_shifted in (False, True)]

    def energy(self, densities: Array) -> float:
        return sum(own.term.energy(own.sample(densities)) for own in self._halves) / 2

    def potential(self, densities: Array) -> Array:
        return (self._halves[0].potential(densities) + self._halves[1].potential(densities)) / 2

    def forces(self, densities: Array, molecule: Molecule) -> Array | float:
        if not any(molecule.cores):
            return 0.0
        return sum(own.term.forces(own.sample(densities), own.molecule) for own in self._halves) / 2
