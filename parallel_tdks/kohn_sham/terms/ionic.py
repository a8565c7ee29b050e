from collections.abc import Callable

from ...aliases import Array
from ...grid.grid import Grid
from ..spin import total
from ..symmetry import Symmetry
from ..systems import Model, Molecule


class Ionic:
    """E = ∫ ρ V_local + the repulsion among the ions, or within the jellium's background"""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid, (self._local, self._repulsion) = grid, model.system.electrostatics(grid)

    @staticmethod
    def breaks(model: Model, symmetry: Symmetry) -> bool:
        return model.system.breaks(symmetry)

    def energy(self, densities: Array) -> float:
        return self._grid.integrate(total(densities), self._local) + self._repulsion

    def potential(self, densities: Array) -> Array:
        return self._local

    def response(self, densities: Array) -> Callable[[Array], float]:
        return lambda change: 0.0

    def forces(self, densities: Array, molecule: Molecule) -> Array:
        pulls = molecule.pulls(self._grid, total(densities), molecule.local_potentials)
        return pulls + molecule.repulsions()
