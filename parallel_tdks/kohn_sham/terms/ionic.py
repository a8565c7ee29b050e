from collections.abc import Callable

from ...aliases import Array
from ...grid.grid import Grid
from ..systems import Model


class Ionic:
    """E = ∫ ρ V_local + the repulsion among the ions, or within the jellium's background"""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid, (self._local, self._repulsion) = grid, model.system.electrostatics(grid)

    def energy(self, density: Array) -> float:
        return self._grid.integrate(density, self._local) + self._repulsion

    def potential(self, density: Array) -> Array:
        return self._local

    def response(self, density: Array) -> Callable[[Array], float]:
        return lambda change: 0.0
