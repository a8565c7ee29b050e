from collections.abc import Callable

import numpy as np

from ...aliases import Array
from ...functionals.lda import lda_energy_per_electron, lda_potential
from ...grid.grid import Grid
from ...timing import stopwatch
from ..systems import Model

_STEP = 1e-6


class ExchangeCorrelation:
    """E = ∫ n ε_xc(n), where n = ρ + ρ_core"""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid, self._functional = grid, model.functional
        self._core = model.system.core_density(grid)

    def energy(self, density: Array) -> float:
        total = self._with_core(density)
        return self._grid.integrate(total, lda_energy_per_electron(total, self._functional))

    def potential(self, density: Array) -> Array:
        with stopwatch("exchange-correlation"):
            return lda_potential(self._with_core(density), self._functional)

    def response(self, density: Array) -> Callable[[Array], Array]:
        """f_xc = dV/dn. The gentler one-sided slope misses Perdew-Zunger's step at r_s = 1."""
        n = self._with_core(density).clip(1e-30)
        values = [lda_potential(n * (1 + k * _STEP), self._functional) for k in (-1, 0, 1)]
        below, above = np.diff(values, axis=0) / (_STEP * n)
        kernel = np.where(np.abs(below) < np.abs(above), below, above)
        return lambda change: kernel * change

    def _with_core(self, density: Array) -> Array:
        return density if self._core is None else density + self._core
