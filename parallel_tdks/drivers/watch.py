"""The norm and the energy of a propagation, which end it if it is unstable."""

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..kohn_sham.observables import CHARGE, COUPLING, by_profile
from ..kohn_sham.spin import total
from ..real_time.cayley import plasma_limit
from ..real_time.propagation import SplitOperator
from ..real_time.record import Record
from ..response.force import work
from ..units import FS
from .jobs import Job

UNSTABLE = "the propagation is unstable"
NORM_TOLERANCE = 1e-4
# Verlet's norm swings by (E dt)² / 16 for an electron of energy E, without growing, and Cayley's by
# about (E dt)³ / 8. In strong light this passes the tolerance, while an instability passes any.
_NORM_TOLERANCE_IN_STRONG_LIGHT = 5e-3
_ROUNDING, _ROUNDING_IF_IONS_MOVE = 3e-13, 3e-6  # of the energy


class Watch:
    def __init__(self, job: Job, propagator: SplitOperator, signals: Array) -> None:
        self._job, self._propagator, self._signals = job, propagator, signals
        self._electrons = propagator.ground_levels.occupations.sum()
        self._limit = plasma_limit(
            propagator.hamiltonian.grid.max(total(propagator.ground_densities))
        )
        self._seen, self._work, self._scale = 0, 0.0, 0.0
        if propagator.has_long_steps and propagator.time_step > self._limit:
            raise ComputationError(
                f"this system's plasma frequency limits the step to {self._limit / FS:.2g} fs, "
                f"beyond which {UNSTABLE}; set propagation.time_step a quarter below that and run "
                "with --overwrite, which keeps the ground state"
            )

    def _fail(self, what: str, step: int) -> None:
        time_step = self._propagator.time_step
        hint = (
            "take a quarter of propagation.time_step, or with an absorber propagation.method "
            '= "taylor"'
        )
        if self._propagator.has_long_steps:
            cause = "the potential changes too much within a step"
            if time_step > 0.6 * self._limit:
                cause = f"the step is near the plasma frequency's limit, {self._limit / FS:.2g} fs"
            hint = f'{cause}. Halve propagation.time_step with method = "cayley", or take "verlet"'
        raise ComputationError(f"{what} at {step * time_step / FS:.4g} fs, so {UNSTABLE}; {hint}")

    def check_norm(self, step: int, row: Array) -> None:
        gained, absorbs = -row[CHARGE] / self._electrons, self._propagator.absorbs
        may_swing = self._propagator.has_long_steps or (self._job.ionises and absorbs)
        tolerance = _NORM_TOLERANCE_IN_STRONG_LIGHT if may_swing else NORM_TOLERANCE
        if not np.isfinite(row).all():
            self._fail("the norm is no longer a number", step)
        if (max(gained, 0) if absorbs else abs(gained)) >= tolerance:
            self._fail(f"the norm has drifted by {gained:.2g}", step)

    def check_energy(self, record: Record) -> None:
        """Hold the energy that was last measured against the work of the fields, and keep the
        largest error in the record. Both are compared with the most that has been exchanged."""
        job, step, levels = self._job, record.steps, self._propagator.ground_levels
        if job.measures_force:
            signals = self._signals[self._seen : step + 1]
            couplings = by_profile(record.rows[self._seen :])[..., COUPLING]
            self._work += work(signals, couplings)
            self._scale = max(
                self._scale, abs(self._work), np.abs(signals * couplings).max(initial=0)
            )
        self._seen, first = step, min(record.energies)
        gained = record.energies[step] - record.energies[first]
        if job.kicked:
            self._scale = abs(record.energies[first] - self._propagator.ground_energy)
        if job.ions:
            kinetic = job.ions.kinetic_energy(
                np.array([record.ions[at][1] for at in (first, step)])
            )
            gained, self._scale = gained + kinetic[-1] - kinetic[0], max(self._scale, kinetic.max())
        error = gained - self._work
        error = max(error, 0) if self._propagator.absorbs else abs(error)
        error -= (_ROUNDING_IF_IONS_MOVE if job.ions else _ROUNDING) * (
            1 + abs(levels.total_energy)
        )
        if not error < self._scale + 1e-300:
            self._fail("the energy has left the work of the light", step)
        record.energy_error = max(error, 0) / (self._scale + 1e-300)
