"""What all tasks on the grid share: one ground state, then work that is farmed out to ensembles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ...aliases import Array
from ...errors import ComputationError, InputError, Stopped
from ...kohn_sham.ground_state import GroundState, Levels
from ...kohn_sham.hamiltonian import Hamiltonian
from ...parallel.farm import Harvest, dealt, farm
from ...parallel.layout import Layout, Team
from ...run.plan import Outcome
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM
from ..setup.light import source_positions
from ..setup.model import Setup
from .ground import GroundPlan, obtain_ground_state, report_ground_state, why_unconverged

Found = dict[int, Any]  # what each job has come to, by its number
# Adds a task's own part to the result.
Report = Callable[[Result, Levels, Found], None]
# Work on the ground state itself, by all ranks.
Analysis = Callable[[Hamiltonian, GroundState, Session, Result], None]


class Work(Protocol):
    """Jobs of one kind, each with a `name` and its `sources`."""

    @property
    def jobs(self) -> Sequence[Any]: ...

    def saved(self, job: Any, folder: Path) -> Any:
        """What the job comes to, if the folder has all of that."""

    def check(self, levels: Levels, found: Found, /) -> None:
        """Raise if the ground state rules the work out."""

    def worker(
        self, hamiltonian: Hamiltonian, ground: GroundState, session: Session
    ) -> Callable[[Any, bool], Any]:
        """What does a job, and is told whether that is the ensemble's last."""

    def unfinished(self) -> Found:
        """What can be shown although no job has finished."""

    def summarise(
        self, result: Result, levels: Levels, found: Found, seconds: float, /
    ) -> None: ...


def _time_without_files() -> float:
    return perf_counter() - sum(t for (_, name), t in stopwatch.seconds.items() if name == "files")


@dataclass
class GridRun:
    setup: Setup
    ground: GroundPlan
    layout: Layout
    work: Work | None
    wanted: list[int]  # of its jobs
    report: Report | None
    analysis: Analysis | None

    def execute(self, session: Session) -> Outcome:
        ranks, work = session.ranks, self.work
        jobs = work.jobs if work else []
        found: Found = {}

        def find_pending() -> list[int]:
            for index, job in enumerate(jobs):
                if work and session.folder and (saved := work.saved(job, session.folder)):
                    found[index] = saved
            return [index for index in self.wanted if index not in found]

        pending, names = ranks.on_root(find_pending), [job.name for job in jobs]
        session.require_computing([names[index] for index in pending], len(names))
        team = Team(ranks, self.layout)
        with stopwatch("set-up"):
            hamiltonian = Hamiltonian(self.setup.model, team.as_one_ensemble())
        ground, stopped = obtain_ground_state(self.ground, hamiltonian, session)
        result, levels = report_ground_state(hamiltonian, ground, not jobs), ground.levels
        result.geometry, began = self._geometry(jobs), _time_without_files()
        if not levels.converged:
            why = why_unconverged(levels, self.ground.convergence)
            return result, Stopped(stopped) if stopped else ComputationError(why)
        try:
            ranks.on_root(lambda: work.check(levels, found) if work else None)
            if self.analysis:
                with stopwatch("analysis"):
                    self.analysis(hamiltonian, ground, session, result)
        except (ComputationError, Stopped) as shortfall:
            return result, shortfall
        if not (work and self.report):
            return result, None

        harvest: Harvest[Any] = Harvest()
        if pending:
            with stopwatch("set-up"):
                worker = work.worker(*self._for_ensemble(team, hamiltonian, ground), session)
            del ground, hamiltonian

            def do(index: int) -> Any:
                try:
                    return worker(jobs[index], index == dealt(team, pending)[-1])
                except InputError as damaged:
                    raise ComputationError(str(damaged)) from None

            harvest = farm(team, pending, do)
        if ranks.is_root:
            found |= harvest.finished
            if shown := dict(sorted((found or work.unfinished()).items())):
                self.report(result, levels, shown)
            work.summarise(result, levels, shown, _time_without_files() - began)
            if len(self.wanted) < len(jobs) and len(found) < len(jobs):
                result.summary["status"] = "part"
        return result, ranks.broadcast(harvest.shortfall(names, result.summary))

    def _for_ensemble(
        self, team: Team, solved: Hamiltonian, ground: GroundState
    ) -> tuple[Hamiltonian, GroundState]:
        if self.layout.ensembles == 1:
            return solved, ground
        own = Hamiltonian(self.setup.model, team)
        orbitals = own.space.take_over(solved.space, ground.orbitals, len(ground.levels.energies))
        return own, GroundState(ground.levels, orbitals, ground.potential)

    def _geometry(self, jobs: Sequence[Any]) -> dict[str, Array]:
        box = self.setup.model.box
        return {
            "first_point_A": np.array([box.axis(index)[0] for index in range(3)]) / ANGSTROM,
            "spacing_A": np.array(box.spacing / ANGSTROM),
            "centre_A": self.setup.model.system.centre / ANGSTROM,
            "atomic_numbers": self.setup.numbers,
            "positions_A": self.setup.positions,
            "sources_A": source_positions(jobs[0].sources if jobs else []) / ANGSTROM,
        }
