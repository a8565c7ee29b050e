"""Propagations in time as the work of a task."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import ComputationError
from ..inputs.box import round_down
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.propagation import SplitOperator, Stepping
from ..kohn_sham.states import GroundState, Levels
from ..run.results import Result
from ..run.session import Session
from ..timing import stopwatch
from ..units import FS
from .evolution import Evolution, Job, is_spoiled
from .files.records import Record, load_checkpoint_record, load_point
from .limits import check_ground_levels, warn_of_records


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
                return None if is_spoiled(record, self.absorbs) else record.until(job.steps)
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
        propagator, orbitals = SplitOperator(hamiltonian, ground, self.stepping), [ground.orbitals]

        def work(job: Job, is_last: bool) -> Record:
            with stopwatch("set-up"):
                self._begun[:] = [evolution := Evolution(job, propagator, session)]
                if not evolution.resume():
                    evolution.start(orbitals[0])
            if is_last:
                orbitals.clear()
            with np.errstate(all="ignore"):  # the norm's check reports overflow
                return evolution.run()

        return work

    def unfinished(self) -> dict[int, Record]:
        return {0: self._begun[0].record} if self._begun and len(self.jobs) == 1 else {}

    def summarise(self, result: Result, levels: Levels, found: dict[int, Record], _: float) -> None:
        if steps := sum(record.timed_steps for record in found.values()):
            result.summary["seconds_per_step"] = sum(r.seconds for r in found.values()) / steps
        warn_of_records(
            result,
            {self.jobs[n].name: r for n, r in found.items()},
            self.absorbs,
            levels.occupations.sum(),
        )
