"""Exchange and correlation on twice the points, which keeps them from seeing where the grid is.

Their energy density has wave numbers that the grid aliases. The points and the middles between
eight of them form a body-centred lattice, whose first aliases lie √2 times as far out.
"""

from collections.abc import Callable

import numpy as np

from ...aliases import Array
from ...atoms.pseudopotential import RADII
from ...functionals.names import form_of
from ...grid.grid import Grid
from ..systems import Model, Molecule
from .exchange_correlation import ExchangeCorrelation

# Lagrange's interpolation to the middle; and for the points a filter that loses about as much.
_TO_MIDDLE = np.array([0, -5, 49, -245, 1225, 1225, -245, 49, -5]) / 2048
_EIGHTH_DIFFERENCE = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 256
_IN_PLACE = np.eye(9)[4] - 0.75 * _EIGHTH_DIFFERENCE


def has_deep_holes(model: Model) -> bool:
    """Return whether a GGA's kernel on one grid can be unstable about the ground state of two.

    At a nucleus of density n₀ among points of density n, the gradient term outweighs the kinetic
    energy from n / n₀^(4/3) ≈ 200 on. A molecule's hole can be deeper than its atom's.
    """
    if not form_of(model.functional).uses_gradient:
        return False
    molecule, near = model.molecule, 1.5 * model.box.spacing > RADII
    for species in {species.symbol: species for species in molecule.species}.values():
        density = molecule.atoms[species.symbol].density
        density = density if species.core_density is None else density + species.core_density
        if density[near].max() > 30 * max(density[0], 0) ** (4 / 3):
            return True
    return False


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

    def through(self, function: Callable[[Array], Array], densities: Array) -> Array:
        """Go from this half's densities to its potentials, and back to the points."""
        sampled = self._trimmed(function(self.sample(densities)))
        return self._slopes.correlated(sampled, self._weights[::-1].copy())


class OnDoubleGrid:
    def __init__(self, model: Model, grid: Grid) -> None:
        self._halves = [_Half(model, grid, is_shifted) for is_shifted in (False, True)]

    def energy(self, densities: Array) -> float:
        return sum(half.term.energy(half.sample(densities)) for half in self._halves) / 2

    def potential(self, densities: Array) -> Array:
        first, second = (half.through(half.term.potential, densities) for half in self._halves)
        return (first + second) / 2

    def response(self, densities: Array) -> Callable[[Array], Array]:
        halves = [(half, half.term.response(half.sample(densities))) for half in self._halves]
        return lambda changes: np.mean(
            [half.through(kernel, changes) for half, kernel in halves], 0
        )

    def forces(self, densities: Array, molecule: Molecule) -> Array | float:
        if not any(molecule.cores):
            return 0.0
        return (
            sum(half.term.forces(half.sample(densities), half.molecule) for half in self._halves)
            / 2
        )
