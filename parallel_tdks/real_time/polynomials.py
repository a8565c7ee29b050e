"""The propagators that step whole orbitals in double precision, by polynomials in H."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..aliases import Array, Points
from ..grid.operator import Operator, PhaseAndDensity, Sweep
from ..grid.partners import SteppedOrbitals
from ..grid.step_functions import StepFunctions
from ..kohn_sham.forces import ProjectorForces
from .absorber import Mask
from .steppers import Propagator, Start, SweptOperator

_REAL, _IMAGINARY = 0, 1


class Propagated(Protocol):
    parts: list[Array]  # the real and the imaginary ones of this rank's orbitals, with their ghosts

    def step(self, around: PhaseAndDensity) -> None:
        """Multiply the orbitals by exp(−i around.angle), step them, and leave their density."""


class OfWholeOrbitals(Propagator):
    """A propagator of this kind need only say how the orbitals take a step."""

    @abstractmethod
    def orbitals(self, operator: Operator, levels: Array, time_step: float) -> Propagated:
        """Return room for the orbitals of those levels. All ranks call it together."""

    def stepper(self, start: Start) -> "WholeOrbitalStepper":
        return WholeOrbitalStepper(self, start)


@dataclass(frozen=True)
class Polynomial(OfWholeOrbitals):
    recipe: Callable[[float], list[Sweep]]

    @property
    def sweeps(self) -> int:
        return len(self.recipe(1.0))

    def longest_step(self, spread: float) -> float:
        """Beyond it Taylor's polynomial grows, and Verlet turns the highest state by more than π
        in a step, where it resonates with the potential's kicks."""
        return float(2 * np.sqrt(2) / spread)

    def orbitals(self, operator: Operator, levels: Array, time_step: float) -> SteppedOrbitals:
        return SteppedOrbitals(operator, self.recipe(time_step), levels)


def verlet(dt: float) -> list[Sweep]:
    """Two leapfrog steps of dR/dt = H I, dI/dt = −H R: symplectic, so the norm does not drift."""
    half_real = Sweep(_IMAGINARY, _REAL, _REAL, dt / 4)
    imaginary = Sweep(_REAL, _IMAGINARY, _IMAGINARY, -dt / 2)
    return [half_real, imaginary, half_real._replace(scale=dt / 2), imaginary, half_real]


def taylor(dt: float) -> list[Sweep]:
    """Return the series to fourth order, in Horner's form."""
    orbital, first, second = (_REAL, _IMAGINARY), (2, 3), (4, 5)
    stages = [(4, orbital, first), (3, first, second), (2, second, first), (1, first, orbital)]
    sweeps = []
    for order, source, target in stages:
        sweeps.append(Sweep(source[1], target[0], _REAL, dt / order))
        sweeps.append(Sweep(source[0], target[1], _IMAGINARY, -dt / order))
    return sweeps


class WholeOrbitalStepper:
    stored_names = ("real", "imaginary")

    def __init__(self, propagator: OfWholeOrbitals, start: Start) -> None:
        hamiltonian, channel, stepping = start.hamiltonian, start.channel, start.stepping
        sites = start.moving_sites
        self.spin, self.count = channel.spin, len(channel.energies)
        self._space = self.stored_space = space = hamiltonian.space
        self._operator = Operator(space, hamiltonian.sites if sites is None else sites)
        self._ground = channel.orbitals
        self.operators, mine = [SweptOperator(self._operator, list)], space.mine(self.count)
        self._operator.set_potential(channel.potential)
        self.orbitals = propagator.orbitals(
            self._operator, channel.energies[mine], stepping.time_step
        )
        self.real, self.imaginary = self.orbitals.parts
        self.functions, self._occupations = StepFunctions(space), channel.occupations[mine]
        self._room, self._mask = space.zeros(4, space.batch), None
        if absorber := stepping.absorber:
            interval, occupied = absorber.interval(stepping.time_step), space.zeros(len(mine))
            space.fill(occupied, channel.orbitals.fields())
            kept = absorber.kept(space, interval * stepping.time_step)
            self._mask = Mask(
                interval,
                kept,
                space,
                occupied,
                duals=occupied,
                parities=np.zeros(self.count, int),
            )

    def start(self) -> None:
        self._space.fill(self.real, self._ground.fields())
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
