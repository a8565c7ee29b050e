"""The driver of a map: it adds solves, and saves them, until the map is accurate everywhere."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid.box import Box
from ..grid.lattice import Lattice
from ..imaging.basis import BasisTarget, GreedyBasis
from ..imaging.imager import POTENTIAL, Imager
from ..imaging.nodes import LatticeDensity
from ..imaging.positions import ScanPositions
from ..imaging.refinement import MapRefinement, MapTarget
from ..imaging.scanning import MOST_NODES, Scanning
from ..imaging.values import MapValues, as_numbers, magnitudes, sizes
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.states import Levels
from ..reports.junction import report_junction
from ..reports.limits import NOTICEABLE, check_ground_levels
from ..response.lanczos import Lanczos, Probe
from ..response.tolerance import unresolved_torque
from ..run.file_sets import remove
from ..run.ownership import CHECKPOINTS, POINTS
from ..run.results import Result
from ..run.session import Session
from ..timing import stopwatch
from .farm import JobFarm
from .files.arrays import load_arrays, save_arrays
from .grid_run import Driver, RunContext
from .hybrid_response import lanczos_for
from .solves import Kept, Solution, saved_solution, solve

_POTENTIALS = f"{POINTS}/potentials.h5"
_ANNOUNCED = 60  # positions
_CONTINUED = 10  # The first solves weigh most, and keep their vectors in case they are tightened.


@dataclass(frozen=True)
class BasisSolve:
    number: int
    lattice: Lattice
    potentials: Array  # the one that drives it, then others that are watched
    target: BasisTarget
    keeps_densities = True

    @property
    def name(self) -> str:
        return _name(self.number)

    def probe(self, hamiltonian: Hamiltonian) -> Probe:
        grid = hamiltonian.grid
        sums = partial(self.lattice.sums, grid=grid)
        return Probe(
            self.lattice.interpolate(self.potentials[0], grid),
            lambda density: self.potentials @ sums(density),
            lambda density: grid.integrate_sums(sums(density)),
            lambda charges: charges @ self.potentials.T,
        )


class ConvergedMap(NamedTuple):
    """Only the imager is whole on ranks other than the root."""

    imager: Imager
    values: Array  # [position, scene, frequency]
    refinement: MapRefinement


def cover_scan(
    places: ScanPositions,
    evaluate: Callable[[Array], Array],
    excess: Callable[[Array, Array], float],
    session: Session,
) -> Array:
    """All ranks share the positions that must be computed; see `ScanPositions.cover`."""

    def compute(positions: Array) -> Array:
        if len(positions) >= _ANNOUNCED:
            session.log().write(
                f"map: computing {len(positions):,} of {len(places.positions):,} positions"
            )
        return np.concatenate(session.share_out(evaluate, positions, "map"))

    return places.cover(compute, excess, session.ranks)


def _name(number: int) -> str:
    return f"potential_{number + 1}"


def _saved_potentials(folder: Path | None) -> Array:
    if folder and (folder / _POTENTIALS).exists():
        return load_arrays(folder / _POTENTIALS, "potentials")["potentials"]
    return np.zeros((0, 0, 0, 0))


def _save_potentials(refinement: MapRefinement, folder: Path | None) -> None:
    if folder:
        for number in refinement.unsolved:  # what is saved there belongs to another lattice
            for place in (POINTS, CHECKPOINTS):
                remove(folder / place / f"{_name(number)}.h5")
        cubes = refinement.basis.potentials.reshape(-1, *refinement.basis.nodes.lattice.shape)
        save_arrays(folder / _POTENTIALS, "potentials", {"potentials": cubes})


def _record(refinement: MapRefinement, solutions: dict[int, Solution], levels: Levels) -> None:
    for number, solution in solutions.items():
        check_ground_levels(_name(number), solution.chain.ground_levels, levels)
        refinement.record(number, solution.chain, solution.modes, solution.error)


@dataclass(frozen=True)
class MapSolver(Driver):
    scanning: Scanning
    target: MapTarget
    max_iterations: int
    max_solves: int
    report: Callable[[Result, Levels, Imager, Array], None] | None  # given all points' values
    is_exact_afar: bool = False  # uniform light is solved for, however weak the far positions are

    def memory(self, box: Box) -> tuple[float, float]:
        """Return the bytes on each rank, and the further ones on the root."""
        scanning = self.scanning
        nodes = min(box.lengths.prod() / max(scanning.spacing, box.spacing) ** 3, MOST_NODES)
        points = (
            len(scanning.scenes) * len(scanning.places.positions) * len(self.target.frequencies)
        )
        samples = 900 if scanning.scenes[0].environment else 5 * len(scanning.places.sample)
        return 3000 * nodes, 8 * (samples + 1000) * nodes + 1200.0 * points

    def follow(self, run: RunContext, result: Result) -> None:
        with stopwatch("set-up"):
            window = self.target.frequencies.max(), self.target.shape.width
            lanczos = lanczos_for(*run.hand_over(), *window, run.session)
        imager, values, _ = self.converge(lanczos, run, result)
        assert self.report
        with stopwatch("map"):
            run.session.ranks.on_root(partial(self.report, result, run.levels, imager, values))
        result.summary["seconds_response"] = run.seconds()

    def converge(self, lanczos: Lanczos, run: RunContext, result: Result) -> ConvergedMap:
        session, ranks, kept = run.session, run.session.ranks, Kept()
        with stopwatch("map"):
            nodes = self._nodes(lanczos, session)
            refinement = ranks.kept_on_root(partial(self._begin, nodes, lanczos.mirrors, run))
        while True:
            with stopwatch("map"):
                imager, positions, frequencies = ranks.on_root(lambda: refinement.training_set())
                evaluate = partial(imager.evaluate, frequencies=frequencies, keeps=POTENTIAL)
                trained = MapValues.joined(session.share_out(evaluate, positions))
                jobs = ranks.on_root(partial(self._next_solves, refinement, trained, run))
                if not jobs:
                    values = self._everywhere(imager, session)
                    if ranks.on_root(partial(MapRefinement.accepts, refinement, values)):
                        ranks.on_root(partial(self._summarise, refinement, imager, values, result))
                        return ConvergedMap(imager, values, refinement)
            work = partial(self._solve, jobs, lanczos, session, kept)
            solutions = JobFarm[Solution]([job.name for job in jobs], session).complete(
                run.team, work, result
            )
            by_number = {
                job.number: solution for job, solution in zip(jobs, solutions, strict=False)
            }
            ranks.on_root(partial(_record, refinement, by_number, run.levels))

    def _solve(
        self, jobs: list[BasisSolve], lanczos: Lanczos, session: Session, kept: Kept, n: int
    ) -> Solution:
        is_leading = jobs[n].number < _CONTINUED
        return solve(jobs[n], lanczos, session, self.max_iterations, is_leading, kept)

    def _nodes(self, lanczos: Lanczos, session: Session) -> LatticeDensity:
        """Take the lattice of the saved solves, if it is fine enough."""
        grid, ranks = lanczos.hamiltonian.grid, session.ranks
        nodes = self.scanning.nodes(grid, lanczos.density, lanczos.levels, self.target.tolerance)
        shape = ranks.broadcast(nodes.lattice.shape)
        saved = ranks.on_root(lambda: _saved_potentials(session.folder).shape[1:])
        lattice = Lattice(grid.box, saved if min(np.divide(saved, shape)) > 0.85 else shape)
        return LatticeDensity(lattice, ranks.broadcast(lattice.electrons(lanczos.density, grid)))

    def _begin(self, nodes: LatticeDensity, mirrors: int, run: RunContext) -> MapRefinement:
        folder, log, levels = run.session.folder, run.session.log(), run.levels
        sites, scenes = self.scanning.on_sites(nodes, self.target.tolerance)
        basis = GreedyBasis(nodes, sites, mirrors)
        refinement = MapRefinement(
            self.target, basis, scenes, levels.lowest_empty - levels.energies[-1]
        )
        log.write(
            f"map: {' × '.join(map(str, nodes.lattice.shape))} nodes, {len(sites.points)} sites"
        )
        if folder and (saved := _saved_potentials(folder)).shape[1:] == nodes.lattice.shape:
            basis.potentials, target = saved.reshape(len(saved), -1), refinement.chain_target(1)
            found = {n: saved_solution(_name(n), target, folder) for n in range(len(saved))}
            _record(refinement, {n: solution for n, solution in found.items() if solution}, levels)
            log.write(f"map: {len(refinement.chains)} solves reused")
        elif self.is_exact_afar:
            basis.begin_with_uniform_light()
            _save_potentials(refinement, folder)
        return refinement

    def _next_solves(
        self, refinement: MapRefinement, trained: MapValues, run: RunContext
    ) -> list[BasisSolve]:
        basis, solved = refinement.basis, len(refinement.chains)
        if error := refinement.excess_error(trained):
            if solved:
                run.session.log().write(f"map: {solved} solves leave an error of {error:.1g}")
            if not refinement.extend(trained, error, run.team.layout.ensembles, self.max_solves):
                raise ComputationError(
                    f"the map did not converge in {solved} solves: its error is {error:.1g}, "
                    f"against {self.target.tolerance:g}; keep the light further from the "
                    "electrons, raise spectrum.tolerance, or raise spectrum.max_solves and --resume"
                )
            _save_potentials(refinement, run.session.folder)
        due = refinement.due_chains(trained)
        watched = basis.watched(trained) if due else np.zeros(0)
        return [
            BasisSolve(n, basis.nodes.lattice, np.vstack([basis.potentials[n], watched]), target)
            for n, target in sorted(due.items(), key=lambda item: item[1].tolerance)
        ]

    def _everywhere(self, imager: Imager, session: Session) -> Array:
        evaluate = partial(
            imager.with_tip_forces, self.scanning.tip_forces, self.target.frequencies
        )

        def excess(values: Array, errors: Array) -> float:
            tip, missed = (np.abs(as_numbers(each["tip"])).max(axis=0) for each in (values, errors))
            tip[..., :3] = tip[..., :3].max(axis=-1, keepdims=True)
            tip = np.maximum(tip, 0.1 * tip.max(axis=1, keepdims=True)) + 1e-300
            worst = max(
                (magnitudes(errors["means"]) / sizes(values)).max(), (missed / tip).max() / 2
            )
            return float(worst / (0.4 * self.target.tolerance))

        return cover_scan(self.scanning.places, evaluate, excess, session)

    def _summarise(
        self, refinement: MapRefinement, imager: Imager, values: Array, result: Result
    ) -> None:
        error = float(np.linalg.norm(errors := refinement.errors(imager, values)))
        result.summary |= {
            "seconds_per_step": None,
            "response_solves": len(refinement.chains),
            "response_iterations": sum(len(chain.alphas) for chain in refinement.chains.values()),
            "response_error": error,
        }
        report_junction(self.scanning, self.target.frequencies, result)
        if (share := refinement.share_of_tail(imager, values)) > NOTICEABLE:
            result.warn(
                "the tail of the density reaches the metal, whose sharp surface is a poor model "
                f"there: about {min(share, 1):.0%} of the result depends on that; widen the gap"
            )
        means = (values["means"][name] for name in ("force", "torque", "coupling"))
        if (
            self.target.gives_force
            and (share := unresolved_torque(*means))
            and error > share * self.target.tolerance
        ):
            result.warn(
                f"the torque nearly vanishes, at {share:.1%} of those on the system's parts, and "
                f"so is good only to {min(error / share, 1):.0%} of itself; if it matters, lower "
                "spectrum.tolerance"
            )
        if error > self.target.tolerance and errors.contact < max(errors):
            result.warn(
                "the mean force or the torque is a small part of the response, as at resonance or "
                f"on a round system, and so is good only to {error:.2%} of its largest value"
            )
        elif error > self.target.tolerance:
            result.warn(
                f"the light is so near the electrons that the result is good only to {error:.1%}, "
                "whatever the solves; keep it further away, or take the nearest positions one by "
                "one with force-spectrum"
            )
