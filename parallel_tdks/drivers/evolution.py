"""One propagation from start to end: measured, watched and checkpointed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from ..aliases import Array
from ..errors import ComputationError, Stopped
from ..kohn_sham.observables import CHARGE, row_length, variation
from ..kohn_sham.propagation import SplitOperator
from ..kohn_sham.spin import total
from ..kohn_sham.step_fields import StepFields
from ..light.profiles import Beam, Profile, beam_signals, carrier_phases, sample_profiles
from ..light.sources import Source
from ..run.file_sets import is_whole, remove
from ..run.folder import CHECKPOINTS, POINTS
from ..run.session import Session
from ..timing import stopwatch
from ..units import FS
from .files.records import Record, load_checkpoint, save_checkpoint, save_point
from .limits import check_ground_levels, near_walls

VOTES = 2  # to stop, and to write a checkpoint
NORM_TOLERANCE = 1e-4
# Verlet's norm swings by (E dt)² / 16 for an electron of energy E, without growing. For those that
# light has freed this passes the tolerance, while an instability passes any within a few steps.
_NORM_TOLERANCE_IF_IONISING = 5e-3
_WALL_INTERVAL, _FORCE_INTERVAL = 0.2 * FS, 0.03 * FS
_KICK_RMS, _KICK_PEAK = 1e-4, 3e-3  # radians: far above the ground state's error, and still linear


@dataclass(frozen=True)
class Job:
    """Under beams; or, without any, after a kick by one of the profiles of `kicked`."""

    name: str
    steps: int
    beams: Sequence[Beam] = ()
    kicked: Sequence[Source] = ()
    kicked_profile: int = 0
    kick: float | None = None  # by default, as strong as is linear
    measures_force: bool = True
    energy_every: int = 0
    snapshots: tuple[int, ...] = ()
    extendable: bool = True  # keeps its last checkpoint
    forces_every: int = 0  # on the ions
    sign: int = 1  # of the light
    ionises: bool = False

    def with_atom_forces(self, time_step: float) -> list["Job"]:
        """It, and its opposite: their mean has no force that is odd in the light."""
        period = 2 * np.pi / max(beam.pulse.frequency for beam in self.beams)
        job = replace(self, forces_every=max(1, int(min(_FORCE_INTERVAL, period / 12) / time_step)))
        return [
            job,
            replace(job, name=f"{job.name}_reversed", sign=-1, energy_every=0, snapshots=()),
        ]

    @property
    def groups(self) -> list[tuple[Sequence[Source], float]]:
        """Sources that share profiles, with their frequency."""
        return [(beam.sources, beam.pulse.frequency) for beam in self.beams] or [(self.kicked, 0)]

    @property
    def sources(self) -> list[Source]:
        return [source for sources, _ in self.groups for source in sources]

    @property
    def profile_count(self) -> int:
        return sum(len(carrier_phases(sources)) for sources, _ in self.groups)

    def point_file(self, folder: Path) -> Path:
        return folder / POINTS / f"{self.name}.h5"

    def checkpoint_file(self, folder: Path) -> Path:
        return folder / CHECKPOINTS / f"{self.name}.h5"


def is_spoiled(record: Record, absorbs: bool) -> bool:
    """The absorber of format 1 ate the ground state's tail, which swamps a kick's response."""
    return absorbs and record.first_format == 1 and bool(record.kick)


class Evolution:
    def __init__(self, job: Job, propagator: SplitOperator, session: Session) -> None:
        self._job, self._propagator, self._session = job, propagator, session
        hamiltonian = propagator.hamiltonian
        self._grid, self._occupations = hamiltonian.grid, propagator.ground_levels.occupations
        profiles = [
            profile
            for sources, frequency in job.groups
            for profile in sample_profiles(
                sources, self._grid, hamiltonian.model.system.centre, frequency
            )
        ]
        self._fields = StepFields(propagator, profiles, job.measures_force)
        self._profiles = self._fields.profiles
        self._rows = np.zeros((job.steps + 1, row_length(len(profiles) * job.measures_force)))
        self._signals = np.zeros((job.steps + 1, len(self._profiles)))
        if job.beams:
            times = np.arange(job.steps + 1) * propagator.time_step
            self._signals = job.sign * beam_signals(job.beams, times)
        orbitals = len(self._occupations) * self._grid.team.layout.ensembles
        self._bytes = 16 * orbitals * self._grid.box.points  # of all ensembles' checkpoints
        self._log = session.log(speaks=self._grid.ranks.is_root)
        self._checkpoint = session.folder and job.checkpoint_file(session.folder)
        levels = float(propagator.ground_levels.energies.sum())
        self.record = Record(self._rows[:1], propagator.time_step, ground_levels=levels)
        watches_walls = job.beams and not propagator.absorbs
        self._walls = near_walls(self._grid) if watches_walls else None
        self._walls_every = max(1, round(_WALL_INTERVAL / propagator.time_step))

    def resume(self) -> bool:
        path, propagator = self._checkpoint, self._propagator
        if not (path and self._grid.ranks.on_root(lambda: is_whole(path))):
            return False
        if is_spoiled(record := load_checkpoint(path, propagator), propagator.absorbs):
            return False
        check_ground_levels(self._job.name, record.ground_levels, propagator.ground_levels)
        self.record = record
        self._rows[: record.steps + 1] = record.rows
        self._log.write(f"{self._job.name}: resumed at step {record.steps}")
        return True

    def start(self, orbitals: list[Array]) -> None:
        self._propagator.start(orbitals)
        if not self._job.beams:
            self._size_kick(self._profiles[self._job.kicked_profile])

    def _size_kick(self, profile: Profile) -> None:
        density, record = total(self._propagator.ground_densities), self.record
        rms, peak, record.deepest_potential = variation(self._grid, density, profile.potential)
        record.kick = self._job.kick or (min(_KICK_RMS / rms, _KICK_PEAK / peak) if rms else 1.0)

    def run(self) -> Record:
        job, propagator = self._job, self._propagator
        if not (propagator.step or job.beams):
            propagator.kick(self.record.kick * self._profiles[job.kicked_profile].potential)
        propagator.begin()
        first, saved_at, lap = propagator.step, perf_counter(), 0.0
        with self._log.progress(job.name, first, job.steps) as show_progress:
            while True:
                began = perf_counter()
                with stopwatch("time steps"):
                    stop, save = self._observe(saved_at, lap)
                self.record.seconds += perf_counter() - began
                if propagator.step == job.steps:
                    break
                if propagator.step > first and (stop or save):
                    self._save_checkpoint()
                    saved_at = perf_counter()
                    if stop:
                        raise Stopped(self._stop_reason(lap))
                began = perf_counter()
                with stopwatch("time steps"):
                    propagator.advance()
                lap = perf_counter() - began
                self.record.seconds += lap
                self.record.timed_steps += 1
                show_progress(propagator.step)
        self._finish()
        return self.record

    def _observe(self, saved_at: float, lap: float) -> Array:
        """Measure at this step and prepare the next; give whether to stop and whether to save."""
        step, job, record = self._propagator.step, self._job, self.record
        due = self._checkpoint and perf_counter() - saved_at > self._session.checkpoint_seconds
        votes = np.array([bool(self._own_stop_reason(lap)), bool(due)], dtype=float)
        self._rows[step], decisions = self._fields.update(step, self._signals[step], votes)
        self._check_norm(step)
        record.rows = self._rows[: step + 1]

        if job.energy_every and (step % job.energy_every == 0 or step == job.steps):
            record.energies[step] = self._propagator.energy(self._fields.densities)
        if job.forces_every and (step % job.forces_every == 0 or step == job.steps):
            with stopwatch("forces on the ions"):
                record.ion_forces[step] = self._propagator.ion_forces(self._fields.densities)
        if self._walls is not None and step and step % self._walls_every == 0:
            induced = self._fields.induced_density()
            record.at_walls = max(record.at_walls, self._grid.integrate(induced[self._walls]))
        if step in job.snapshots:
            induced = self._fields.induced_density()
            field = sum(
                s * p.field for s, p in zip(self._signals[step], self._profiles, strict=True)
            )
            whole = [self._grid.gather(part) for part in (induced, *(-induced * field))]
            if self._grid.ranks.is_root:
                record.snapshots[step] = np.array(whole)
        return decisions

    def _check_norm(self, step: int) -> None:
        gained = -self._rows[step, CHARGE] / self._occupations.sum()
        drift = max(gained, 0) if self._propagator.absorbs else abs(gained)
        lets_them_go = self._job.ionises and self._propagator.absorbs
        tolerance = _NORM_TOLERANCE_IF_IONISING if lets_them_go else NORM_TOLERANCE
        if not (np.isfinite(self._rows[step]).all() and drift < tolerance):
            what = (
                f"has drifted by {gained:.2g}" if np.isfinite(gained) else "is no longer a number"
            )
            raise ComputationError(
                f"the norm {what} at {step * self._propagator.time_step / FS:.4g} fs, so the "
                "propagation is unstable; take a quarter of propagation.time_step, or with an "
                'absorber propagation.method = "taylor"'
            )

    def _own_stop_reason(self, lap: float) -> str:
        return self._session.stop.reason(self._bytes, next_chance=lap)

    def _stop_reason(self, lap: float) -> str:
        return max(self._grid.ranks.all_gather(self._own_stop_reason(lap))) or "time is running out"

    def _save_checkpoint(self) -> None:
        if self._checkpoint:
            with stopwatch("files"), self._session.stop.writing(self._bytes):
                save_checkpoint(self._checkpoint, self._propagator, self.record)
            self._log.write(f"{self._job.name}: checkpoint at step {self.record.steps}", echo=False)

    def _finish(self) -> None:
        job, folder = self._job, self._session.folder

        def keep(folder: Path) -> None:
            save_point(job.point_file(folder), self.record)
            if not job.extendable:
                remove(job.checkpoint_file(folder))

        if folder:
            with stopwatch("files"):
                self._grid.ranks.on_root(lambda: keep(folder))
            if job.extendable:
                self._save_checkpoint()
        self._log.write(f"{job.name}: finished, {job.steps} steps")
