"""Ehrenfest dynamics: classical ions in the mean field of electrons that are propagated.

The ions take a step of velocity Verlet for every few of the electrons. H₀ follows them with the
potential of free atoms, so that ΔV stays small, and catches up with that of the bonds once it lags.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid.mirrors import MIRRORS
from ..grid.projectors import Site
from ..kohn_sham.forces import ProjectorForces
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.states import GroundState
from ..kohn_sham.symmetry import Operation, fitting
from ..kohn_sham.systems import Model
from ..kohn_sham.terms import moved_terms
from ..kohn_sham.terms.bias import biases_of
from ..timing import stopwatch
from ..units import ANGSTROM, FS
from .cayley import pumping_limit
from .moving_operator import MovingOperator, Parabola, moving_sites, of_free_atoms
from .propagation import SplitOperator
from .steppers import Stepping

_SHARE_OF_LIMIT, _CATCHING_UP = 0.4, 0.2
_AT_A_WALL = 1.0 * ANGSTROM


@dataclass(frozen=True, eq=False)
class Ions:
    masses: Array
    velocities: Array  # at the start
    free: Array  # [atom, axis]
    interval: int  # the electrons' steps in one of theirs

    def kinetic_energy(self, velocities: Array) -> Array:
        return np.asarray(np.square(velocities).sum(axis=-1) @ self.masses / 2)

    def mirrors(self, model: Model) -> int:
        """Return the model's mirror planes that their motion keeps."""
        keeping = 0
        for mirror in (mirror for mirror in MIRRORS if mirror & model.mirrors):
            (operation,) = _reflections(model, mirror)
            changes = self.velocities - operation.of_atoms(self.velocities)
            is_even = np.abs(changes).max() <= 1e-7 * np.abs(self.velocities).max()
            are_alike = all((v == v[operation.images]).all() for v in (self.masses, self.free))
            keeping += mirror * bool(is_even and are_alike)
        return keeping


def _reflections(model: Model, mirrors: int) -> list[Operation]:
    planes = [*map(np.diag, compress(1 - 2 * np.eye(3), np.bitwise_and(MIRRORS, mirrors)))]
    offsets = model.molecule.positions - model.box.centre
    return fitting(offsets, np.zeros(len(offsets)), planes, 1e-3)


class Ehrenfest(SplitOperator):
    """At every step of the ions, `push` must follow the fields' update. It serves one job."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        ground: GroundState,
        stepping: Stepping,
        mirrors: int,
        ions: Ions,
    ) -> None:
        self.ions, self._model = ions, hamiltonian.model
        self.positions = self._model.molecule.positions  # at their last step
        super().__init__(hamiltonian, ground, stepping, mirrors)
        self._reflections = _reflections(self._model, self.mirrors)
        self._velocities = self._leaving = ions.velocities  # before and after their last push
        self._drift: Array | None = None  # the grid's own net force at the start, on each atom
        spread = ground.levels.highest - ground.levels.energies[0]
        self._most_lag = _SHARE_OF_LIMIT * pumping_limit(spread, self.time_step)
        self.terms, self._potentials = [*hamiltonian.static_terms], list[Array]()
        self._place(ground.potentials)
        self.zero_energy()

    def _moving_sites(self) -> list[Site]:
        return moving_sites(self._model, self.positions)

    def _place(self, in_operator: Array) -> None:
        """Begin a path where they are, with this potential in H₀."""
        self._in_operator = in_operator
        self._change: Parabola | None = None  # of ΔV at a fixed density, over their step
        self._of_bonds = in_operator - of_free_atoms(self.hamiltonian, self.positions, self.terms)
        self._operator = MovingOperator(
            self.hamiltonian, self.steppers, self.positions, in_operator
        )

    def state(self) -> dict[str, Array]:
        """Return what a checkpoint holds of them. It is taken at one of their steps."""
        assert self._drift is not None
        state = {"positions": self.positions, "velocities": self._velocities, "drift": self._drift}
        whole = [*map(self.hamiltonian.grid.gather, self._in_operator)]
        return state | {
            "potentials": np.array(whole if self.hamiltonian.grid.ranks.is_root else [])
        }

    def restore(self, state: dict[str, Array]) -> None:
        self.positions, self._velocities = state["positions"], state["velocities"]
        self._drift, grid = state["drift"], self.hamiltonian.grid
        self.terms = moved_terms(self.terms, self._model.moved_to(self.positions), grid)
        self._place(state["potentials"][:, grid.planes].copy())

    @property
    def _share(self) -> float:
        return self.step % self.ions.interval / self.ions.interval

    @property
    def are_due(self) -> bool:
        return not self._share

    @property
    def present_positions(self) -> Array:
        return self.positions if self.are_due else self._operator.path.at(self._share)

    def potentials(self, densities: Array) -> list[tuple[float, Array]]:
        found = super().potentials(densities)
        self._potentials = [field for _, field in found[1:]]
        if self._change and not self.are_due:
            share, (_, change, bend) = self._share, self._change
            found += [(share, change), (share * (share - 1) / 2, bend)]
        return found

    def ion_forces(self, densities: Array) -> Array:
        molecule = self._model.moved_to(self.positions).molecule
        forces = 0 * self.positions + sum(term.forces(densities, molecule) for term in self.terms)
        # Of the atoms that the mirrors turn into each other, the first stands for all.
        firsts = np.arange(len(forces))
        for reflection in self._reflections:
            firsts = np.minimum(firsts, firsts[reflection.images])
        atoms, counts = np.unique(firsts, return_counts=True)
        some = replace(
            molecule, positions=self.positions[atoms], species=[molecule.species[n] for n in atoms]
        )
        projectors = ProjectorForces(self._space, some)
        for stepper in self.steppers:
            forces[atoms] += counts[:, None] * stepper.projector_forces(projectors, self.step)
        return self._symmetrised(forces)

    def _symmetrised(self, forces: Array) -> Array:
        for reflection in self._reflections:
            forces = (forces + reflection.of_atoms(forces)) / 2
        return forces

    def push(self, densities: Array, of_light: Array) -> Array:
        """Begin the ions' next step, and return their present velocities."""
        ions, span = self.ions, self.ions.interval * self.time_step
        forces = self.ion_forces(densities)
        if self._drift is None:
            is_isolated = ions.free.all(axis=0) & (not biases_of(self._model))
            self._drift = np.outer(
                ions.masses / ions.masses.sum(), is_isolated * forces.sum(axis=0)
            )
        forces = self._symmetrised(forces + of_light - self._drift) * ions.free
        half = self.hamiltonian.grid.ranks.broadcast(forces) / ions.masses[:, None] * span / 2
        velocities = self._velocities + bool(self.step) * half
        self._leaving = velocities + half
        self._check_room(positions := self.positions + span * self._leaving)
        self._aim_at(positions, densities)
        return velocities

    def _aim_at(self, positions: Array, densities: Array) -> None:
        """Find all that depends on them at the end of their step."""
        grid, lag = self.hamiltonian.grid, sum(self._potentials, -self._in_operator)
        if grid.max(lag) > self._most_lag:
            self._of_bonds += _CATCHING_UP * lag
        terms = moved_terms(self.terms, self._model.moved_to(positions), grid)
        in_operator = self._of_bonds + of_free_atoms(self.hamiltonian, positions, terms)
        self._next, change = (positions, terms, in_operator), self._in_operator - in_operator
        for now, later, potential in zip(self.terms, terms, self._potentials, strict=True):
            if later is not now:
                change += later.potential(densities) - potential
        self._change = Parabola(
            lag, change, change - (self._change.change if self._change else change)
        )
        self._operator.aim_at(positions, in_operator)

    def _check_room(self, positions: Array) -> None:
        depths, time = self._model.box.depth(*positions.T), self.step * self.time_step / FS
        if not np.isfinite(positions).all():
            raise ComputationError(f"the forces on the ions are no longer numbers at {time:.4g} fs")
        if depths.min() < _AT_A_WALL:
            raise ComputationError(
                f"atom {depths.argmin() + 1} has reached a wall at {time:.4g} fs; enlarge grid.box"
            )

    def advance(self) -> None:
        with stopwatch("moving the ions"):
            for stepper in self.steppers if self.are_due and self.step else ():
                stepper.follow_levels(self.time_step)
            self._operator.go_to(self._share + 0.5 / self.ions.interval)
        super().advance()
        if self.are_due:
            (self.positions, self.terms, self._in_operator), self._velocities = (
                self._next,
                self._leaving,
            )
            with stopwatch("moving the ions"):
                self._operator.arrive()

    def energy(self, densities: Array) -> float:
        """It has the work against the net force that is taken away."""
        moves = self.positions - self._model.molecule.positions
        return super().energy(densities) + float(
            np.vdot(0 * moves if self._drift is None else self._drift, moves)
        )
