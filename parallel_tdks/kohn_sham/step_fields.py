"""From the density of a time step to its measurements, and to the angle of the next step:

    ΔV = Σ_terms (V[ρ] − V[ρ₀]) + Σ_profiles signal · V_profile,

with ρ₀ the ground state's density.
"""

import numpy as np

from ..aliases import Array
from ..light.profiles import Profile
from ..timing import stopwatch
from .observables import row_length
from .propagation import Propagator


class StepFields:
    """All ranks must make it together. Its `profiles` can take the place of the given ones."""

    def __init__(
        self, propagator: Propagator, profiles: list[Profile], measures_force: bool
    ) -> None:
        hamiltonian, self._functions = propagator.hamiltonian, propagator.functions
        self._grid, self._time_step = grid, _ = hamiltonian.grid, propagator.time_step
        self._terms, space = hamiltonian.terms, hamiltonian.space
        self._ground_potential = hamiltonian.potential(propagator.ground_density)
        self.density = grid.zeros()

        memory = np.zeros(4 * len(profiles) * self.density.size + grid.kernels.lanes)
        light = memory[: -grid.kernels.lanes].reshape(len(profiles), 4, *grid.shape)
        for own, profile in zip(light, profiles, strict=True):
            own[0], own[1:] = profile.potential, profile.field
        self.profiles = [Profile(own[0], own[1:]) for own in light]
        row, offsets = space.padded_shape[2], grid.offsets_from(hamiltonian.model.system.centre)
        self._job = grid.kernels.new(
            "measure_job",
            box=space.slab,
            planes=grid.shape[0],
            groups=space.groups.size,
            profiles=len(profiles) * measures_force,
            parts=grid.kernels.new("double *", *self._functions.density_parts),
            **{f"{a}s": np.pad(r.ravel(), (0, row)) for a, r in zip("xyz", offsets, strict=True)},
            ground=propagator.ground_density,
            light=memory,
            density=self.density,
            charge=np.zeros(space.padded_shape[1:]),
        )

    def update(self, step: int, signals: Array, votes: Array) -> tuple[Array, Array]:
        """Set `density` and the propagator's angle, and give a row of measurements.

        The ranks' `votes` share the row's reduction, and come back as any rank's yes.
        """
        length = row_length(self._job.profiles)
        sums = np.concatenate([np.zeros(length), votes])
        with stopwatch("density exchange"):
            self._functions.exchange_densities()
        with stopwatch("observables"):
            self._grid.kernels.call("measure", self._job, sums)
        fields = [self._ground_potential, *(term.potential(self.density) for term in self._terms)]
        weights = np.concatenate([[-1], np.ones(len(self._terms)), signals[signals != 0]])
        fields += [p.potential for p, signal in zip(self.profiles, signals, strict=True) if signal]
        with stopwatch("potential exchange"):
            self._functions.set_angle(weights * self._time_step / (1 if step else 2), fields)
            self._functions.exchange_angle()
        with stopwatch("observables"):
            totals = self._grid.integrate_sums(sums, "observables")
        return totals[:length], totals[length:] > 0
