"""What all tasks on the grid share: one ground state, then propagations farmed out to ensembles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...aliases import Array
from ...errors import ComputationError, InputError, Stopped
from ...kohn_sham.ground_state import GroundState, Levels
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.polynomials import STABILITY_LIMIT
from ...kohn_sham.propagation import Propagator, Stepping
from ...light.sources import Source
from ...parallel.farm import Harvest, dealt, farm
from ...parallel.layout import Layout, Team
from ...run.plan import Context, Notes, Outcome, Plan
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM, FS
from ..files.records import Record, load_checkpoint_record, load_point
from ..setup.box import round_down
from ..setup.light import source_positions
from ..setup.model import Setup, set_up
from ..setup.resources import choose_layout, choose_stepping, workload
from ..setup.schema import GridSettings
from .evolution import Evolution, Job, check_ground_levels, is_spoiled
from .ground import (
    GroundPlan,
    obtain_ground_state,
    plan_ground_state,
    report_ground_state,
    why_unconverged,
)
from .limits import warn_of_records

# Adds a task's own part to the result, from the records of those jobs that have one.
Report = Callable[[Result, Levels, dict[int, Record]], None]
# Work on the ground state itself, by all ranks.
Analysis = Callable[[Hamiltonian, GroundState, Session, Result], None]


class GridPlanner:
    """Settles the system at once, and the layout when the task has made its jobs."""

    def __init__(self, settings: GridSettings, context: Context, unused: Sequence[str]) -> None:
        self._propagation, self._absorber = settings.propagation, settings.absorber
        self._parallel, self.context = settings.parallel, context
        self.notes = notes = Notes(resolved=settings.model_dump())
        if ignored := [key for key in unused if settings.given(key)]:
            notes.warnings.append(f"this task does not use {', '.join(ignored)}")
        for key in unused:
            table, _, name = key.partition(".")
            (notes.resolved.get(table) or {} if name else notes.resolved).pop(name or table, None)
        layer = settings.absorber.width if settings.absorber and "absorber" not in unused else 0.0
        self.setup = set_up(settings.system, settings.grid, layer, context, notes)
        self.ground = plan_ground_state(settings.ground_state, context, notes)

    def stepping(self, sources: Sequence[Source] = (), frequency: float = 0.0) -> Stepping:
        """`sources` are the strongest of the run, and `frequency` is its highest."""
        tables = self._propagation, self._absorber
        return choose_stepping(*tables, self.setup, self.context, self.notes, sources, frequency)

    def finish(
        self,
        stepping: Stepping | None = None,
        jobs: Sequence[Job] = (),
        report: Report | None = None,
        analysis: Analysis | None = None,
    ) -> Plan:
        part, parts = self.context.share
        wanted = list(range(len(jobs)))[part - 1 :: parts]
        if jobs:
            names = "1 propagation" if len(jobs) == 1 else f"{len(jobs)} propagations"
            self.notes.show("work", f"{names} of {jobs[0].steps} steps")
        if parts > 1:
            self.notes.show("part", f"{part} of {parts}, with {len(wanted)} of them")
        work = workload(self.setup, stepping, jobs)
        layout = choose_layout(work, self._parallel, len(wanted), self.context, self.notes)
        kept = 8.0 * work.measured * sum(job.steps for job in jobs)
        self.context.require_memory(
            4 * kept, "its time series are too long; shorten the duration, or the scan"
        )
        run = GridRun(
            self.setup, self.ground, layout, stepping, list(jobs), wanted, report, analysis
        )
        return Plan(self.notes, run.execute, has_points=bool(jobs))


def _saved_record(job: Job, folder: Path | None, absorbs: bool) -> Record | None:
    """That of a job that needs no more steps."""
    if folder:
        for load, path in (
            (load_point, job.point_file(folder)),
            (load_checkpoint_record, job.checkpoint_file(folder)),
        ):
            if path.exists() and (record := load(path)).steps >= job.steps:
                return None if is_spoiled(record, absorbs) else record.until(job.steps)
    return None


@dataclass
class GridRun:
    setup: Setup
    ground: GroundPlan
    layout: Layout
    stepping: Stepping | None
    jobs: list[Job]
    wanted: list[int]
    report: Report | None
    analysis: Analysis | None
    _unfinished: dict[int, Record] = field(default_factory=dict)

    def execute(self, session: Session) -> Outcome:
        ranks, records = session.ranks, {}
        absorbs = bool(self.stepping and self.stepping.absorber)

        def find_pending() -> list[int]:
            saved = {
                index: _saved_record(job, session.folder, absorbs)
                for index, job in enumerate(self.jobs)
            }
            records.update({index: record for index, record in saved.items() if record})
            return [index for index in self.wanted if index not in records]

        pending = ranks.on_root(find_pending)
        names = [job.name for job in self.jobs]
        session.require_computing([names[index] for index in pending], len(names))
        team = Team(ranks, self.layout)
        with stopwatch("set-up"):
            hamiltonian = Hamiltonian(self.setup.model, team.as_one_ensemble())
        ground, stopped = obtain_ground_state(self.ground, hamiltonian, session)
        result, levels = (
            report_ground_state(hamiltonian, ground, with_density=not self.jobs),
            ground.levels,
        )
        result.geometry = self._geometry()
        if not levels.converged:
            return result, Stopped(stopped) if stopped else ComputationError(
                why_unconverged(levels, self.ground.convergence)
            )
        ranks.on_root(
            lambda: check_ground_levels({names[n]: r for n, r in records.items()}, levels)
        )
        if self.analysis:
            try:
                self.analysis(hamiltonian, ground, session, result)
            except (ComputationError, Stopped) as shortfall:
                return result, shortfall
        if not (self.stepping and self.report):
            return result, None
        if unstable := _instability(levels, self.stepping):
            return result, unstable

        harvest: Harvest[Record] = Harvest()
        if pending:
            with stopwatch("set-up"):
                propagator, orbitals = self._prepare(team, hamiltonian, ground, self.stepping)
            del ground, hamiltonian
            harvest = self._propagate(team, propagator, orbitals, pending, session)
        if ranks.is_root:
            records |= harvest.finished
            shown = records or (self._unfinished if len(self.jobs) == 1 else {})
            if steps := sum(record.timed_steps for record in shown.values()):
                result.summary["seconds_per_step"] = sum(r.seconds for r in shown.values()) / steps
            if shown and (len(self.jobs) == 1 or records):
                self.report(result, levels, dict(sorted(shown.items())))
            warn_of_records(result, levels, {names[n]: r for n, r in shown.items()}, absorbs)
            if len(self.wanted) < len(self.jobs) and len(records) < len(self.jobs):
                result.summary["status"] = "part"
        return result, ranks.broadcast(harvest.shortfall(names, result.summary))

    def _prepare(
        self, team: Team, solved: Hamiltonian, ground: GroundState, stepping: Stepping
    ) -> tuple[Propagator, list[Array]]:
        """This ensemble's propagator, and its orbitals in a list that the last job empties."""
        hamiltonian = solved
        if self.layout.ensembles > 1:
            hamiltonian = Hamiltonian(self.setup.model, team)
            orbitals = hamiltonian.space.take_over(
                solved.space, ground.orbitals, len(ground.levels.energies)
            )
            ground = GroundState(ground.levels, orbitals, ground.potential)
        return Propagator(hamiltonian, ground, stepping), [ground.orbitals]

    def _propagate(
        self,
        team: Team,
        propagator: Propagator,
        orbitals: list[Array],
        pending: list[int],
        session: Session,
    ) -> Harvest[Record]:
        def work(index: int) -> Record:
            with stopwatch("set-up"):
                evolution = Evolution(self.jobs[index], propagator, session)
                try:
                    state = evolution.resume() or evolution.start(orbitals[0])
                except InputError as damaged:
                    raise ComputationError(str(damaged)) from None
            if index == dealt(team, pending)[-1]:
                orbitals.clear()
            self._unfinished = {index: evolution.record}
            with np.errstate(all="ignore"):  # the norm's check reports overflow
                return evolution.run(state)

        return farm(team, pending, work)

    def _geometry(self) -> dict[str, Array]:
        box = self.setup.model.box
        return {
            "first_point_A": np.array([box.axis(index)[0] for index in range(3)]) / ANGSTROM,
            "spacing_A": np.array(box.spacing / ANGSTROM),
            "centre_A": self.setup.model.system.centre / ANGSTROM,
            "atomic_numbers": self.setup.numbers,
            "positions_A": self.setup.positions,
            "sources_A": source_positions(self.jobs[0].sources if self.jobs else []) / ANGSTROM,
        }


def _instability(levels: Levels, stepping: Stepping) -> ComputationError | None:
    """Planning knows only the kinetic energy's part in the limit; a hard potential can lower it."""
    limit = STABILITY_LIMIT / (levels.highest - levels.energies[0])
    if stepping.time_step <= limit:
        return None
    return ComputationError(
        f"this system's own stability limit is {round_down(limit / FS, 3):g} fs; set propagation."
        "time_step below that and run with --overwrite, which keeps the ground state"
    )
