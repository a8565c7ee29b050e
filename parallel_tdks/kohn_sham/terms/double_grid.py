"""Exchange and correlation on twice the points, which keeps them from seeing where the grid is.

Their energy density has wave numbers that the grid aliases. Two copies of the grid, half a cell's
diagonal apart, form a body-centred lattice, whose first aliases lie √2 times as far out.
"""

from ...aliases import Array
from ...grid.grid import Grid
from ..systems import Model, Molecule
from .exchange_correlation import ExchangeCorrelation

_SHIFTS = (0.25, -0.25)  # both are interpolated, and so lose the same


class OnDoubleGrid:
    def __init__(self, model: Model, grid: Grid) -> None:
        self._shifted, self._parts = grid.slopes.shifted, []
        for share in _SHIFTS:
            seen = model.moved_to(model.molecule.positions - share * grid.box.spacing)
            self._parts.append((share, ExchangeCorrelation(seen, grid), seen.molecule))

    def energy(self, densities: Array) -> float:
        return sum(part.energy(self._shifted(densities, s)) for s, part, _ in self._parts) / 2

    def potential(self, densities: Array) -> Array:
        first, second = (
            self._shifted(part.potential(self._shifted(densities, s)), -s)
            for s, part, _ in self._parts
        )
        return (first + second) / 2

    def forces(self, densities: Array, molecule: Molecule) -> Array | float:
        if not any(molecule.cores):
            return 0.0
        first, second = (p.forces(self._shifted(densities, s), seen) for s, p, seen in self._parts)
        return (first + second) / 2
