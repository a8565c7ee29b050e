"""Which potentials a map still has to solve for, and how well."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..aliases import Array
from ..environment.sphere import NEAREST
from ..errors import ComputationError
from ..grid.lattice import Lattice
from ..imaging.basis import BasisTarget, GreedyBasis
from ..imaging.imager import Imager
from ..imaging.measured_errors import measure_errors
from ..imaging.nodes import LatticeDensity
from ..imaging.scanning import CONTACT_ERROR
from ..imaging.values import MapValues, errors, gains, magnitudes, sizes
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.observables import COUPLING
from ..kohn_sham.states import Levels
from ..response.lanczos import Probe
from ..response.poles import Chain
from ..run.file_sets import remove
from ..run.folder import CHECKPOINTS, POINTS
from ..run.results import Result
from ..run.session import Session
from .files.arrays import load_arrays, save_arrays
from .limits import NOTICEABLE, check_ground_levels
from .solves import Solution, saved_solution

if TYPE_CHECKING:
    from .map_solver import MapSolver

_POTENTIALS = f"{POINTS}/potentials.h5"
# Shares of the tolerance, whose squares add up. A resumed run is content with more.
_FOR_NEW_BASIS, _FOR_BASIS, _FOR_CHAINS = 0.55, 0.7, 0.6
LEAST_TOLERANCE = 5e-4
_TIGHTEST_CHAIN = 1e-5  # below it, single precision decides
_MEASURED_POSITIONS, _MEASURED_POINTS = 24, 100


@dataclass(frozen=True)
class NodeSolve:
    name: str
    lattice: Lattice
    potentials: Array  # the one that drives it, then others that are watched
    target: BasisTarget
    keeps_densities = True

    def probe(self, hamiltonian: Hamiltonian) -> Probe:
        grid = hamiltonian.grid
        sums = partial(self.lattice.sums, grid=grid)
        return Probe(
            self.lattice.interpolate(self.potentials[0], grid),
            lambda density: self.potentials @ sums(density),
            lambda density: grid.integrate_sums(sums(density)),
        )


class Solved(NamedTuple):
    error: float
    iterations: int
    cutoff: float


def solve_name(number: int) -> str:
    return f"potential_{number + 1}"


def saved_potentials(folder: Path | None) -> Array:
    path = folder and folder / _POTENTIALS
    if path and path.exists():
        return load_arrays(path, "potentials")["potentials"]
    return np.zeros((0, 0, 0, 0))


class MapRefinement:
    """The root's judgement of what is still to be solved."""

    def __init__(
        self, solver: "MapSolver", session: Session, levels: Levels, ensembles: int
    ) -> None:
        self._solver, self._folder, self._log = solver, session.folder, session.log()
        self._levels, self._ensembles = levels, ensembles
        self.solved: dict[int, Solved] = {}
        self._chains: dict[int, Chain] = {}
        self._goal, self._chain_error, self._factors = _FOR_BASIS, 0.0, np.ones(3)

    def begin(self, nodes: LatticeDensity, mirrors: int) -> None:
        solver, scanning = self._solver, self._solver.scanning
        sites, self._scenes = scanning.on_sites(nodes, solver.tolerance)
        self.basis = GreedyBasis(nodes, sites, mirrors)
        self._sample = list(scanning.places.sample)
        pairs = 600 if self._scenes[0].has_metal else 50_000
        count = np.clip(pairs // len(self._sample), 4, len(solver.frequencies))
        self._picks = set(np.linspace(0, len(solver.frequencies) - 1, count).round().astype(int))
        shape = " × ".join(map(str, nodes.lattice.shape))
        tip = self._scenes[0].tip
        more = f"; the tip has l < {tip.degrees} and m < {tip.orders}" if tip else ""
        self._log.write(f"map: {shape} nodes, {len(sites.points)} sites{more}")
        if (
            self._folder
            and (saved := saved_potentials(self._folder)).shape[1:] == nodes.lattice.shape
        ):
            self.basis.potentials = saved.reshape(len(saved), -1)
            found = {
                n: saved_solution(solve_name(n), self._target(1), self._folder)
                for n in range(len(saved))
            }
            self.take({n: solution for n, solution in found.items() if solution})
            self._log.write(f"map: {len(self.solved)} solves reused")
        elif solver.is_exact_afar:
            self.basis.begin_with_uniform_light()
            self._save_potentials(0)

    def _target(self, tolerance: float) -> BasisTarget:
        return BasisTarget(self._solver.shape, self._solver.frequencies, tolerance)

    def take(self, solutions: dict[int, Solution]) -> None:
        for number, solution in solutions.items():
            check_ground_levels(solve_name(number), solution.chain.ground_levels, self._levels)
            self.basis.record(number, solution.modes, np.array(solution.chain.densities))
            self._chains[number] = chain = replace(solution.chain, densities=[])
            self.solved[number] = Solved(solution.error, len(chain.alphas), chain.cutoff)

    def _imager(self, basis: GreedyBasis) -> Imager:
        lowest_line = 0.8 * (self._levels.lowest_empty - self._levels.energies[-1])
        return Imager(
            basis.reduced(self._solver.shape, max(lowest_line, 1e-3)), basis.nodes, self._scenes
        )

    def question(self) -> tuple[Imager, Array, Array]:
        basis = self.basis
        if len(self.solved) < len(basis.potentials):  # a run was stopped among them
            basis = GreedyBasis(basis.nodes, basis.sites, 0)
        solver = self._solver
        picked = solver.frequencies[sorted(self._picks)]
        return self._imager(basis), solver.scanning.places.positions[self._sample], picked

    def advise(self, seen: MapValues) -> dict[int, NodeSolve]:
        basis, tolerance, solved = self.basis, self._solver.tolerance, len(self.solved)
        allowed: dict[int, float] = {}
        if solved == len(basis.potentials) and seen.potentials.any():
            sensitivities = self._measure(seen) if solved else np.zeros(0)
            error = errors(seen.values, self._factors).max() if solved else 1.0
            if solved:
                self._log.write(f"map: {solved} solves leave out {error:.1g}")
            if error > self._goal * tolerance:
                self._extend(seen, error)
            else:
                allowed = self._tighter_tolerances(sensitivities)
        if new := [n for n in range(len(basis.potentials)) if n not in self.solved]:
            first = (0.4 * tolerance / self._weights(seen).clip(1e-9) ** 0.75).clip(0, 0.1)
            allowed = {n: first[n] for n in new}
        watched = basis.watched(seen) if allowed else np.zeros(0)
        return {
            n: NodeSolve(
                solve_name(n),
                basis.nodes.lattice,
                np.vstack([basis.potentials[n], watched]),
                self._target(max(own, _TIGHTEST_CHAIN)),
            )
            for n, own in allowed.items()
        }

    def _measure(self, seen: MapValues) -> Array:
        """Correct the estimate of the remainder, and give the sensitivity to each chain."""
        imager, positions, frequencies = self.question()
        positions = positions[:_MEASURED_POSITIONS]
        count = max(_MEASURED_POINTS // len(positions), 4) * (1 if self._scenes[0].has_metal else 4)
        strongest = np.abs(seen.values[..., COUPLING]).max(axis=0).argmax(axis=1)
        rows = np.unique(
            np.r_[
                np.linspace(0, len(frequencies) - 1, count).round(),
                strongest,
                self._gains(seen.values).argmax(axis=1),
            ].astype(int)
        )
        scales = sizes(seen.values)[:, rows]
        scales[..., : 2 * (not self._solver.gives_force)] = np.inf
        measured = measure_errors(
            imager.reduced,
            [self._chains[n] for n in range(len(self._chains))],
            imager.lights(positions, frequencies[rows]),
            self._scenes[0].centre,
            frequencies[rows],
            scales,
        )
        self._factors = measured.remainder_factors.clip(1)
        return measured.sensitivities

    def _tighter_tolerances(self, sensitivities: Array) -> dict[int, float]:
        """For the chains that add most to the error, so that the squares of all fit its share."""
        own = np.array([self.solved[n].error for n in range(len(sensitivities))])
        effects, goal = own * sensitivities, _FOR_CHAINS * self._solver.tolerance
        self._chain_error, most = float(np.linalg.norm(effects)), effects.max()
        if self._chain_error <= goal:
            return {}
        while np.linalg.norm(np.minimum(effects, most)) > 0.8 * goal:
            most *= 0.9
        due = np.flatnonzero((effects > most) & (own > _TIGHTEST_CHAIN)).tolist()
        return {n: most / sensitivities[n] for n in due}

    def _gains(self, values: Array) -> Array:
        most = self._solver.tolerance / LEAST_TOLERANCE if self._solver.gives_force else 1
        return gains(values).clip(1, most)

    def _weights(self, seen: MapValues) -> Array:
        """A guess, before a solve is made, of how much of its error will reach the result."""
        own, shape = self._gains(seen.values), seen.potentials.shape[:3]
        if shape[2] == 1:  # one potential serves all frequencies
            own = own.max(axis=1, keepdims=True)
        return (self.basis.parts(seen) * np.broadcast_to(own, shape).reshape(-1, 1)).max(axis=0)

    def _extend(self, seen: MapValues, error: float) -> None:
        basis, solver, solved = self.basis, self._solver, len(self.solved)
        self._goal = min(self._goal, _FOR_NEW_BASIS)
        left = self._goal * solver.tolerance / error
        basis.extend(seen, left, self._ensembles, max(solver.max_solves - solved, 0))
        if len(basis.potentials) == solved:
            raise ComputationError(
                f"the map did not converge in {solved} solves: its error is {error:.1g}, against "
                f"{solver.tolerance:g}; keep the light further from the electrons, raise "
                "spectrum.tolerance, or raise spectrum.max_solves and --resume"
            )
        self._save_potentials(solved)

    def _save_potentials(self, solved: int) -> None:
        basis = self.basis
        if self._folder:
            for place in (POINTS, CHECKPOINTS):  # those of another lattice
                for number in range(solved, len(basis.potentials)):
                    remove(self._folder / place / f"{solve_name(number)}.h5")
            cubes = basis.potentials.reshape(-1, *basis.nodes.lattice.shape)
            save_arrays(self._folder / _POTENTIALS, "potentials", {"potentials": cubes})

    def accepts(self, values: Array) -> bool:
        """If not, the frequency of the largest gain or the worst point joins the sample."""
        worst = int(self._gains(values).max(axis=0).argmax())
        if self._solver.gives_force and worst not in self._picks:
            self._picks.add(worst)
            return False
        if (missed := errors(values, self._factors)).max() <= _FOR_BASIS * self._solver.tolerance:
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
            self._solver.scanning.places,
            sorted(self._picks)[:: 1 + len(self._picks) // 20],
        )
        position, frequencies = places.positions[places.sample[:1]], self._solver.frequencies[picks]
        other = replace(imager, scenes=[scene.held_off(2 * NEAREST) for scene in imager.scenes])
        own, changed = (each.evaluate(position, frequencies).values for each in (imager, other))
        shares = (magnitudes(changed - own) / sizes(values)[:, picks]).max(axis=(0, 1, 2))
        if (share := shares.max() if self._solver.gives_force else shares[2]) > NOTICEABLE:
            result.warn(
                "the tail of the density reaches the metal, whose sharp surface is a poor model "
                f"there: about {min(share, 1):.0%} of the result hangs on that; widen the gap"
            )

    def summarise(self, result: Result, imager: Imager, values: Array) -> None:
        contact = magnitudes(imager.contact(self._solver.scanning.places.positions)) / sizes(values)
        chains = self._chain_error
        parts = errors(values, self._factors).max(), chains, CONTACT_ERROR * contact.max()
        error = float(np.linalg.norm(parts))
        result.summary |= {
            "seconds_per_step": None,
            "response_solves": len(self.solved),
            "response_iterations": sum(own.iterations for own in self.solved.values()),
            "response_error": error,
        }
        if imager.scenes[0].has_metal:
            self._warn_of_tail(result, imager, values)
        if error <= 1.05 * self._solver.tolerance:
            return
        if chains == max(parts):
            result.warn(
                "the mean force or the torque is a small part of the response, as at resonance or "
                f"on a round system, and so is good only to {error:.2%} of its largest value"
            )
        else:
            result.warn(
                f"the light is so near the electrons that the result is good only to {error:.1%}, "
                "whatever the solves; keep it further away, or take the nearest positions one by "
                "one with force-spectrum"
            )
