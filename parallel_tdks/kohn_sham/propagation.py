"""Time steps of the Kohn-Sham equations, of second order and with one Poisson solve each.

With H₀ the ground state's Hamiltonian and ΔV(t) = V[ρ(t)] − V[ρ(0)] + V_light(t),

    ψ(t + dt) = exp(−i ΔV(t + dt) dt/2) · exp(−i H₀ dt) · exp(−i ΔV(t) dt/2) ψ(t).

The last factor leaves the density alone, so ΔV(t + dt) is known before it is applied, and it
is merged with the first factor of the next step. The ground state is stationary as long as its
orbitals are eigenfunctions of H₀, however self-consistent H₀ is.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..functionals.names import has_energy
from ..grid.operator import PhaseAndDensity
from ..grid.partners import SteppedOrbitals
from ..grid.step_functions import StepFunctions
from .absorber import Absorber, Mask
from .ground_state import GroundState
from .hamiltonian import Hamiltonian
from .polynomials import POLYNOMIALS, Method


@dataclass(frozen=True)
class Stepping:
    time_step: float
    method: Method = "verlet"
    absorber: Absorber | None = None


@dataclass
class State:
    """The orbitals after `step` steps, without the last factor of the last one."""

    real: Array
    imaginary: Array
    step: int = 0


class Propagator:
    """It holds one state, which `start` hands out."""

    def __init__(self, hamiltonian: Hamiltonian, ground: GroundState, stepping: Stepping) -> None:
        self.hamiltonian, self.time_step = hamiltonian, stepping.time_step
        self.occupations, self.ground_levels = ground.levels.occupations, ground.levels
        self._space = space = hamiltonian.space
        mine = space.mine(len(ground.levels.energies))
        self._occupations = ground.levels.occupations[mine]
        self._potential = space.own_planes(ground.potential)
        hamiltonian.operator.set_potential(self._potential)
        polynomial = POLYNOMIALS[stepping.method](self.time_step)
        self.orbitals = SteppedOrbitals(
            hamiltonian.operator, polynomial, ground.levels.energies[mine]
        )
        self.functions = StepFunctions(space)
        self._room = space.zeros(4, space.batch)  # for the energy
        self.absorbs = stepping.absorber is not None

        orbitals = space.zeros(len(mine))
        space.interior(orbitals)[...] = ground.orbitals
        self.ground_density = hamiltonian.density(self.occupations, orbitals)
        frozen = hamiltonian.frozen_potential(self.ground_density)
        self._potential = self._potential - frozen  # which so stays in the energy, as if external
        self._zero_of_energy = 0.0
        if not has_energy(hamiltonian.model.functional):  # only its changes have a meaning
            band_energy = float(self.occupations @ ground.levels.energies)
            self._zero_of_energy = self._energy(band_energy, self.ground_density)
        self._mask = stepping.absorber and Mask(
            stepping.absorber, self.time_step, space, orbitals, len(self.occupations)
        )

    def start(self, orbitals: Array | float = 0.0) -> State:
        state = State(self.orbitals.parts[0], self.orbitals.parts[1])
        self._space.interior(state.real)[...], self._space.interior(state.imaginary)[...] = (
            orbitals,
            0,
        )
        return state

    def kick(self, state: State, impulse: Array) -> None:
        """Apply the potential impulse · δ(t)."""
        angle = self._space.spread(impulse, self._space.zeros())
        self._space.rotate_phase(state.real, state.imaginary, angle)

    def begin(self, state: State) -> None:
        """Leave the state's density in `functions`, as a step would."""
        self.functions.density[...] = 0
        self._space.add_density(
            self.functions.density, self._occupations, state.real, state.imaginary
        )

    def advance(self, state: State) -> None:
        """One step: from the angle in `functions`, which `StepFields` sets, to the density."""
        around = PhaseAndDensity(self.functions.angle, self._occupations, self.functions.density)
        if self._mask and state.step and state.step % self._mask.interval == 0:
            self._mask.apply(self.orbitals.parts)
        self.orbitals.step(around)
        state.step += 1

    def energy(self, state: State, density: Array) -> float:
        """The electrons' and ions' energy, without the coupling to the light; needs the angle."""
        space, band, (angle, *scratch) = self._space, np.zeros(len(state.real)), self._room
        np.multiply(self.functions.angle, 0.5 if state.step else 0, out=angle[0])
        for batch in space.batches(len(state.real)):
            real, imaginary, applied = (part[: batch.stop - batch.start] for part in scratch)
            real[...], imaginary[...] = state.real[batch], state.imaginary[batch]
            space.rotate_phase(real, imaginary, angle[0])
            for part in (real, imaginary):
                self.hamiltonian.operator.apply(part, applied)
                band[batch] += space.dot(part, applied)
        band_energy = self.occupations @ space.per_orbital(band, len(self.occupations))
        return self._energy(float(band_energy), density) - self._zero_of_energy

    def _energy(self, band_energy: float, density: Array) -> float:
        return self.hamiltonian.total_energy(band_energy, self._potential, density)
