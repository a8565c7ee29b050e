"""The orbitals of one spin as they are propagated, without the last factor of their last step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..aliases import Array, Points
from ..grid.operator import Operator, PhaseAndDensity
from ..grid.orbitals import OrbitalSpace
from ..grid.projectors import Site
from ..grid.step_functions import StepFunctions
from ..kohn_sham.forces import ProjectorForces
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.states import Channel
from .absorber import Absorber, Mask
from .cayley import Cayley
from .propagators import PROPAGATORS, Propagator


@dataclass(frozen=True)
class Stepping:
    time_step: float
    propagator: Propagator | Cayley = PROPAGATORS["verlet"]
    absorber: Absorber | None = None


class SweptOperator(NamedTuple):
    operator: Operator
    sites: Callable[[Sequence[Site]], list[Site]]  # its own, from those of the atoms


class Stepper(Protocol):
    """Angles and potentials are padded functions of the Hamiltonian's space."""

    spin: int
    count: int
    functions: StepFunctions
    operators: list[SweptOperator]
    stored_space: OrbitalSpace
    stored_names: tuple[str, str]

    def start(self, orbitals: Array) -> None:
        """Return to the ground state, whose orbitals these are."""

    def as_swept(self, padded: Array) -> Array:
        """Return a function in the space of its operators."""

    def kick(self, angle: Array) -> None: ...

    def begin(self) -> None:
        """Leave the density in `functions`, as a step would."""

    def advance(self, step: int) -> None: ...

    def follow_levels(self, time_step: float) -> None:
        """Adapt to levels that have moved with the ions; needs the angles."""

    def band_energy(self, step: int) -> float:
        """Return this rank's part."""

    def projector_forces(self, projectors: ProjectorForces, step: int) -> Array: ...

    def stored(self) -> list[Array]:
        """Return the two blocks of `stored_space` that a checkpoint holds."""

    def restore(self, blocks: list[Array]) -> None:
        """Take back the blocks of `stored`, which have been filled."""


class PolynomialStepper:
    """It propagates whole orbitals in double precision. `sites` are given if they will move."""

    stored_names = ("real", "imaginary")

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        channel: Channel,
        stepping: Stepping,
        sites: list[Site] | None,
    ) -> None:
        assert not isinstance(stepping.propagator, Cayley)
        self.spin, self.count = channel.spin, len(channel.energies)
        self._space = self.stored_space = space = hamiltonian.space
        self._operator = (
            hamiltonian.operators[self.spin] if sites is None else Operator(space, sites)
        )
        self.operators, mine = [SweptOperator(self._operator, list)], space.mine(self.count)
        self._operator.set_padded_potential(space.padded(channel.potential))
        self.orbitals = stepping.propagator.orbitals(
            self._operator, channel.energies[mine], stepping.time_step
        )
        self.real, self.imaginary = self.orbitals.parts
        self.functions, self._occupations = StepFunctions(space), channel.occupations[mine]
        self._room, self._mask = space.zeros(4, space.batch), None
        if absorber := stepping.absorber:
            interval, occupied = (
                absorber.interval(stepping.time_step),
                space.padded(channel.orbitals),
            )
            kept = absorber.kept(space, interval * stepping.time_step)
            self._mask = Mask(interval, kept, space, occupied, occupied, np.ones((self.count,) * 2))

    def start(self, orbitals: Array) -> None:
        self._space.interior(self.real)[...] = orbitals
        self._space.interior(self.imaginary)[...] = 0

    def as_swept(self, padded: Array) -> Array:
        return padded

    def kick(self, angle: Array) -> None:
        self._space.rotate_phase(self.real, self.imaginary, angle)

    def begin(self) -> None:
        self.functions.density[...] = 0
        self._space.add_density(self.functions.density, self._occupations, *self.orbitals.parts)

    def advance(self, step: int) -> None:
        around = PhaseAndDensity(self.functions.angle, self._occupations, self.functions.density)
        if self._mask and step and step % self._mask.interval == 0:
            self._mask.apply(self.orbitals.parts)
        self.orbitals.step(around)

    def follow_levels(self, time_step: float) -> None:
        """Short steps do not depend on them."""

    def band_energy(self, step: int) -> float:
        space, band, (angle, *scratch) = self._space, np.zeros(len(self.real)), self._room
        np.multiply(self.functions.angle, 0.5 if step else 0, out=angle[0])
        for batch in space.batches(len(self.real)):
            real, imaginary, applied = (part[: batch.stop - batch.start] for part in scratch)
            real[...], imaginary[...] = self.real[batch], self.imaginary[batch]
            space.rotate_phase(real, imaginary, angle[0])
            for part in (real, imaginary):
                self._operator.apply(part, applied)
                band[batch] += space.dot(part, applied)
        return float(self._occupations @ band)

    def projector_forces(self, projectors: ProjectorForces, step: int) -> Array:
        real, imaginary, angle = map(
            self._space.interior, (*self.orbitals.parts, self.functions.angle)
        )

        def completed(at: Points) -> Array:
            turn = np.exp(-0.5j * bool(step) * angle[at])
            return (real[:, *at] + 1j * imaginary[:, *at]) * turn

        return projectors.forces(completed, self._occupations)

    def stored(self) -> list[Array]:
        return self.orbitals.parts

    def restore(self, blocks: list[Array]) -> None:
        """They are the orbitals themselves."""
