"""Time steps of the Kohn-Sham equations, of second order and with one Poisson solve each.

With H₀ the ground state's Hamiltonian and ΔV(t) = V[ρ(t)] − V[ρ(0)] + V_light(t),

    ψ(t + dt) = exp(−i ΔV(t + dt) dt/2) · exp(−i H₀ dt) · exp(−i ΔV(t) dt/2) ψ(t).

The last factor leaves the density alone, so ΔV(t + dt) is known before it is applied, and it
is merged with the first factor of the next step. The ground state is stationary as long as its
orbitals are eigenfunctions of H₀, however self-consistent H₀ is.
"""

from functools import partial

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..functionals.names import has_energy
from ..grid.folded.fold import usable_mirrors
from ..grid.projectors import Site
from ..kohn_sham.eigensolver import Subspace
from ..kohn_sham.forces import ProjectorForces, term_forces
from ..kohn_sham.ground_state import Convergence, polish
from ..kohn_sham.hamiltonian import Hamiltonian, potential_of
from ..kohn_sham.states import Channel, GroundState
from ..kohn_sham.terms import StaticTerm
from .steppers import Start, Stepping


def _exact_on_whole_box(hamiltonian: Hamiltonian, channel: Channel) -> Channel:
    """Folding rounds the projectors anew, and steps in double precision would feel that."""
    orbitals, count = channel.orbitals.on(hamiltonian.folded(0)), len(channel.energies)
    envelope = np.sqrt(channel.orbitals.density(channel.occupations))
    subspace = Subspace(hamiltonian, channel.spin, channel.potential, orbitals, envelope)
    polish(subspace, count, Convergence.orbital_tolerance)
    return channel._replace(orbitals=subspace.orbitals.chosen(np.arange(count)))


class SplitOperator:
    """It holds one state, that after `step` steps. The light must have the `mirrors`."""

    def __init__(
        self, hamiltonian: Hamiltonian, ground: GroundState, stepping: Stepping, mirrors: int = 0
    ) -> None:
        if hamiltonian.orbital_terms:  # The splitting needs a ΔV that is local.
            raise ComputationError("steps in time cannot be had with a term that acts on orbitals")
        self.hamiltonian, self.time_step = hamiltonian, stepping.time_step
        self.ground_levels, self.absorbs = ground.levels, stepping.absorber is not None
        self.has_long_steps = stepping.propagator.has_long_steps
        self._space = space = hamiltonian.space
        self.terms: list[StaticTerm] = [*hamiltonian.terms]
        self.step, sites, channels = 0, self._moving_sites(), ground.channels
        slabs, mirrors = space.slabs.size, mirrors & ground.mirrors if self.has_long_steps else 0
        self.mirrors = usable_mirrors(mirrors, hamiltonian.grid.box, slabs)  # that it uses
        if ground.mirrors and not self.has_long_steps:
            channels = [_exact_on_whole_box(hamiltonian, channel) for channel in channels]
        start = partial(
            Start,
            hamiltonian=hamiltonian,
            stepping=stepping,
            moving_sites=sites,
            mirrors=self.mirrors,
            highest=ground.levels.highest,
        )
        self.steppers = [stepping.propagator.stepper(start(channel=each)) for each in channels]
        self._projectors: ProjectorForces | None = None
        self.start()
        self.begin()
        self.ground_densities = np.zeros((len(ground.potentials), *hamiltonian.grid.shape))
        for stepper in self.steppers:  # rounded as in every step
            self.ground_densities[stepper.spin] = space.collect(stepper.functions.density)
        # The rest of H₀'s potential stays in the energy, as an external one would.
        self._in_operator = potential_of(self.terms, self.ground_densities)
        self.zero_energy()

    def zero_energy(self) -> None:
        """Make the ground state's energy the one that its solver found."""
        levels, known = self.ground_levels, has_energy(self.hamiltonian.model.functional)
        at_start = self._energy(float(levels.occupations @ levels.energies), self.ground_densities)
        self.ground_energy = levels.total_energy if known else 0.0
        self._zero_of_energy = at_start - self.ground_energy

    def _moving_sites(self) -> list[Site] | None:
        return None

    def start(self) -> None:
        self.step = 0
        for stepper in self.steppers:
            stepper.start()

    def kick(self, impulse: Array) -> None:
        """Apply the potential impulse · δ(t)."""
        angle = self._space.spread(impulse, self._space.zeros())
        for stepper in self.steppers:
            stepper.kick(angle)

    def begin(self) -> None:
        """Form the densities of a state that no step has made."""
        for stepper in self.steppers:
            stepper.begin()

    def potentials(self, densities: Array) -> list[tuple[float, Array]]:
        """Return ΔV without the light, as weights and fields."""
        return [(-1, self._in_operator), *((1, term.potential(densities)) for term in self.terms)]

    def advance(self) -> None:
        """One step: from the angles, which `StepFields` sets, to the densities."""
        for stepper in self.steppers:
            stepper.advance(self.step)
        self.step += 1

    def energy(self, densities: Array) -> float:
        """Return the electrons' and ions' energy, without the coupling to the light and the ions'
        kinetic energy; needs the angles."""
        parts = np.array([stepper.band_energy(self.step) for stepper in self.steppers])
        band_energy = float(self._space.grid.ranks.sum(parts).sum())
        return self._energy(band_energy, densities) - self._zero_of_energy

    def _energy(self, band_energy: float, densities: Array) -> float:
        return self.hamiltonian.total_energy(self.terms, band_energy, self._in_operator, densities)

    def ion_forces(self, densities: Array) -> Array:
        """Ehrenfest's, without the light's own; needs the angles."""
        if not self._projectors:
            self._projectors = ProjectorForces(self._space, self.hamiltonian.model.molecule)
        forces = term_forces(self.hamiltonian, self.terms, densities)
        for stepper in self.steppers:
            forces += stepper.projector_forces(self._projectors, self.step)
        return forces
