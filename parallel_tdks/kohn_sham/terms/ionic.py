from dataclasses import dataclass

from ...aliases import Array
from ...grid.grid import Grid


@dataclass(frozen=True)
class Ionic:
    """E = ∫ ρ V_local + the repulsion among the ions, or within the jellium's background"""

    grid: Grid
    local_potential: Array
    repulsion: float

    def energy(self, density: Array) -> float:
        return self.grid.integrate(density, self.local_potential) + self.repulsion

    def potential(self, density: Array) -> Array:
        return self.local_potential
