"""A static potential that is given at the nodes of a lattice."""

from collections.abc import Callable
from dataclasses import dataclass

from ...aliases import Array
from ...grid.grid import Grid
from ...grid.lattice import Lattice
from ..spin import total
from ..symmetry import Symmetry
from ..systems import Model, Molecule


@dataclass(frozen=True, eq=False)
class LatticePotential:
    """It acts on the electrons alone, and is taken to have no symmetry."""

    lattice: Lattice
    values: Array

    def __call__(self, model: Model, grid: Grid) -> "InPotential":
        return InPotential(grid, self.lattice.interpolate(self.values, grid))

    def breaks(self, model: Model, symmetry: Symmetry) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class InPotential:
    """E = ∫ ρ V"""

    grid: Grid
    energies: Array

    def energy(self, densities: Array) -> float:
        return self.grid.integrate(total(densities), self.energies)

    def potential(self, densities: Array) -> Array:
        return self.energies

    def response(self, densities: Array) -> Callable[[Array], float]:
        return lambda change: 0.0

    def forces(self, densities: Array, molecule: Molecule) -> float:
        return 0.0
