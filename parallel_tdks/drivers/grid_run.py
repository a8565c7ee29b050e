"""What all tasks on the grid share: one ground state, then work that is farmed out to ensembles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ..aliases import Array
from ..errors import ComputationError, Stopped, TdksError
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.states import GroundState, Levels, follow_ground_state
from ..parallel.layout import Layout, Team
from ..parallel.ranges import add_across
from ..reports.ground_state import report_ground_state
from ..run.plan import Outcome
from ..run.results import Result
from ..run.session import Session
from ..timing import stopwatch
from ..units import ANGSTROM
from .farm import JobFarm
from .ground import GroundPlan, obtain_ground_state, why_unconverged
from .setup import Setup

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
        """Return what the job comes to, if the folder has all of that."""

    def check(self, levels: Levels, found: Found, /) -> None:
        """Raise if the ground state rules the work out."""

    def worker(
        self, hamiltonian: Hamiltonian, ground: GroundState, session: Session
    ) -> Callable[[Any, bool], Any]:
        """Return a function that does a job, and is told whether that is the ensemble's last."""

    def unfinished(self) -> Found:
        """Return what can be shown although no job has finished."""

    def summarise(
        self, result: Result, levels: Levels, found: Found, seconds: float, /
    ) -> None: ...


def _time_without_files() -> float:
    return perf_counter() - sum(t for (_, name), t in stopwatch.seconds.items() if name == "files")


class RunContext:
    """It holds what a task's driver starts from. All ranks have one."""

    def __init__(
        self, team: Team, session: Session, hamiltonian: Hamiltonian, ground: GroundState
    ) -> None:
        self.team, self.session, self.levels = team, session, ground.levels
        self._solved, self._began = [(hamiltonian, ground)], _time_without_files()

    def hand_over(self) -> tuple[Hamiltonian, GroundState]:
        """Return the Hamiltonian and the ground state of this rank's ensemble, once.

        The run keeps no copy of the orbitals.
        """
        solved, ground = self._solved.pop()
        if self.team.layout.ensembles == 1:
            return solved, ground
        of_ensemble = Hamiltonian(solved.model, self.team)
        folded, grid = of_ensemble.folded(ground.mirrors), of_ensemble.grid
        potentials = np.zeros((len(ground.potentials), *grid.shape))
        add_across(
            solved.grid.ranks,
            np.moveaxis(ground.potentials, 1, -1),
            [*pairwise(solved.grid.edges)],
            np.moveaxis(potentials, 1, -1),
            solved.grid.ranks.all_gather((grid.planes.start, grid.planes.stop)),
        )
        orbitals = [each.handed_to(folded) for each in ground.orbitals]
        ground = GroundState(ground.levels, orbitals, potentials)
        follow_ground_state(of_ensemble, ground)
        return of_ensemble, ground

    def seconds(self) -> float:
        """Since the ground state, without files."""
        return _time_without_files() - self._began


class Driver:
    """A driver does a task's work after the ground state, on all ranks."""

    def prepare(self, session: Session) -> None:
        """Do what must come before the ground state."""

    def follow(self, run: RunContext, result: Result) -> TdksError | None:
        """Add to the root's result, and return why it falls short, if it does."""
        raise NotImplementedError


@dataclass
class Farming(Driver):
    """The driver of jobs that are known beforehand."""

    work: Work
    share: slice  # of its jobs
    report: Report

    def prepare(self, session: Session) -> None:
        work, names = self.work, [job.name for job in self.work.jobs]
        self._farm = JobFarm(
            names, session, lambda n, folder: work.saved(work.jobs[n], folder), self.share
        )

    def follow(self, run: RunContext, result: Result) -> TdksError | None:
        work, jobs, shortfall = self.work, self._farm, None
        run.session.ranks.on_root(lambda: work.check(run.levels, jobs.found))
        if jobs.pending:
            with stopwatch("set-up"):
                worker = work.worker(*run.hand_over(), run.session)
            shortfall = jobs.run(run.team, lambda n, is_last: worker(work.jobs[n], is_last), result)
        if run.session.ranks.is_root:
            if shown := jobs.found or work.unfinished():
                self.report(result, run.levels, shown)
            work.summarise(result, run.levels, shown, run.seconds())
            if jobs.is_part:
                result.summary["status"] = "part"
        return shortfall


@dataclass
class GridRun:
    setup: Setup
    ground: GroundPlan
    layout: Layout
    driver: Driver | None
    analysis: Analysis | None
    sources: Array  # where the dipoles are

    def execute(self, session: Session) -> Outcome:
        if self.driver:
            self.driver.prepare(session)
        team = Team(session.ranks, self.layout)
        with stopwatch("set-up"):
            hamiltonian = Hamiltonian(self.setup.model, team.as_one_ensemble())
        ground, stopped = obtain_ground_state(self.ground, hamiltonian, session)
        result = report_ground_state(hamiltonian, ground, not self.driver)
        result.geometry = geometry_of(self.setup, self.sources)
        run = RunContext(team, session, hamiltonian, ground)
        if session.starts_again(result):
            return result, None
        if not ground.levels.converged:
            why = why_unconverged(ground.levels, self.ground.convergence)
            return result, Stopped(stopped) if stopped else ComputationError(why)
        try:
            if self.analysis:
                with stopwatch("analysis"):
                    self.analysis(hamiltonian, ground, session, result)
            del hamiltonian, ground
            if session.starts_again(result):
                return result, None
            return result, self.driver.follow(run, result) if self.driver else None
        except (ComputationError, Stopped) as shortfall:
            return result, shortfall


def geometry_of(setup: Setup, sources: Array | None = None) -> dict[str, Array]:
    box, system = setup.model.box, setup.model.system
    charges = setup.structure.charges if setup.structure else None
    return {
        "first_point_A": np.array([box.axis(index)[0] for index in range(3)]) / ANGSTROM,
        "spacing_A": np.array(box.spacing / ANGSTROM),
        "centre_A": system.centre / ANGSTROM,
        "jellium_radius_A": np.array(getattr(system, "radius", 0) / ANGSTROM),
        "atomic_numbers": setup.numbers,
        "masses_u": setup.masses,
        "positions_A": setup.positions,
        "sources_A": np.zeros((0, 3)) if sources is None else sources / ANGSTROM,
        **({} if charges is None else {"initial_charges": charges}),
    }
