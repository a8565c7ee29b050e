"""A map as the course of a task: solves are added until it is good enough everywhere."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from ..aliases import Array
from ..errors import TdksError
from ..grid.box import Box
from ..grid.lattice import Lattice
from ..imaging.imager import Imager
from ..imaging.nodes import LatticeDensity
from ..imaging.scanning import MOST_NODES, Scanning
from ..imaging.values import MapValues, magnitudes, sizes
from ..kohn_sham.states import Levels
from ..parallel.farm import farm
from ..response.lanczos import Lanczos
from ..response.line_shapes import LineShape
from ..run.results import Result
from ..run.session import Session
from ..timing import stopwatch
from .grid_run import RunContext
from .map_refinement import MapRefinement, NodeSolve, saved_potentials, solve_name
from .solves import Solution, solve

T = TypeVar("T")
_POSITIONS_A_TURN = 2000  # between two looks at the clock


@dataclass(frozen=True)
class MapSolver:
    scanning: Scanning
    frequencies: Array
    shape: LineShape
    tolerance: float
    max_iterations: int
    max_solves: int
    report: Callable[[Result, Levels, Imager, Array], None] | None  # given all points' values
    gives_force: bool = True
    is_exact_afar: bool = False  # uniform light is solved for, however weak the far positions are

    def memory(self, box: Box) -> tuple[float, float]:
        """Bytes on each rank, and more on the root."""
        scanning = self.scanning
        nodes = min(box.lengths.prod() / max(scanning.spacing, box.spacing) ** 3, MOST_NODES)
        points = len(scanning.scenes) * len(scanning.places.positions) * len(self.frequencies)
        samples = 900 if scanning.scenes[0].has_metal else 5 * len(scanning.places.sample)
        return 3000 * nodes, 8 * (samples + 1000) * nodes + 700.0 * points

    def prepare(self, session: Session) -> None:
        pass

    def follow(self, stage: RunContext, result: Result) -> TdksError | None:
        with stopwatch("set-up"):
            lanczos = Lanczos(*stage.hand_over())
        refinement, imager, values = self.converge(lanczos, stage, result)

        def close() -> None:
            with stopwatch("map"):
                refinement.summarise(result, imager, values)
                assert self.report
                self.report(result, stage.levels, imager, values)
            result.summary["seconds_response"] = stage.seconds()

        stage.session.ranks.on_root(close)
        return None

    def converge(
        self, lanczos: Lanczos, stage: RunContext, result: Result
    ) -> tuple[MapRefinement, Imager, Array]:
        """The refinement and the values at all points are the root's."""
        session, team = stage.session, stage.team
        ranks, levels = session.ranks, stage.levels
        with stopwatch("map"):
            nodes = self._nodes(lanczos, session)
            refinement = MapRefinement(self, session, levels, team.layout.ensembles)
            ranks.on_root(partial(refinement.begin, nodes, lanczos.mirrors))

        def run(job: NodeSolve) -> Solution:
            return solve(job, lanczos, session, self.max_iterations, keeps_checkpoint=False)

        while True:
            with stopwatch("map"):
                imager, sample, frequencies = ranks.on_root(refinement.question)
                seen = MapValues.joined(
                    shared_out(
                        partial(imager.evaluate, frequencies=frequencies, keeps=1),
                        session,
                        sample,
                    )
                )
                jobs = ranks.on_root(partial(refinement.advise, seen))
                if not jobs:
                    values = self._everywhere(imager, session)
                    if ranks.on_root(partial(refinement.accepts, values)):
                        return refinement, imager, values
            outcome = farm(team, [*jobs], lambda number, jobs=jobs: run(jobs[number]))  # type: ignore[misc]
            names = [*map(solve_name, range(1 + max(jobs, default=0)))]
            if shortfall := ranks.broadcast(outcome.shortfall(names, result.summary)):
                raise shortfall
            ranks.on_root(partial(refinement.take, outcome.finished))

    def _everywhere(self, imager: Imager, session: Session) -> Array:
        def compute(positions: Array) -> Array:
            parts = shared_out(
                partial(imager.evaluate, frequencies=self.frequencies), session, positions
            )
            return MapValues.joined(parts).values

        def is_close(values: Array, errors: Array) -> bool:
            return bool((magnitudes(errors) / sizes(values)).max() < 0.4 * self.tolerance)

        return self.scanning.places.cover(compute, is_close, session.ranks)

    def _nodes(self, lanczos: Lanczos, session: Session) -> LatticeDensity:
        """Those of the saved solves, if they are fine enough."""
        grid, ranks = lanczos.hamiltonian.grid, session.ranks
        nodes = self.scanning.nodes(grid, lanczos.density, lanczos.levels, self.tolerance)
        shape = ranks.broadcast(nodes.lattice.shape)
        saved = ranks.on_root(lambda: saved_potentials(session.folder).shape[1:])
        lattice = Lattice(grid.box, saved if min(np.divide(saved, shape)) > 0.85 else shape)
        return LatticeDensity(lattice, ranks.broadcast(lattice.electrons(lanczos.density, grid)))


def shared_out(compute: Callable[[Array], T], session: Session, positions: Array) -> list[T]:
    """All ranks share the positions. The root gets all that they compute, in order."""
    ranks, parts = session.ranks, []
    for turn in np.array_split(positions, 1 + len(positions) // (_POSITIONS_A_TURN * ranks.size)):
        session.check_stop()
        parts += ranks.gather(own := compute(np.array_split(turn, ranks.size)[ranks.rank]))
    return parts or [own]
