"""Ehrenfest dynamics: classical ions in the mean field of electrons that are propagated.

The ions take a step of velocity Verlet for every few of the electrons. Between two of those they
move evenly, and their potentials and projectors are interpolated: a jump would excite the
electrons. H₀ follows them with the potential of free atoms, and catches up with that of the bonds
once it lags.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid.mirrors import MIRRORS
from ..grid.projectors import Projectors, Site
from ..kohn_sham.cayley import pumping_limit
from ..kohn_sham.forces import ProjectorForces
from ..kohn_sham.hamiltonian import Hamiltonian, potential_of
from ..kohn_sham.propagation import SplitOperator
from ..kohn_sham.states import GroundState
from ..kohn_sham.steppers import Stepping
from ..kohn_sham.symmetry import Operation, fitting, symmetrised
from ..kohn_sham.systems import Model
from ..kohn_sham.terms import StaticTerm, moved_terms
from ..kohn_sham.terms.bias import biases_of
from ..kohn_sham.terms.exchange_correlation import ExchangeCorrelation
from ..kohn_sham.terms.hartree import Hartree
from ..kohn_sham.terms.ionic import Ionic
from ..timing import stopwatch
from ..units import ANGSTROM, FS

_SKIN = 0.15  # bohr that an atom may move before its projectors need other points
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
        self._reflections, self.terms = (
            _reflections(self._model, self.mirrors),
            [*hamiltonian.static_terms],
        )
        self._arriving = self._leaving = ions.velocities  # before and after their last push
        self._drift: Array | None = None  # the grid's own net force at the start, on each atom
        self._potentials: list[Array] = []
        at_start = self._of_free_atoms(self._model, self.terms)
        self._of_bonds = self._space.own_planes(ground.potentials) - at_start
        spread = ground.levels.highest - ground.levels.energies[0]
        self._most_lag = _SHARE_OF_LIMIT * pumping_limit(spread, self.time_step)
        self._swept = [swept for stepper in self.steppers for swept in stepper.operators]
        self._anchors = np.full(self.positions.shape, np.inf)  # about which projectors have points
        self._aim_at(self.positions)
        self._arrive()
        self.zero_energy()

    def _moving_sites(self) -> list[Site]:
        return self._sites(self.positions)

    def _sites(self, positions: Array) -> list[Site]:
        sites = self._model.moved_to(positions).molecule.sites()
        return [replace(site, radius=site.radius + _SKIN) for site in sites]

    def _of_free_atoms(self, model: Model, terms: list[StaticTerm]) -> Array:
        """Return the potential of their superposed densities, in the LDA."""
        grid = self.hamiltonian.grid
        screening = Hartree(model, grid), ExchangeCorrelation(replace(model, functional="pz"), grid)
        ions = (term for term in terms if isinstance(term, Ionic))
        return potential_of([*screening, *ions], model.molecule.neutral_density(grid)[None])

    def state(self) -> dict[str, Array]:
        """Return what a checkpoint holds of them. It is taken at one of their steps."""
        assert self._drift is not None
        state = {"positions": self.positions, "arriving": self._arriving, "drift": self._drift}
        whole = [*map(self.hamiltonian.grid.gather, self._arrived_with)]
        return state | {"bonds": np.array(whole if self.hamiltonian.grid.ranks.is_root else [])}

    def restore(self, state: dict[str, Array]) -> None:
        self.positions, self._leaving, self._drift = (
            state[name] for name in ("positions", "arriving", "drift")
        )
        self._of_bonds = state["bonds"][:, self.hamiltonian.grid.planes].copy()
        self._aim_at(self.positions)
        self._arrive()

    def _aim_at(self, positions: Array) -> None:
        """Find all that depends on them at the end of their step."""
        if np.linalg.norm(positions - self._anchors, axis=1).max() > _SKIN:
            self._anchors, sites = positions, self._sites(positions)
            for operator, own in self._swept:
                operator.projectors = Projectors(operator.space, own(sites), operator.shares, True)
            self._tables = self._sampled(self.positions)
        self._next_positions, self._next_tables = positions, self._sampled(positions)
        model = self._model.moved_to(positions)
        self._next_terms = moved_terms(self.terms, model, self.hamiltonian.grid)
        self._next_in_operator = self._of_bonds + self._of_free_atoms(model, self._next_terms)
        self._next_padded = [
            self._space.spread(of_spin, self._space.zeros()) for of_spin in self._next_in_operator
        ]

    def _sampled(self, positions: Array) -> list[Array]:
        sites = self._sites(positions)
        return [operator.projectors.sample(own(sites)) for operator, own in self._swept]

    def _arrive(self) -> None:
        self.positions, self.terms, self._arriving = (
            self._next_positions,
            self._next_terms,
            self._leaving,
        )
        self._in_operator, self._padded = self._next_in_operator, self._next_padded
        self._tables, self._change = self._next_tables, None
        self._interpolate(0)

    def _interpolate(self, share: float) -> None:
        for (operator, _), before, after in zip(
            self._swept, self._tables, self._next_tables, strict=True
        ):
            operator.projectors.fill(before + np.float32(share) * (after - before))
        for stepper in self.steppers:
            before, after = self._padded[stepper.spin], self._next_padded[stepper.spin]
            stepper.set_potential(before, after, share)

    @property
    def _share(self) -> float:
        return self.step % self.ions.interval / self.ions.interval

    @property
    def are_due(self) -> bool:
        return not self._share

    @property
    def present_positions(self) -> Array:
        return self.positions + self._share * (self._next_positions - self.positions)

    def potentials(self, densities: Array) -> list[tuple[float, Array]]:
        found = super().potentials(densities)
        self._potentials = [field for _, field in found[1:]]
        return (
            found if self._change is None or self.are_due else [*found, (self._share, self._change)]
        )

    def ion_forces(self, densities: Array) -> Array:
        molecule = self._model.moved_to(self.positions).molecule
        forces = 0 * self.positions + sum(term.forces(densities, molecule) for term in self.terms)
        projectors = ProjectorForces(self._space, molecule)
        return forces + sum(
            stepper.projector_forces(projectors, self.step) for stepper in self.steppers
        )

    def push(self, densities: Array, of_light: Array) -> Array:
        """Begin the ions' next step, and return their present velocities."""
        ions, span = self.ions, self.ions.interval * self.time_step
        forces = self.ion_forces(densities)
        if self._drift is None:
            is_isolated = ions.free.all(axis=0) & (not biases_of(self._model))
            self._drift = np.outer(
                ions.masses / ions.masses.sum(), is_isolated * forces.sum(axis=0)
            )
        forces = (forces + of_light - self._drift) * ions.free
        for reflection in self._reflections:
            forces = symmetrised(forces, [Operation(np.eye(3), np.arange(len(forces))), reflection])
        half = self.hamiltonian.grid.ranks.broadcast(forces) / ions.masses[:, None] * span / 2
        velocities = self._arriving + bool(self.step) * half
        self._leaving = velocities + half
        self._check_room(positions := self.positions + span * self._leaving)
        self._arrived_with = self._of_bonds
        lag = (
            np.sum([0 * self._in_operator + each for each in self._potentials], axis=0)
            - self._in_operator
        )
        if self.hamiltonian.grid.max(lag) > self._most_lag:
            self._of_bonds = self._of_bonds + _CATCHING_UP * lag
        self._aim_at(positions)
        self._change = self._in_operator - self._next_in_operator
        for now, later, potential in zip(
            self.terms, self._next_terms, self._potentials, strict=True
        ):
            if later is not now:
                self._change += later.potential(densities) - potential
        return velocities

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
            self._interpolate(self._share + 0.5 / self.ions.interval)
        super().advance()
        if self.are_due:
            with stopwatch("moving the ions"):
                self._arrive()

    def energy(self, densities: Array) -> float:
        """It has the work against the net force that is taken away."""
        moves = self.positions - self._model.molecule.positions
        return super().energy(densities) + float(
            np.vdot(0 * moves if self._drift is None else self._drift, moves)
        )
