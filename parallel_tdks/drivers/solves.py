"""Linear response as the work of a task: each solve is judged, and checkpointed, as it goes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Protocol

import numpy as np

from ..aliases import Array
from ..errors import ComputationError, Stopped
from ..grid.box import Turn
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.observables import field_meter, turned_back
from ..kohn_sham.states import GroundState, Levels
from ..light.profiles import sample_profiles
from ..light.sources import Source
from ..reports.limits import check_ground_levels
from ..response.convergence import ConvergenceTarget, ErrorEstimator
from ..response.lanczos import Lanczos, Probe, Progress
from ..response.poles import Chain, Poles
from ..run.file_sets import is_whole, remove
from ..run.ownership import CHECKPOINTS, POINTS
from ..run.results import Result
from ..run.session import Session
from ..timing import stopwatch
from ..units import EV
from .files.chains import load_chain, load_checkpoint, save_chain, save_checkpoint
from .hybrid_response import lanczos_for

_FOR_MASS = 0.8  # of the tolerance, beyond which the solve starts again, with a higher cutoff
_FIRST_TRIAL = 6.0
_KEPT_CHECKPOINTS = 6  # more solves than these leave only their poles
_KEPT_IN_MEMORY = 3

Kept = dict[str, tuple[Chain, Progress]]


class ChainJob(Protocol):
    """A job says what drives a Lanczos chain, and when it has converged."""

    @property
    def name(self) -> str: ...
    @property
    def target(self) -> ConvergenceTarget: ...
    @property
    def keeps_densities(self) -> bool: ...
    def probe(self, hamiltonian: Hamiltonian) -> Probe: ...


@dataclass(frozen=True)
class Solve:
    name: str
    sources: Sequence[Source]
    profile: int  # the one that drives it
    target: ConvergenceTarget
    measures_force: bool = True
    keeps_densities: bool = False
    turn: Turn | None = None  # from the frame of its sources and results to the grid's

    def probe(self, hamiltonian: Hamiltonian) -> Probe:
        centre = hamiltonian.model.system.centre
        profiles = sample_profiles(self.sources, hamiltonian.grid, centre, 0, self.turn)
        on_grid = field_meter(hamiltonian, profiles, self.measures_force)

        def measure(density: Array) -> Array:
            return (
                turned_back(on_grid(density), self.turn.matrix) if self.turn else on_grid(density)
            )

        keep = hamiltonian.grid.gather if self.keeps_densities else None
        return Probe(profiles[self.profile].potential.copy(), measure, keep)


@dataclass(frozen=True)
class Solution:
    chain: Chain
    modes: Poles  # of the chain's densities
    poles: Poles  # of its rows
    iteration_error: float
    mass_error: float

    @property
    def error(self) -> float:
        return self.iteration_error + self.mass_error


def _solution(chain: Chain, target: ConvergenceTarget, estimator: ErrorEstimator) -> Solution:
    modes = chain.poles(target.shape.width)
    poles = modes.of(np.array(chain.rows))
    return Solution(chain, modes, poles, estimator.iteration_error(), estimator.mass_error(poles))


def saved_solution(name: str, target: ConvergenceTarget, folder: Path) -> Solution | None:
    if not (path := folder / POINTS / f"{name}.h5").exists():
        return None
    return _solution(chain := load_chain(path), target, ErrorEstimator(chain, target))


def solve(
    job: ChainJob,
    lanczos: Lanczos,
    session: Session,
    max_iterations: int,
    keeps_checkpoint: bool,
    kept: Kept | None = None,
) -> Solution:
    """Without a folder, `kept` takes the place of a few checkpoints."""
    with stopwatch("response"):
        run = _Run(job, lanczos, session, max_iterations)
        cutoff = job.target.first_cutoff(lanczos.top, lanczos.hamiltonian.model)
        chain = run.resume(kept or {}) or run.start(cutoff)
        while (solution := run.converge(chain)).error > job.target.tolerance:
            chain = run.start(max(cutoff, 1.6 * chain.cutoff))
    run.finish(solution, keeps_checkpoint)
    has_files = session.folder and not lanczos.known
    if kept is not None and keeps_checkpoint and not has_files and len(kept) < _KEPT_IN_MEMORY:
        kept[job.name] = chain, lanczos.progress
    return solution


@dataclass(frozen=True)
class Solves:
    jobs: list[Solve]
    max_iterations: int

    def saved(self, job: Solve, folder: Path) -> Solution | None:
        solution = saved_solution(job.name, job.target, folder)
        if not solution or (job.keeps_densities and not solution.chain.densities):
            return None
        return solution if solution.error <= job.target.tolerance else None

    def check(self, levels: Levels, found: dict[int, Solution]) -> None:
        for index, solution in found.items():
            check_ground_levels(self.jobs[index].name, solution.chain.ground_levels, levels)

    def worker(
        self, hamiltonian: Hamiltonian, ground: GroundState, session: Session
    ) -> Callable[[Solve, bool], Solution]:
        target, keeps = self.jobs[0].target, len(self.jobs) <= _KEPT_CHECKPOINTS
        window = target.frequencies.max(), target.shape.width
        potentials = (job.probe(hamiltonian).potential for job in self.jobs) if keeps else None
        lanczos = lanczos_for(hamiltonian, ground, *window, session, potentials)
        return lambda job, _: solve(job, lanczos, session, self.max_iterations, keeps)

    def unfinished(self) -> dict[int, Solution]:
        return {}

    def summarise(
        self, result: Result, _: Levels, found: dict[int, Solution], seconds: float
    ) -> None:
        result.summary |= {
            "seconds_per_step": None,
            "seconds_response": seconds,
            "response_solves": len(found),
            "response_iterations": sum(len(s.chain.alphas) for s in found.values()),
            "response_error": max((s.error for s in found.values()), default=None),
        }


class _Run:
    """One solve, on all ranks of an ensemble. The root judges it."""

    def __init__(self, job: ChainJob, lanczos: Lanczos, session: Session, most: int) -> None:
        self._job, self._lanczos, self._session, self._most = job, lanczos, session, most
        self._grid, self._probe = lanczos.hamiltonian.grid, job.probe(lanczos.hamiltonian)
        orbitals = len(lanczos.levels.energies) * self._grid.team.layout.ensembles
        self._bytes = (
            8 * orbitals * lanczos.folded.total * len(lanczos.folded.parities)
        )  # of all ensembles' checkpoints, at most
        self._log = session.log(speaks=self._grid.ranks.is_root)
        self._checkpoint = session.folder and session.folder / CHECKPOINTS / f"{job.name}.h5"
        self._saved_at = self._last_seen = perf_counter()

    def resume(self, kept: Kept) -> Chain | None:
        job, path, ranks = self._job, self._checkpoint, self._grid.ranks
        if job.name in kept:
            chain, progress = kept.pop(job.name)
        elif path and ranks.on_root(lambda: is_whole(path)):
            with stopwatch("files"):
                chain, saved = load_checkpoint(path, self._lanczos)
            if not saved:
                self._log.write(f"{job.name}: its checkpoint has another ground state's parities")
                return None
            progress = saved
        else:
            return None
        check_ground_levels(job.name, chain.ground_levels, self._lanczos.levels)
        if ranks.broadcast(bool(chain.densities)) < job.keeps_densities:
            return None
        if chain.cutoff < 0.7 * job.target.cutoff():
            return None
        self._log.write(f"{job.name}: resumed at iteration {len(chain.alphas)}")
        chain.densities = chain.densities if job.keeps_densities else []
        if rows_of := self._probe.rows_of:  # What is measured may have changed since.
            chain.rows = list(ranks.on_root(lambda: rows_of(np.array(chain.densities))))
        self._lanczos.resume(self._probe, chain.cutoff, progress)
        return chain

    def start(self, cutoff: float) -> Chain:
        chain = self._lanczos.start(self._probe, cutoff)
        text, folded = f"{self._job.name}: cutoff {cutoff / EV:.3g} eV", self._lanczos.folded
        if folded.mirrors:
            driven = len(self._lanczos.parities)
            text += f"; the light drives {driven} of {len(folded.parities)} parities"
        self._log.write(text)
        return chain

    def converge(self, chain: Chain) -> Solution:
        """It is within the tolerance, or else needs a higher cutoff."""
        target, lanczos, nothing = self._job.target, self._lanczos, Poles(np.zeros(0), np.zeros(0))
        estimator, due = ErrorEstimator(chain, target), set(ErrorEstimator.lengths(self._most))
        solution, error = None, 1.0

        def is_done() -> bool:
            nonlocal solution, error
            if not (len(chain.alphas) in due or chain.is_exhausted):
                return False
            # The preconditioner's error is found once early, so that a wrong cutoff costs less.
            allowed = (
                target.tolerance - solution.mass_error
                if solution
                else _FIRST_TRIAL * target.tolerance
            )
            with stopwatch("error estimates"):
                if (error := estimator.iteration_error(allowed)) > allowed:
                    return False
                chain.excess_mass = lanczos.excess_mass()
                error = (solution := _solution(chain, target, estimator)).error
            return solution.mass_error > _FOR_MASS * target.tolerance or error <= target.tolerance

        def between() -> None:
            show(len(chain.alphas))
            self._pause(chain, error)

        with self._log.progress(self._job.name, len(chain.alphas), 0) as show:
            lanczos.converge(chain, is_done, between)
        error = self._grid.ranks.broadcast(error)
        return solution or Solution(chain, nothing, nothing, error, 0)

    def _pause(self, chain: Chain, error: float) -> None:
        """Save, stop or give up, if it is time to."""
        now, stop, ranks = perf_counter(), self._session.stop, self._grid.ranks
        reason = stop.reason(self._bytes, now - self._last_seen)
        is_due = now - self._saved_at > self._session.checkpoint_seconds
        reason, is_due = max(ranks.all_gather((reason, is_due)))
        if reason or is_due or len(chain.alphas) >= self._most:
            self._save(chain)
        self._last_seen = perf_counter()
        if reason:
            raise Stopped(reason)
        if len(chain.alphas) >= self._most:
            raise ComputationError(
                f"the response did not converge in {len(chain.alphas)} iterations: its error is "
                f"{ranks.broadcast(error):.1g} or more, against {self._job.target.tolerance:g}; "
                "narrow spectrum.energies, broaden the lines, or raise spectrum.max_iterations and "
                "--resume"
            )

    def _save(self, chain: Chain) -> None:
        # A resume solves for the known states anew, and the vectors would not fit those.
        if self._checkpoint and not self._lanczos.known:
            with stopwatch("files"):
                save_checkpoint(self._checkpoint, chain, self._lanczos.progress)
        self._saved_at = perf_counter()

    def finish(self, solution: Solution, keeps_checkpoint: bool) -> None:
        name, checkpoint, chain = self._job.name, self._checkpoint, solution.chain

        def keep(checkpoint: Path) -> None:
            save_chain(checkpoint.parent.with_name(POINTS) / checkpoint.name, chain)
            remove(checkpoint)

        if checkpoint:
            with stopwatch("files"):
                self._grid.ranks.on_root(partial(keep, checkpoint))
            if keeps_checkpoint:
                self._save(chain)
        self._log.write(
            f"{name}: finished, {len(chain.alphas)} iterations, error {solution.error:.1g}"
        )
