"""Work at displaced geometries: farmed out, and saved one by one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from ..aliases import Array
from ..ions.surface import Point, Surface
from ..kohn_sham.symmetry import Operation, Turning, slopes
from ..response.convergence import ConvergenceTarget
from ..run.ownership import POINTS
from ..run.results import Result
from ..timing import stopwatch
from .farm import JobFarm
from .files.arrays import load_arrays, save_arrays
from .geometry import solve_at
from .grid_run import RunContext

Found = dict[str, Array]
_KIND = "displacement"


@dataclass(frozen=True)
class Light:
    """It holds the light at which polarizabilities are computed."""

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

    def saved(self, folder: Path) -> Found | None:
        if not self.path(folder).exists():
            return None
        found, count = load_arrays(self.path(folder), _KIND), len(self.purpose)
        fits = len(found["purpose"]) >= count and np.allclose(
            found["purpose"][:count], self.purpose, 1e-6, 1e-12
        )
        return found if fits and np.allclose(found["positions"], self.positions, 0, 1e-6) else None


def displaced_atoms(
    positions: Array, moves: list[tuple[int, Array]], step: float, purpose: Array
) -> list[Displaced]:
    """Return the geometries with each move made forth, and back."""
    jobs = []
    for (number, (atom, direction)), sign in product(enumerate(moves, 1), (1, -1)):
        (moved := positions.copy())[atom] += sign * step * direction
        name = f"displacement_{number}_{'forth' if sign > 0 else 'back'}"
        jobs.append(Displaced(name, moved, purpose))
    return jobs


def central_slopes(
    group: list[Operation],
    moves: list[tuple[int, Array]],
    step: float,
    values: list[Array],
    turn: Turning,
) -> Array:
    """Return derivatives [atom, axis, ...] from the values at the `displaced_atoms`."""
    pairs = zip(values[::2], values[1::2], strict=True)
    return slopes(group, moves, [(forth - back) / (2 * step) for forth, back in pairs], turn)


def compute_all(
    jobs: Sequence[Displaced],
    measure: Callable[[Displaced, Point], Found],
    surface: Surface,
    run: RunContext,
    result: Result,
    *,
    wanted: slice = slice(None),
) -> list[Found] | None:
    """Return, on the root, what is measured at each; None on all ranks while some are another
    part's."""
    session, ranks = run.session, surface.hamiltonian.grid.ranks

    def work(number: int) -> Found:
        job = jobs[number]
        point = solve_at(surface, job.positions, session)
        arrays = measure(job, point) | {"positions": job.positions, "purpose": job.purpose}
        if folder := session.folder:
            with stopwatch("files"):
                ranks.on_root(lambda: save_arrays(job.path(folder), _KIND, arrays))
        session.log(ranks.is_root).write(f"{job.name}: finished, {number + 1} of {len(jobs)}")
        return arrays

    farm = JobFarm(
        [job.name for job in jobs], session, lambda n, folder: jobs[n].saved(folder), wanted
    )
    found = farm.complete(run.team, work, result)
    return None if farm.is_part else found
