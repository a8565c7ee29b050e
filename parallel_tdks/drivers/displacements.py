"""Work at displaced geometries: farmed out, and saved one by one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..aliases import Array
from ..ions.surface import Point, Surface
from ..parallel.farm import farm
from ..response.convergence import ConvergenceTarget
from ..run.folder import POINTS
from ..run.results import Result
from ..timing import stopwatch
from .files.arrays import load_arrays, save_arrays
from .geometry import solve_at
from .grid_run import RunContext

Found = dict[str, Array]
_KIND = "displacement"


@dataclass(frozen=True)
class Light:
    """For polarizabilities."""

    target: ConvergenceTarget
    max_iterations: int


@dataclass(frozen=True)
class Displaced:
    name: str
    positions: Array
    purpose: Array  # numbers that saved work must begin with, to be of use
    share: tuple[int, int] = (0, 1)  # which of how many jobs at this geometry

    def path(self, folder: Path) -> Path:
        return folder / POINTS / f"{self.name}.h5"

    def saved(self, folder: Path | None) -> Found | None:
        if not (folder and self.path(folder).exists()):
            return None
        found, count = load_arrays(self.path(folder), _KIND), len(self.purpose)
        fits = len(found["purpose"]) >= count and np.allclose(
            found["purpose"][:count], self.purpose, 1e-6, 1e-12
        )
        return found if fits and np.allclose(found["positions"], self.positions, 0, 1e-6) else None


def compute_all(
    jobs: Sequence[Displaced],
    wanted: slice,
    measure: Callable[[Displaced, Point], Found],
    surface: Surface,
    stage: RunContext,
    result: Result,
) -> list[Found] | None:
    """On the root, what is measured at each; None on all ranks while some are another part's."""
    session, own = stage.session, surface.hamiltonian.grid.ranks
    found: dict[int, Found] = {}
    log, names = session.log(speaks=own.is_root), [job.name for job in jobs]

    def missing() -> list[int]:
        found.update(
            {n: saved for n, job in enumerate(jobs) if (saved := job.saved(session.folder))}
        )
        return [n for n in range(len(jobs)) if n not in found]

    def work(number: int) -> Found:
        job = jobs[number]
        point = solve_at(surface, job.positions, session)
        arrays = measure(job, point) | {"positions": job.positions, "purpose": job.purpose}
        if folder := session.folder:
            with stopwatch("files"):
                own.on_root(lambda: save_arrays(job.path(folder), _KIND, arrays))
        log.write(f"{job.name}: finished, {number + 1} of {len(jobs)}")
        return arrays

    pending = session.ranks.on_root(missing)
    mine = [n for n in range(len(jobs))[wanted] if n in pending]
    session.require_computing([names[n] for n in mine], len(jobs))
    outcome = farm(stage.team, mine, work)
    if shortfall := session.ranks.broadcast(outcome.shortfall(names, result.summary)):
        raise shortfall
    return (
        [arrays for _, arrays in sorted((found | outcome.finished).items())]
        if mine == pending
        else None
    )
