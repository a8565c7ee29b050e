from collections.abc import Callable

from ...aliases import Array
from ...grid.grid import Grid
from ..spin import total
from ..symmetry import Symmetry
from ..systems import Model, Molecule


class Hartree:
    """E = ½ ∬ ρ(r) ρ(r') / |r − r'|"""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid = grid

    @staticmethod
    def breaks(model: Model, symmetry: Symmetry) -> bool:
        return False

    def energy(self, densities: Array) -> float:
        return self._grid.integrate(total(densities), self.potential(densities)) / 2

    def potential(self, densities: Array) -> Array:
        return self._grid.poisson.solve(total(densities))

    def response(self, densities: Array) -> Callable[[Array], Array]:
        return self.potential

    def forces(self, densities: Array, molecule: Molecule) -> float:
        return 0.0
