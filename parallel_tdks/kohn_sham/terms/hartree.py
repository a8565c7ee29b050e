from collections.abc import Callable

from ...aliases import Array
from ...grid.grid import Grid
from ..systems import Model


class Hartree:
    """E = ½ ∬ ρ(r) ρ(r') / |r − r'|"""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid, self.potential = grid, grid.poisson.solve

    def energy(self, density: Array) -> float:
        return self._grid.integrate(density, self.potential(density)) / 2

    def response(self, density: Array) -> Callable[[Array], Array]:
        return self.potential
