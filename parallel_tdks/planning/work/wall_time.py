"""How long a task will take: its real work is timed for a moment, and multiplied by counts.

The counts are rough guesses; `make bench CASES=estimates` holds them against whole runs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from timeit import repeat, timeit
from typing import NamedTuple

import numpy as np

from ...cost import layouts as cost
from ...cost.layouts import Speeds
from ...cost.workload import Workload
from ...drivers.jobs import Job
from ...drivers.map_solver import MapSolver
from ...drivers.setup import Setup
from ...grid.box import Box
from ...grid.mirrors import MIRRORS
from ...kohn_sham.eigensolver import highest_kinetic_energy
from ...kohn_sham.empty_states import polarisation_orders
from ...kohn_sham.hamiltonian import Hamiltonian, potential_of
from ...kohn_sham.systems import JelliumSphere, Model
from ...light.profiles import profile_at
from ...light.sources import Source, UniformField
from ...parallel.communicator import Communicator
from ...parallel.layout import Layout, Team
from ...real_time.polynomials import verlet
from ...response.convergence import ConvergenceTarget
from ...response.preconditioner import MOST_STIFFNESS, degree_for
from ...run.remarks import Remarks

_PASSES, _SWEEPS_AT_UNIT_RATIO = 17, 1.4  # of the ground state's filter
_AROUND = 1.3e9  # start, files and figures, in sweeps of one point
_MUCH_FASTER, _MOST_POINTS = 3, 3_000_000
_STATIC_ITERATIONS = 12

# What linear response would have to do in place of a propagation.
Rival = tuple[ConvergenceTarget, Sequence[Sequence[Source]]]


class Timings(NamedTuple):
    """These are seconds on one core."""

    sweep: float  # of H over one orbital, in single precision
    potential: float  # from a density: Poisson's equation, exchange and correlation
    product: float  # one multiplication and addition, in a product of matrices
    set_up: float
    point: float  # a sweep of one point in double precision, which scales the model of a step


def _fastest(work: Callable[[], object]) -> float:
    times = [timeit(work, number=1)]
    return min(times + repeat(work, number=1, repeat=int(np.clip(0.05 / times[0], 1, 5))))


def time_real_work(model: Model, load: Workload) -> Timings:
    """Time this system's own Hamiltonian; or, if it is large, a jellium's on a smaller box."""
    swept = load.swept_points + load.projector_points * Speeds.projector / Speeds.sweep
    scale = sweep_scale = 1.0
    if model.box.points > _MOST_POINTS:
        box = Box((96, 96, 96), model.box.spacing)
        scale, sweep_scale = model.box.points / box.points, swept / box.points
        sphere = JelliumSphere(8, 20 * box.spacing, 1)
        model = replace(model, system=sphere, box=box, double_grid=False, start_moments=None)
    began, hamiltonian = perf_counter(), Hamiltonian(model, Team(Communicator(), Layout()))
    operators = hamiltonian.singles[0], hamiltonian.operators[0]
    densities = np.array([model.system.neutral_density(hamiltonian.grid)] * model.spins)
    set_up, rows, sweeps = perf_counter() - began, np.ones((2, 100, 2000)), []
    for operator in operators:
        orbitals = operator.space.zeros(2, 2)
        operator.space.interior(orbitals)[...] = 1
        step = partial(operator.run, verlet(1e-3), list(orbitals), np.zeros(2))
        sweeps.append(sweep_scale * _fastest(step) / (2 * len(verlet(1))))
    potential = scale * _fastest(partial(potential_of, hamiltonian.terms, densities))
    product = _fastest(lambda: rows[0] @ rows[1].T) / (100 * rows[0].size)
    return Timings(sweeps[0], potential, product, scale * set_up, sweeps[1] / swept)


def _spoken(seconds: float) -> str:
    units = ((172_800, 86_400, "days"), (7200, 3600, "h"), (120, 60, "min"), (0, 1, "s"))
    return next(
        f"{float(f'{seconds / size:.2g}'):g} {name}"
        for least, size, name in units
        if seconds >= least
    )


def _shared_mirrors(setup: Setup, sources: Sequence[Source]) -> int:
    """Count the model's mirror planes in which the potential is even or odd."""
    centre, count = setup.model.box.centre, 0
    offsets = np.random.default_rng(0).normal(size=(5, 3))
    for signs in 1 - 2 * np.eye(3)[[bool(setup.model.mirrors & m) for m in MIRRORS]]:
        here, there = (
            profile_at(sources, (*(centre + r).T,), centre, 0, sources[0].phase)[0]
            for r in (offsets, offsets * signs)
        )
        count += min(np.ptp(here - there), np.ptp(here + there)) < 1e-5 * np.ptp(here)
    return count


def least_mirrors(setup: Setup, potentials: Sequence[Sequence[Source]]) -> int:
    least = 3
    for sources in potentials:
        least = least and min(least, _shared_mirrors(setup, sources))
    return least


def like_its_solves(setup: Setup, solver: MapSolver) -> list[Source]:
    """Light that has the symmetry of a scan."""
    middle = solver.scanning.places.positions.mean(axis=0)
    is_uneven = np.abs(middle - setup.model.box.centre) > 1e-3
    return [UniformField(np.array([1.0, 2, 3]) * is_uneven + [0, 0, 1e-9])]


def _metallic(setup: Setup) -> float:
    """A jellium's levels are crowded, which doubles the iterations of every solver."""
    return 1.0 if len(setup.numbers) else 2.0


def likely_iterations(setup: Setup, target: ConvergenceTarget, packs: int) -> int:
    lines = 0.65 * _metallic(setup) ** 1.5 * packs**0.6
    return target.likely_iterations(-setup.highest_level, lines)


class WallTime:
    def __init__(
        self, setup: Setup, load: Workload, layout: Layout, jobs: int, planned: float
    ) -> None:
        """`planned` are the seconds that this plan has taken, as the run's will."""
        self._planned = planned
        self._setup, self._load, self._layout, self._jobs = setup, load, layout, jobs
        self._timed = time_real_work(setup.model, load)
        self._sweep, self._product = self._timed.point, self._timed.product
        box, self._depth = load.box, -setup.lowest_level
        self._top = highest_kinetic_energy(box.spacing) + self._depth

    def _pass(self, orbitals: int, sweeps: float, products: float) -> float:
        """Return the seconds on one core: sweeps in single precision, products of all pairs, and
        the rest."""
        points = self._load.box.points
        per_orbital = sweeps * self._timed.sweep + 6 * points * self._sweep
        return (
            orbitals * (per_orbital + products * orbitals * points * self._product)
            + self._timed.potential
        )

    def _shared(self, seconds: float, ranks: int) -> float:
        return seconds / ranks**0.85

    def _filter(self, states: int, gap: float) -> float:
        return self._pass(states, _SWEEPS_AT_UNIT_RATIO * math.sqrt(self._top / gap), 3)

    def ground_state(self) -> float:
        load = self._load
        gap = 0.5 * self._depth / load.orbitals ** (1 / 3)
        return self._shared(
            _PASSES * _metallic(self._setup) * self._filter(load.subspace, gap), self._layout.ranks
        )

    def geometry(self, solves: float) -> float:
        """Return the time of a ground state that starts from a nearby one, and of static solves."""
        load, sweeps = self._load, degree_for(min(self._top / 0.4, MOST_STIFFNESS)) + 2
        packs = math.ceil(load.orbitals / 1.65 ** max(self._setup.model.mirrors.bit_count() - 2, 0))
        solving = (
            solves * _STATIC_ITERATIONS * self._pass(packs, sweeps, 1.3 * load.orbitals / packs)
        )
        return 0.3 * self.ground_state() + self._shared(
            solving + self._timed.set_up, self._layout.ranks
        )

    def propagations(self, job: Job) -> float:
        scale, load = self._sweep / Speeds.sweep, self._load
        step = scale * sum(cost.seconds(load, self._layout, Speeds()).values())
        step *= 1 + load.absorbs * min(0.2 + load.orbitals / 100, 0.4 if load.is_single else np.inf)
        step *= (1 + bool(job.ions)) * (1 + 0.2 * bool(job.metal))
        return -(-self._jobs // self._layout.ensembles) * job.steps * step

    def solves(self, target: ConvergenceTarget, potentials: Sequence[Sequence[Source]]) -> float:
        """One for the sources of each potential."""
        cutoff = target.first_cutoff(self._top, not self._load.projectors)
        sweeps, seconds = degree_for(self._top / cutoff) + 2, 0.0
        for sources in potentials:
            packs = math.ceil(self._load.orbitals / 1.65 ** _shared_mirrors(self._setup, sources))
            each = self._pass(packs, sweeps, 1.3 * self._load.orbitals / packs)
            seconds += likely_iterations(self._setup, target, packs) * each
        return self._shared(seconds, self._layout.ranks)

    def solver(self, solver: MapSolver) -> float:
        scenes, positions = solver.scanning.scenes, solver.scanning.places.positions
        solves = min(len(positions) + 11 * bool(scenes[0].environment), 20)
        target = ConvergenceTarget(
            solver.target.shape, solver.target.frequencies, 2 * solver.target.tolerance
        )
        like_one = like_its_solves(self._setup, solver)
        looks, each = len(scenes) * (min(len(positions), 1500) + 600), 1e6
        if scenes[0].environment:
            each *= 1 + len(target.frequencies)
        looking = self._shared(looks * each * self._sweep, self._layout.ranks)
        return looking + 2e9 * self._sweep + solves * self.solves(target, [like_one])

    def excitations(self, empty: int, states: int, displacements: int) -> float:
        occupied, points = self._load.orbitals, self._load.box.points
        solved = occupied + 12 + int(1.4 * empty)
        basis = solved + occupied * len(polarisation_orders(occupied))
        products = (6 * basis**2 + 16 * (states + 4) * basis * (occupied + 12)) * points
        fields = (8 * (states + 4) + states**2) * 30 * points
        seconds = 8 * self._filter(solved, 0.02) + products * self._product + fields * self._sweep
        seconds += bool(displacements) * 60 * states * self._pass(occupied, 1, 4)
        return self._shared(seconds, self._layout.ranks) + displacements * self.geometry(0)

    def remarks(self, seconds: float, rival: Rival | None = None) -> Remarks:
        """`seconds` are those of the work after the ground state."""
        before = self._planned + self._timed.set_up + _AROUND * self._sweep + self.ground_state()
        remarks = Remarks.row(
            "wall time",
            f"about {_spoken(before + seconds)} on cores like this one, "
            f"{_spoken(self.ground_state())} of it for the ground state",
        )
        if rival and _MUCH_FASTER * (other := before + self.solves(*rival)) < before + seconds:
            text = f'spectrum.method = "response" would take about {_spoken(other)}'
            remarks += Remarks.row("much faster", f"{text}, if the light is weak")
        return remarks
