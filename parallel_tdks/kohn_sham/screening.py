"""A model of how the electrons screen a change of potential, to guide self-consistency.

They give way in proportion to a local density of states, and keep their number (Herbst and Levitt,
J. Phys.: Condens. Matter 33, 085503 (2021)). A wrong model costs iterations, and changes no result.
"""

import numpy as np

from ..aliases import Array
from ..grid.grid import Grid

_ITERATIONS = 3


def screened(grid: Grid, density: Array, potentials: Array) -> Array:
    """What the spins have in common is screened, and their difference is not."""
    common = potentials.mean(axis=0)
    return potentials + (_screened(grid, density, common) - common)


def _screened(grid: Grid, density: Array, potential: Array) -> Array:
    """x with x + V_Hartree[states · (x − its mean)] = potential, by conjugate gradients."""

    states = 0.3 * density ** (2 / 3)  # between the ρ^(1/3) of a metal and the ρ of a molecule

    def moved(change: Array) -> Array:
        return states * (change - grid.integrate(states, change) / total)

    total, solution = grid.integrate(states), np.zeros_like(potential)
    residual = direction = potential
    size = grid.integrate(residual, moved(residual))
    for _ in range(_ITERATIONS):
        charge = moved(direction)
        applied = direction + grid.poisson.solve(charge)
        step = size / (grid.integrate(charge, applied) + 1e-300)
        solution, residual = solution + step * direction, residual - step * applied
        size, before = grid.integrate(residual, moved(residual)), size
        direction = residual + size / (before + 1e-300) * direction
    return solution + residual  # where there are no states, that is all that is left to do
