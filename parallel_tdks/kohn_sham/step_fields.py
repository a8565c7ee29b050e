"""From the density of a time step to its measurements, and to the angle of the next step:

    ΔV = Σ_terms (V[ρ] − V[ρ₀]) + Σ_profiles signal · V_profile,

with ρ₀ the ground state's density.
"""

import numpy as np

from ..aliases import Array
from ..light.profiles import Profile
from ..timing import stopwatch
from .observables import Meter
from .propagation import Propagator


class StepFields:
    """All ranks must make it together. Its `profiles` can take the place of the given ones."""

    def __init__(
        self, propagator: Propagator, profiles: list[Profile], measures_force: bool
    ) -> None:
        hamiltonian, self._functions = propagator.hamiltonian, propagator.functions
        self._grid, self._time_step = hamiltonian.grid, propagator.time_step
        self._terms, parts = hamiltonian.terms, self._functions.density_parts
        self._ground_potential = hamiltonian.potential_of_terms(propagator.ground_density)
        self._meter = Meter(hamiltonian, profiles, measures_force, parts, propagator.ground_density)
        self.density, self.profiles = self._meter.density, self._meter.profiles

    def update(self, step: int, signals: Array, votes: Array) -> tuple[Array, Array]:
        """Set `density` and the propagator's angle, and give a row of measurements.

        The ranks' `votes` share the row's reduction, and come back as any rank's yes.
        """
        with stopwatch("density exchange"):
            self._functions.exchange_densities()
        sums, length = np.concatenate([self._meter.sums(), votes]), self._meter.length
        fields = [self._ground_potential, *(term.potential(self.density) for term in self._terms)]
        weights = np.concatenate([[-1], np.ones(len(self._terms)), signals[signals != 0]])
        fields += [p.potential for p, signal in zip(self.profiles, signals, strict=True) if signal]
        with stopwatch("potential exchange"):
            self._functions.set_angle(weights * self._time_step / (1 if step else 2), fields)
            self._functions.exchange_angle()
        with stopwatch("observables"):
            totals = self._grid.integrate_sums(sums, "observables")
        return totals[:length], totals[length:] > 0
