from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...functionals.lda import Functional, lda_energy_per_electron, lda_potential
from ...grid.grid import Grid
from ...timing import stopwatch


@dataclass(frozen=True)
class ExchangeCorrelation:
    """E = ∫ n ε_xc(n), where n = ρ + ρ_core"""

    grid: Grid
    functional: Functional
    core_density: Array | None = None

    def energy(self, density: Array) -> float:
        total = self._with_core(density)
        return self.grid.integrate(total, lda_energy_per_electron(total, self.functional))

    def potential(self, density: Array) -> Array:
        with stopwatch("exchange-correlation"):
            return lda_potential(self._with_core(density), self.functional)

    def kernel(self, density: Array) -> Array:
        """f_xc = dV/dn. The gentler one-sided slope misses Perdew-Zunger's step at r_s = 1."""
        n = self._with_core(density).clip(1e-30)
        below, at, above = (
            lda_potential(n * factor, self.functional) for factor in (1 - 1e-6, 1, 1 + 1e-6)
        )
        return np.where(np.abs(at - below) < np.abs(above - at), at - below, above - at) / (
            1e-6 * n
        )

    def _with_core(self, density: Array) -> Array:
        return density if self.core_density is None else density + self.core_density
