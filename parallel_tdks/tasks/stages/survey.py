"""A map as the course of a task: solves are added until it is good enough everywhere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...aliases import Array
from ...errors import ComputationError, TdksError
from ...grid.grid import Grid
from ...grid.lattice import Lattice
from ...imaging.basis import Basis, BasisDemand
from ...imaging.imager import Imager
from ...imaging.nodes import Nodes
from ...imaging.places import Places
from ...imaging.seen import Seen, errors, magnitudes, sizes
from ...imaging.sites import Sites, choose_sites
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.states import Levels
from ...light.metal import NEAREST
from ...light.scene import Scene
from ...parallel.farm import farm
from ...response.lanczos import Lanczos, Probe
from ...response.line_shapes import LineShape
from ...run.folder import CHECKPOINTS, POINTS
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ..files.potentials import load_potentials, save_potentials
from .grid_run import Stage
from .limits import NOTICEABLE, check_ground_levels
from .solves import Solution, saved_solution, solve

T = TypeVar("T")
MOST_NODES = 40_000
_POTENTIALS = f"{POINTS}/potentials.h5"
# Shares of the tolerance, whose squares add up. A resumed run is content with more.
_FOR_NEW_BASIS, _FOR_BASIS, _FOR_CHAINS, _FOR_CONTACT = 0.55, 0.7, 0.6, 0.5
_CONTACT_DOUBT = 0.4
_POSITIONS_A_TURN = 2000  # between two looks at the clock


@dataclass(frozen=True)
class Scanning:
    """Light at the positions of a scan."""

    scenes: Sequence[Scene]
    places: Places
    spacing: float  # of a lattice that resolves it at the atoms

    def nodes(self, grid: Grid, density: Array, levels: Levels, tolerance: float) -> Nodes:
        """Finer, where dipoles lie in the density's tail."""
        spacing = max(
            self.spacing, finest := float(np.prod(grid.box.lengths) / MOST_NODES) ** (1 / 3)
        )
        nearest, scene = self.places.positions[self.places.sample[:1]], self.scenes[0]
        while True:
            lattice = Lattice.with_spacing(grid.box, spacing)
            nodes = Nodes(lattice, lattice.electrons(density, grid))
            light = scene.widened(nodes.least_width).incident(nearest[0], lattice.nodes)[0]
            # Its coupling, from the sum rule and a mean excitation of three binding energies.
            size = np.vdot(light, nodes.metric @ light).real / 2 / (3 * levels.energies[-1]) ** 2
            lost = 2.5 * abs(nodes.lost_to_widening(scene, nearest)[0, -1])  # a force loses more
            is_fine = _CONTACT_DOUBT * lost <= _FOR_CONTACT * tolerance * size
            if grid.ranks.broadcast(is_fine) or spacing <= finest:
                return nodes
            spacing = max(0.8 * spacing, finest)

    def on_sites(self, nodes: Nodes, tolerance: float) -> tuple[Sites, list[Scene]]:
        """And the scenes, with as many multipoles as those need."""
        if not self.scenes[0].has_metal:
            return Sites.everywhere(nodes), [*self.scenes]
        sites = choose_sites(nodes, self.scenes[0], self.places.positions, 0.2 * tolerance)
        sample = self.places.positions[self.places.sample]
        electrons = np.abs(sites.spread) @ nodes.electrons
        return sites, [scene.resolved(sample, sites.points, electrons) for scene in self.scenes]


@dataclass(frozen=True)
class _NodeSolve:
    name: str
    lattice: Lattice
    potentials: Array  # the one that drives it, then others that are watched
    demand: BasisDemand
    keeps_densities = True

    def probe(self, hamiltonian: Hamiltonian) -> Probe:
        grid = hamiltonian.grid
        sums = partial(self.lattice.sums, grid=grid)
        return Probe(
            self.lattice.interpolate(self.potentials[0], grid),
            lambda density: self.potentials @ sums(density),
            lambda density: grid.integrate_sums(sums(density)),
        )


def _name(number: int) -> str:
    return f"potential_{number + 1}"


@dataclass(frozen=True)
class Survey:
    scanning: Scanning
    frequencies: Array
    shape: LineShape
    tolerance: float
    max_iterations: int
    max_solves: int
    report: Callable[[Result, Levels, Imager, Array], None]  # given the values at all points
    gives_force: bool = True

    def prepare(self, session: Session) -> None:
        pass

    def follow(self, stage: Stage, result: Result) -> TdksError | None:
        session, team = stage.session, stage.team
        ranks, levels = session.ranks, stage.levels
        with stopwatch("set-up"):
            lanczos = Lanczos(*stage.hand_over())
        with stopwatch("map"):
            nodes = self._nodes(lanczos, session)
            adviser = _Adviser(self, session, levels, team.layout.ensembles)
            ranks.on_root(partial(adviser.begin, nodes, lanczos.mirrors))

        def run(job: _NodeSolve) -> Solution:
            return solve(job, lanczos, session, self.max_iterations, keeps_checkpoint=False)

        while True:
            with stopwatch("map"):
                imager, sample, frequencies = ranks.on_root(adviser.question)
                seen = Seen.joined(
                    shared_out(
                        partial(imager.look, frequencies=frequencies, keeps_potentials=True),
                        session,
                        sample,
                    )
                )
                jobs = ranks.on_root(partial(adviser.advise, seen))
                if not jobs:
                    values = self._everywhere(imager, session)
                    if ranks.on_root(partial(adviser.accepts, values)):
                        break
            harvest = farm(team, [*jobs], lambda number, jobs=jobs: run(jobs[number]))  # type: ignore[misc]
            names = [*map(_name, range(1 + max(jobs, default=0)))]
            if shortfall := ranks.broadcast(harvest.shortfall(names, result.summary)):
                return shortfall
            ranks.on_root(partial(adviser.take, harvest.finished))

        def close() -> None:
            with stopwatch("map"):
                adviser.summarise(result, imager, values)
                self.report(result, levels, imager, values)
            result.summary["seconds_response"] = stage.seconds()

        ranks.on_root(close)
        return None

    def _everywhere(self, imager: Imager, session: Session) -> Array:
        def compute(positions: Array) -> Array:
            parts = shared_out(
                partial(imager.look, frequencies=self.frequencies), session, positions
            )
            return Seen.joined(parts).values

        def is_close(values: Array, errors: Array) -> bool:
            return bool((magnitudes(errors) / sizes(values)).max() < 0.4 * self.tolerance)

        return self.scanning.places.cover(compute, is_close, session.ranks)

    def _nodes(self, lanczos: Lanczos, session: Session) -> Nodes:
        """Those of the saved solves, if they are fine enough."""
        grid, ranks = lanczos.hamiltonian.grid, session.ranks
        nodes = self.scanning.nodes(grid, lanczos.density, lanczos.levels, self.tolerance)
        shape = ranks.broadcast(nodes.lattice.shape)
        saved = ranks.on_root(lambda: _saved_potentials(session.folder).shape[1:])
        lattice = Lattice(grid.box, saved if min(np.divide(saved, shape)) > 0.85 else shape)
        return Nodes(lattice, ranks.broadcast(lattice.electrons(lanczos.density, grid)))


def _saved_potentials(folder: Path | None) -> Array:
    path = folder and folder / _POTENTIALS
    return load_potentials(path) if path and path.exists() else np.zeros((0, 0, 0, 0))


def shared_out(compute: Callable[[Array], T], session: Session, positions: Array) -> list[T]:
    """All ranks share the positions. The root gets all that they compute, in order."""
    ranks, parts = session.ranks, []
    for turn in np.array_split(positions, 1 + len(positions) // (_POSITIONS_A_TURN * ranks.size)):
        session.check_stop()
        parts += ranks.gather(own := compute(np.array_split(turn, ranks.size)[ranks.rank]))
    return parts or [own]


class _Adviser:
    """The root's judgement of what is still to be solved."""

    def __init__(self, survey: Survey, session: Session, levels: Levels, ensembles: int) -> None:
        self._survey, self._folder, self._log = survey, session.folder, session.log()
        self._levels, self._ensembles = levels, ensembles
        self._errors: dict[int, tuple[float, int]] = {}  # of each solve, with its iterations
        self._goal, self._chain_error, self._strictness = _FOR_BASIS, 0.0, 0.4

    def begin(self, nodes: Nodes, mirrors: int) -> None:
        survey, scanning = self._survey, self._survey.scanning
        sites, self._scenes = scanning.on_sites(nodes, survey.tolerance)
        self._basis = Basis(nodes, sites, mirrors)
        self._sample = list(scanning.places.sample)
        pairs = 600 if self._scenes[0].has_metal else 50_000
        count = np.clip(pairs // len(self._sample), 4, len(survey.frequencies))
        self._picks = set(np.linspace(0, len(survey.frequencies) - 1, count).round().astype(int))
        shape = " × ".join(map(str, nodes.lattice.shape))
        tip = self._scenes[0].tip
        more = f"; the tip has l < {tip.degrees} and m < {tip.orders}" if tip else ""
        self._log.write(f"map: {shape} nodes, {len(sites.points)} sites{more}")
        if (
            self._folder
            and (saved := _saved_potentials(self._folder)).shape[1:] == nodes.lattice.shape
        ):
            self._basis.potentials = saved.reshape(len(saved), -1)
            found = {
                n: saved_solution(_name(n), self._demand(1), self._folder)
                for n in range(len(saved))
            }
            self.take({n: solution for n, solution in found.items() if solution})
            self._log.write(f"map: {len(self._errors)} solves reused")

    def _demand(self, tolerance: float) -> BasisDemand:
        return BasisDemand(self._survey.shape, self._survey.frequencies, tolerance)

    def take(self, solutions: dict[int, Solution]) -> None:
        for number, solution in solutions.items():
            check_ground_levels(_name(number), solution.chain.ground_levels, self._levels)
            self._basis.record(number, solution.modes, np.array(solution.chain.densities))
            self._errors[number] = solution.error, len(solution.chain.alphas)

    def _imager(self, basis: Basis) -> Imager:
        lowest_line = 0.8 * (self._levels.lowest_empty - self._levels.energies[-1])
        return Imager(
            basis.reduced(self._survey.shape, max(lowest_line, 1e-3)), basis.nodes, self._scenes
        )

    def question(self) -> tuple[Imager, Array, Array]:
        basis = self._basis
        if len(self._errors) < len(basis.potentials):  # a run was stopped among them
            basis = Basis(basis.nodes, basis.sites, 0)
        survey = self._survey
        picked = survey.frequencies[sorted(self._picks)]
        return self._imager(basis), survey.scanning.places.positions[self._sample], picked

    def advise(self, seen: Seen) -> dict[int, _NodeSolve]:
        basis, tolerance, solved = self._basis, self._survey.tolerance, len(self._errors)
        if solved == len(basis.potentials) and seen.potentials.any():
            error = errors(seen.values).max() if solved else 1.0
            if solved:
                self._log.write(f"map: {solved} solves leave out {error:.1g}")
            if error > self._goal * tolerance:
                self._extend(seen, error)
        if not len(basis.potentials):
            return {}
        parts = basis.parts(seen)
        own = np.array([self._errors.get(n, (1.0,))[0] for n in range(parts.shape[1])])
        is_new = np.array([n not in self._errors for n in range(len(own))])
        self._chain_error = float(np.linalg.norm(parts * own, axis=1).max())
        if not is_new.any() and self._chain_error <= _FOR_CHAINS * tolerance:
            return {}
        while True:
            allowed = (self._strictness * tolerance / parts.max(axis=0).clip(1e-9) ** 0.75).clip(
                0, 0.1
            )
            if (due := is_new if is_new.any() else own > allowed).any():
                break
            self._strictness *= 0.8
        watched = basis.watched(seen)
        return {
            n: _NodeSolve(
                _name(n),
                basis.nodes.lattice,
                np.vstack([basis.potentials[n], watched]),
                self._demand(allowed[n]),
            )
            for n in np.flatnonzero(due).tolist()
        }

    def _extend(self, seen: Seen, error: float) -> None:
        basis, survey, solved = self._basis, self._survey, len(self._errors)
        self._goal = min(self._goal, _FOR_NEW_BASIS)
        left = self._goal * survey.tolerance / error
        basis.extend(seen, left, self._ensembles, max(survey.max_solves - solved, 0))
        if len(basis.potentials) == solved:
            raise ComputationError(
                f"the map did not converge in {solved} solves: its error is {error:.1g}, against "
                f"{survey.tolerance:g}; keep the light further from the electrons, raise "
                "spectrum.tolerance, or raise spectrum.max_solves and --resume"
            )
        if self._folder:
            for place in (POINTS, CHECKPOINTS):  # those of another lattice
                for number in range(solved, len(basis.potentials)):
                    (self._folder / place / f"{_name(number)}.h5").unlink(missing_ok=True)
            shape = basis.nodes.lattice.shape
            save_potentials(self._folder / _POTENTIALS, basis.potentials.reshape(-1, *shape))

    def accepts(self, values: Array) -> bool:
        """If not, the worst point joins the sample."""
        if (missed := errors(values)).max() <= _FOR_BASIS * self._survey.tolerance:
            return True
        position, _, frequency = np.unravel_index(missed.argmax(), missed.shape)
        if frequency in self._picks and position in self._sample:
            self._goal *= 0.8
        self._picks.add(frequency)
        self._sample += [int(position)] * (position not in self._sample)
        return False

    def _warn_of_tail(self, result: Result, imager: Imager, values: Array) -> None:
        """By trying another distance at which the tail of the density is held off the metal."""
        places, picks = (
            self._survey.scanning.places,
            sorted(self._picks)[:: 1 + len(self._picks) // 20],
        )
        position, frequencies = places.positions[places.sample[:1]], self._survey.frequencies[picks]
        other = replace(imager, scenes=[scene.held_off(2 * NEAREST) for scene in imager.scenes])
        own, changed = (each.look(position, frequencies).values for each in (imager, other))
        shares = (magnitudes(changed - own) / sizes(values)[:, picks]).max(axis=(0, 1, 2))
        if (share := shares.max() if self._survey.gives_force else shares[2]) > NOTICEABLE:
            result.warn(
                "the tail of the density reaches the metal, whose sharp surface is a poor model "
                f"there: about {min(share, 1):.0%} of the result hangs on that; widen the gap"
            )

    def summarise(self, result: Result, imager: Imager, values: Array) -> None:
        contact = magnitudes(imager.contact(self._survey.scanning.places.positions)) / sizes(values)
        parts = errors(values).max(), self._chain_error, _CONTACT_DOUBT * contact.max()
        error = float(np.linalg.norm(parts))
        result.summary |= {
            "seconds_per_step": None,
            "response_solves": len(self._errors),
            "response_iterations": sum(iterations for _, iterations in self._errors.values()),
            "response_error": error,
        }
        if imager.scenes[0].has_metal:
            self._warn_of_tail(result, imager, values)
        if error > 1.05 * self._survey.tolerance:
            result.warn(
                f"the light is so near the electrons that the result is good only to {error:.1%}, "
                "whatever the solves; keep it further away, or take the nearest positions one by "
                "one with force-spectrum"
            )
