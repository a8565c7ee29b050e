"""Propagations in time as the work of a task."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import ComputationError
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.spin import total
from ..kohn_sham.states import GroundState, Levels
from ..real_time.ehrenfest import Ehrenfest
from ..real_time.propagation import SplitOperator
from ..real_time.record import Record
from ..real_time.reduced_metal import ReducedMetal, reduce_metal
from ..real_time.steppers import Stepping
from ..reports.limits import check_ground_levels, warn_of_records
from ..rounding import round_down
from ..run.corrections import Doubt
from ..run.results import Result, add_doubt
from ..run.session import Session
from ..timing import stopwatch
from ..units import FS
from .evolution import Evolution
from .files.records import load_checkpoint_record, load_point
from .jobs import Job
from .watch import UNSTABLE


class _Supplies:
    """It makes what a job needs, unless the job before had the same."""

    def __init__(self, hamiltonian: Hamiltonian, ground: GroundState, stepping: Stepping) -> None:
        self.ground, self._hamiltonian, self._stepping = ground, hamiltonian, stepping
        self._propagators: dict[int, SplitOperator] = {}
        self._metals: dict[str, ReducedMetal] = {}

    def propagator(self, job: Job) -> SplitOperator:
        if job.ions or job.mirrors not in self._propagators:
            self._propagators.clear()
            arguments = self._hamiltonian, self.ground, self._stepping, job.mirrors
            self._propagators[job.mirrors] = (
                Ehrenfest(*arguments, job.ions) if job.ions else SplitOperator(*arguments)
            )
        return self._propagators[job.mirrors]

    def metal(self, job: Job) -> ReducedMetal | None:
        if not (metal := job.metal):
            return None
        if (
            key := repr([metal.position, metal.label, job.ionises, [s for s, _ in job.groups]])
        ) not in self._metals:
            grid, density = (
                self._hamiltonian.grid,
                total(self._propagators[job.mirrors].ground_densities),
            )
            nodes = metal.nodes(grid, density, job.ionises)
            self._metals = {key: grid.ranks.on_root(lambda: reduce_metal(metal, nodes, job.groups))}
        return self._metals[key]


@dataclass
class Propagations:
    jobs: list[Job]
    stepping: Stepping
    _begun: list[Evolution] = field(default_factory=list)

    @property
    def absorbs(self) -> bool:
        return self.stepping.absorber is not None

    def saved(self, job: Job, folder: Path) -> Record | None:
        for load, path in (
            (load_point, job.point_file(folder)),
            (load_checkpoint_record, job.checkpoint_file(folder)),
        ):
            if path.exists() and (record := load(path)).steps >= job.steps:
                if job.energy_every and not job.extendable and job.steps not in record.energies:
                    return None  # Its balance needs the energy at its new end.
                return record.until(job.steps)
        return None

    def check(self, levels: Levels, found: dict[int, Record]) -> None:
        for index, record in found.items():
            check_ground_levels(self.jobs[index].name, record.ground_levels, levels)
        # Planning knows only the kinetic energy's part in the limit; a hard potential lowers it.
        limit = self.stepping.propagator.longest_step(levels.highest - levels.energies[0])
        if limit < self.stepping.time_step:
            raise ComputationError(
                f"this system's own stability limit is {round_down(limit / FS, 3):g} fs; set "
                "propagation.time_step below that and run with --overwrite, which keeps the "
                "ground state"
            )

    def worker(
        self, hamiltonian: Hamiltonian, ground: GroundState, session: Session
    ) -> Callable[[Job, bool], Record]:
        return partial(self._work, _Supplies(hamiltonian, ground, self.stepping), session)

    def _work(self, supplies: _Supplies, session: Session, job: Job, is_last: bool) -> Record:
        with stopwatch("set-up"):
            self._begun.clear()
            self._begun.append(evolution := Evolution(job, supplies.propagator(job), session))
            if not evolution.resume():
                evolution.start(supplies.metal(job))
        if is_last:
            del supplies.ground
        with np.errstate(all="ignore"):  # the norm's check reports overflow
            return evolution.run()

    def unfinished(self) -> dict[int, Record]:
        return {0: self._begun[0].record} if self._begun and len(self.jobs) == 1 else {}

    def summarise(self, result: Result, levels: Levels, found: dict[int, Record], _: float) -> None:
        if steps := sum(record.timed_steps for record in found.values()):
            result.summary["seconds_per_step"] = sum(r.seconds for r in found.values()) / steps
        if any(UNSTABLE in why for why in result.summary.get("failures", {}).values()):
            add_doubt(result, Doubt("time_step", UNSTABLE, "", factor=0.5))
        warn_of_records(
            result,
            {self.jobs[n].name: r for n, r in found.items()},
            self.absorbs,
            levels.occupations.sum(),
        )
