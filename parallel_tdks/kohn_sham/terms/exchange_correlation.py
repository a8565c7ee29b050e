from dataclasses import dataclass

from ...aliases import Array
from ...grid.grid import Grid
from ...grid.lda import Functional, lda_energy_per_electron, lda_potential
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

    def _with_core(self, density: Array) -> Array:
        return density if self.core_density is None else density + self.core_density
