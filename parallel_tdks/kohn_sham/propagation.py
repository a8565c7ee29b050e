"""Time steps of the Kohn-Sham equations, of second order and with one Poisson solve each.

With H₀ the ground state's Hamiltonian and ΔV(t) = V[ρ(t)] − V[ρ(0)] + V_light(t),

    ψ(t + dt) = exp(−i ΔV(t + dt) dt/2) · exp(−i H₀ dt) · exp(−i ΔV(t) dt/2) ψ(t).

The last factor leaves the density alone, so ΔV(t + dt) is known before it is applied, and it
is merged with the first factor of the next step. The ground state is stationary as long as its
orbitals are eigenfunctions of H₀, however self-consistent H₀ is.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array, Points
from ..functionals.names import has_energy
from ..grid.operator import PhaseAndDensity
from ..grid.step_functions import StepFunctions
from .absorber import Absorber, Mask
from .forces import ProjectorForces, term_forces
from .hamiltonian import Hamiltonian, potential_of
from .propagators import PROPAGATORS, Propagator
from .states import Channel, GroundState


@dataclass(frozen=True)
class Stepping:
    time_step: float
    propagator: Propagator = PROPAGATORS["verlet"]
    absorber: Absorber | None = None


class Stepper:
    """The orbitals of one spin, without the last factor of their last step."""

    def __init__(
        self, hamiltonian: Hamiltonian, channel: Channel, potential: Array, stepping: Stepping
    ) -> None:
        self.spin, self.count = channel.spin, len(channel.energies)
        self._space = space = hamiltonian.space
        self._operator, mine = hamiltonian.operators[self.spin], space.mine(self.count)
        self._operator.set_potential(potential)
        self.orbitals = stepping.propagator.orbitals(
            self._operator, channel.energies[mine], stepping.time_step
        )
        self.real, self.imaginary = self.orbitals.parts
        self.functions, self._occupations = StepFunctions(space), channel.occupations[mine]
        self._mask = None
        if stepping.absorber:
            space.interior(occupied := space.zeros(len(mine)))[...] = channel.orbitals
            self._mask = Mask(stepping.absorber, stepping.time_step, space, occupied, self.count)

    def begin(self) -> None:
        """Leave the density in `functions`, as a step would."""
        self.functions.density[...] = 0
        self._space.add_density(self.functions.density, self._occupations, *self.orbitals.parts)

    def advance(self, step: int) -> None:
        around = PhaseAndDensity(self.functions.angle, self._occupations, self.functions.density)
        if self._mask and step and step % self._mask.interval == 0:
            self._mask.apply(self.orbitals.parts)
        self.orbitals.step(around)

    def band_energy(self, step: int, room: Array) -> float:
        """This rank's part."""
        space, band, (angle, *scratch) = self._space, np.zeros(len(self.real)), room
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


class SplitOperator:
    """It holds one state, that after `step` steps."""

    def __init__(self, hamiltonian: Hamiltonian, ground: GroundState, stepping: Stepping) -> None:
        self.hamiltonian, self.time_step = hamiltonian, stepping.time_step
        self.ground_levels, self.absorbs = ground.levels, stepping.absorber is not None
        self._space = space = hamiltonian.space
        potentials, self.step = space.own_planes(ground.potentials), 0
        self.steppers = [
            Stepper(hamiltonian, channel, potentials[channel.spin], stepping)
            for channel in ground.channels
        ]
        self._room = space.zeros(4, space.batch)  # for the energy
        self._projectors: ProjectorForces | None = None
        self.start(ground.orbitals)
        self.begin()
        self.ground_densities = np.zeros(potentials.shape)
        for stepper in self.steppers:  # rounded as in every step
            self.ground_densities[stepper.spin] = space.collect(stepper.functions.density)
        # The rest of H₀'s potential stays in the energy, as an external one would.
        self.ground_potentials = potential_of(hamiltonian.terms, self.ground_densities)
        levels, known = ground.levels, has_energy(hamiltonian.model.functional)
        at_start = self._energy(float(levels.occupations @ levels.energies), self.ground_densities)
        self._zero_of_energy = at_start - known * levels.total_energy

    def start(self, orbitals: list[Array]) -> None:
        self.step = 0
        for stepper in self.steppers:
            self._space.interior(stepper.real)[...] = orbitals[stepper.spin]
            self._space.interior(stepper.imaginary)[...] = 0

    def kick(self, impulse: Array) -> None:
        """Apply the potential impulse · δ(t)."""
        angle = self._space.spread(impulse, self._space.zeros())
        for stepper in self.steppers:
            self._space.rotate_phase(stepper.real, stepper.imaginary, angle)

    def begin(self) -> None:
        """Form the densities of a state that no step has made."""
        for stepper in self.steppers:
            stepper.begin()

    def advance(self) -> None:
        """One step: from the angles, which `StepFields` sets, to the densities."""
        for stepper in self.steppers:
            stepper.advance(self.step)
        self.step += 1

    def energy(self, densities: Array) -> float:
        """Return the electrons' and ions' energy, without the coupling to the light; needs the
        angles."""
        parts = np.array([stepper.band_energy(self.step, self._room) for stepper in self.steppers])
        band_energy = float(self._space.grid.ranks.sum(parts).sum())
        return self._energy(band_energy, densities) - self._zero_of_energy

    def _energy(self, band_energy: float, densities: Array) -> float:
        terms = self.hamiltonian.terms
        return self.hamiltonian.total_energy(terms, band_energy, self.ground_potentials, densities)

    def ion_forces(self, densities: Array) -> Array:
        """Ehrenfest's, without the light's own; needs the angles."""
        if not self._projectors:
            self._projectors = ProjectorForces(self._space, self.hamiltonian.model.molecule)
        forces = term_forces(self.hamiltonian, self.hamiltonian.terms, densities)
        for stepper in self.steppers:
            forces += stepper.projector_forces(self._projectors, self.step)
        return forces
