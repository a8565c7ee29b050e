"""From the density of a time step to its measurements, and to the angle of the next step:

    ΔV = Σ_terms (V[ρ] − V[ρ₀]) + Σ_profiles signal · V_profile,

with ρ₀ the ground state's density.
"""

from collections.abc import Callable

import numpy as np

from ..aliases import Array
from ..kohn_sham.observables import Meter
from ..kohn_sham.spin import total
from ..light.profiles import Profile
from ..timing import stopwatch
from .propagation import SplitOperator


class StepFields:
    """All ranks must make it together. Its `profiles` can take the place of the given ones."""

    def __init__(
        self, propagator: SplitOperator, profiles: list[Profile], measures_force: bool
    ) -> None:
        hamiltonian, self._steppers = propagator.hamiltonian, propagator.steppers
        self._grid = hamiltonian.grid
        self._space = hamiltonian.space
        self._potentials = propagator.potentials
        self._time_step, ground = propagator.time_step, propagator.ground_densities
        parts = [part for stepper in self._steppers for part in stepper.functions.density_parts]
        self._ground = total(ground)
        self._meter = Meter(hamiltonian, profiles, measures_force, parts, self._ground)
        self.densities = self._meter.density[None] if len(ground) == 1 else 0 * ground
        self.profiles = self._meter.profiles

    def induced_density(self) -> Array:
        return self._meter.density - self._ground

    def update(
        self,
        step: int,
        signals: Array,
        votes: Array,
        answer: Callable[[Array], Array] | None = None,
    ) -> tuple[Array, Array]:
        """Set `densities` and the propagator's angles, and give a row of measurements.

        The ranks' `votes` share the row's reduction, and come back as any rank's yes. `answer`
        gives a further potential, from the induced density.
        """
        with stopwatch("density exchange"):
            for stepper in self._steppers:
                stepper.functions.exchange_densities()
                if len(self.densities) == 2:
                    self._space.add_up(
                        stepper.functions.density_parts, self.densities[stepper.spin]
                    )
        sums, length = np.concatenate([self._meter.sums(), votes]), self._meter.length
        lit = [(s, p.potential) for s, p in zip(signals, self.profiles, strict=True) if s]
        if answer:
            with stopwatch("metal"):
                lit.append((1, answer(self.induced_density())))
        amounts, fields = zip(*self._potentials(self.densities), *lit, strict=True)
        weights = np.array(amounts) * (self._time_step / (1 if step else 2))
        with stopwatch("potential exchange"):
            for stepper in self._steppers:
                stepper.functions.set_angle(
                    weights, [f[stepper.spin] if f.ndim > 3 else f for f in fields]
                )
                stepper.functions.exchange_angle()
        with stopwatch("observables"):
            totals = self._grid.integrate_sums(sums, "observables")
        return totals[:length], totals[length:] > 0
