from ...aliases import Array
from ...grid.grid import Grid
from ...grid.poisson import PoissonSolver
from ...timing import stopwatch


class Hartree:
    """E = ½ ∬ ρ(r) ρ(r') / |r − r'|"""

    def __init__(self, grid: Grid) -> None:
        self._grid, self.solver = grid, PoissonSolver(grid)

    def energy(self, density: Array) -> float:
        return self._grid.integrate(density, self.potential(density)) / 2

    def potential(self, density: Array) -> Array:
        with stopwatch("Poisson"):
            return self.solver.solve(density)
