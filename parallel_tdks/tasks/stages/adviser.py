"""Which potentials a map still has to solve for, and how well."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...aliases import Array
from ...errors import ComputationError
from ...grid.lattice import Lattice
from ...imaging.basis import Basis, BasisDemand
from ...imaging.imager import Imager
from ...imaging.nodes import Nodes
from ...imaging.scanning import CONTACT_DOUBT
from ...imaging.seen import Seen, errors, gains, magnitudes, sizes
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.states import Levels
from ...light.metal import NEAREST
from ...response.lanczos import Probe
from ...run.file_sets import remove
from ...run.folder import CHECKPOINTS, POINTS
from ...run.results import Result
from ...run.session import Session
from ..files.arrays import load_arrays, save_arrays
from .limits import NOTICEABLE, check_ground_levels
from .solves import Solution, saved_solution

if TYPE_CHECKING:
    from .survey import Survey

_POTENTIALS = f"{POINTS}/potentials.h5"
# Shares of the tolerance, whose squares add up. A resumed run is content with more.
_FOR_NEW_BASIS, _FOR_BASIS, _FOR_CHAINS = 0.55, 0.7, 0.6
LEAST_TOLERANCE = 5e-4


@dataclass(frozen=True)
class NodeSolve:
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


class Adviser:
    """The root's judgement of what is still to be solved."""

    def __init__(self, survey: "Survey", session: Session, levels: Levels, ensembles: int) -> None:
        self._survey, self._folder, self._log = survey, session.folder, session.log()
        self._levels, self._ensembles = levels, ensembles
        self.solved: dict[int, Solved] = {}
        self._goal, self._chain_error, self._strictness = _FOR_BASIS, 0.0, 0.4
        self._gain = 1.0  # the largest at the sample's frequencies

    def begin(self, nodes: Nodes, mirrors: int) -> None:
        survey, scanning = self._survey, self._survey.scanning
        sites, self._scenes = scanning.on_sites(nodes, survey.tolerance)
        self.basis = Basis(nodes, sites, mirrors)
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
            and (saved := saved_potentials(self._folder)).shape[1:] == nodes.lattice.shape
        ):
            self.basis.potentials = saved.reshape(len(saved), -1)
            found = {
                n: saved_solution(solve_name(n), self._demand(1), self._folder)
                for n in range(len(saved))
            }
            self.take({n: solution for n, solution in found.items() if solution})
            self._log.write(f"map: {len(self.solved)} solves reused")
        elif survey.is_exact_afar:
            self.basis.begin_with_uniform_light()
            self._save_potentials(0)

    def _demand(self, tolerance: float) -> BasisDemand:
        return BasisDemand(self._survey.shape, self._survey.frequencies, tolerance)

    def take(self, solutions: dict[int, Solution]) -> None:
        for number, solution in solutions.items():
            check_ground_levels(solve_name(number), solution.chain.ground_levels, self._levels)
            self.basis.record(number, solution.modes, np.array(solution.chain.densities))
            chain = solution.chain
            self.solved[number] = Solved(solution.error, len(chain.alphas), chain.cutoff)

    def _imager(self, basis: Basis) -> Imager:
        lowest_line = 0.8 * (self._levels.lowest_empty - self._levels.energies[-1])
        return Imager(
            basis.reduced(self._survey.shape, max(lowest_line, 1e-3)), basis.nodes, self._scenes
        )

    def question(self) -> tuple[Imager, Array, Array]:
        basis = self.basis
        if len(self.solved) < len(basis.potentials):  # a run was stopped among them
            basis = Basis(basis.nodes, basis.sites, 0)
        survey = self._survey
        picked = survey.frequencies[sorted(self._picks)]
        return self._imager(basis), survey.scanning.places.positions[self._sample], picked

    def advise(self, seen: Seen) -> dict[int, NodeSolve]:
        basis, tolerance, solved = self.basis, self._survey.tolerance, len(self.solved)
        if solved == len(basis.potentials) and seen.potentials.any():
            error = errors(seen.values).max() if solved else 1.0
            if solved:
                self._log.write(f"map: {solved} solves leave out {error:.1g}")
            if error > self._goal * tolerance:
                self._extend(seen, error)
        if not len(basis.potentials):
            return {}
        parts = self._weights(seen)
        own = np.array([self.solved.get(n, (1.0,))[0] for n in range(parts.shape[1])])
        is_new = np.array([n not in self.solved for n in range(len(own))])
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
            n: NodeSolve(
                solve_name(n),
                basis.nodes.lattice,
                np.vstack([basis.potentials[n], watched]),
                self._demand(allowed[n]),
            )
            for n in np.flatnonzero(due).tolist()
        }

    def _gains(self, values: Array) -> Array:
        return gains(values).clip(1, np.inf if self._survey.gives_force else 1)

    def _heeded_gains(self, values: Array) -> Array:
        """No solve is held tighter than at the least tolerance."""
        return np.minimum(self._gains(values), self._survey.tolerance / LEAST_TOLERANCE)

    def _chain_error_at(self, gain: float) -> float:
        return self._chain_error * max(gain / self._gain, 1.0)

    def _weights(self, seen: Seen) -> Array:
        """[sample, solve]: how much of each solve's error reaches the result."""
        own, shape = self._heeded_gains(seen.values), seen.potentials.shape[:3]
        self._gain = own.max()
        if shape[2] == 1:  # one potential serves all frequencies
            own = own.max(axis=1, keepdims=True)
        return self.basis.parts(seen) * np.broadcast_to(own, shape).reshape(-1, 1)

    def _extend(self, seen: Seen, error: float) -> None:
        basis, survey, solved = self.basis, self._survey, len(self.solved)
        self._goal = min(self._goal, _FOR_NEW_BASIS)
        left = self._goal * survey.tolerance / error
        basis.extend(seen, left, self._ensembles, max(survey.max_solves - solved, 0))
        if len(basis.potentials) == solved:
            raise ComputationError(
                f"the map did not converge in {solved} solves: its error is {error:.1g}, against "
                f"{survey.tolerance:g}; keep the light further from the electrons, raise "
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
        own = self._heeded_gains(values).max(axis=0)
        is_loose = self._chain_error_at(own.max()) > _FOR_CHAINS * self._survey.tolerance
        if is_loose and own.argmax() not in self._picks:
            self._picks.add(own.argmax())
            return False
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
        chains = self._chain_error_at(self._gains(values).max())
        parts = errors(values).max(), chains, CONTACT_DOUBT * contact.max()
        error = float(np.linalg.norm(parts))
        result.summary |= {
            "seconds_per_step": None,
            "response_solves": len(self.solved),
            "response_iterations": sum(own.iterations for own in self.solved.values()),
            "response_error": error,
        }
        if imager.scenes[0].has_metal:
            self._warn_of_tail(result, imager, values)
        if error <= 1.05 * self._survey.tolerance:
            return
        if chains == max(parts):
            result.warn(
                f"on a line the mean force is a small part of the response, and good only to "
                f"{error:.2%}; force-spectrum can take single positions further"
            )
        else:
            result.warn(
                f"the light is so near the electrons that the result is good only to {error:.1%}, "
                "whatever the solves; keep it further away, or take the nearest positions one by "
                "one with force-spectrum"
            )
