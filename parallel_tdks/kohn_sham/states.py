"""A ground state, and what follows from its orbitals."""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from ..aliases import Array
from ..grid.folded.orbitals import Orbitals
from ..grid.mirrors import MIRRORS
from .hamiltonian import Hamiltonian


@dataclass(frozen=True)
class Levels:
    """The part of a ground state that is the same on every rank."""

    energies: Array  # occupied, ascending
    occupations: Array
    lowest_empty: float
    highest: float  # the top of the grid's spectrum
    total_energy: float
    residual: float
    iterations: int
    converged: bool
    seconds: float
    spins: Array | None = None  # of each level, 0 for up and 1 for down
    stability: float | None = None  # the least curvature of the energy; see stability.py
    range_separation: float | None = None  # a hybrid's ω, unless that is its authors'

    def of_each_spin(self, values: Array) -> list[Array]:
        return [values] if self.spins is None else [values[self.spins == s] for s in (0, 1)]

    @property
    def counts(self) -> list[int]:
        return [*map(len, self.of_each_spin(self.energies))]

    @property
    def capacity(self) -> int:
        """Return the electrons that fit into a level."""
        return 2 if self.spins is None else 1

    @property
    def is_open_shell(self) -> bool:
        return abs(self.moment) > 0.01 or bool((self.occupations < 0.9995 * self.capacity).any())

    def free_energy(self, temperature: float) -> float:
        shares = self.occupations / self.capacity
        entropy = self.capacity * np.sum(entr(shares) + entr(1 - shares))
        return float(self.total_energy - temperature * entropy)

    @property
    def moment(self) -> float:
        return 0.0 if self.spins is None else float(self.occupations @ (1 - 2 * self.spins))


class Channel(NamedTuple):
    """The occupied orbitals of one spin."""

    spin: int
    energies: Array
    occupations: Array
    orbitals: Orbitals
    potential: Array


@dataclass(frozen=True)
class GroundState:
    levels: Levels
    orbitals: list[Orbitals]  # the occupied ones of each spin, counted from the lowest
    potentials: Array  # of which the orbitals are eigenfunctions; under a hybrid, PBE's

    @property
    def mirrors(self) -> int:
        """Return those in which every orbital is even or odd."""
        return self.orbitals[0].grid.mirrors

    @property
    def channels(self) -> list[Channel]:
        """Return the spin channels that hold electrons."""
        levels = self.levels
        energies, occupations = map(levels.of_each_spin, (levels.energies, levels.occupations))
        every = map(Channel, count(), energies, occupations, self.orbitals, self.potentials)
        return [channel for channel in every if len(channel.energies)]


def ground_densities(state: GroundState) -> Array:
    densities = np.zeros(state.potentials.shape)
    for channel in state.channels:
        densities[channel.spin] = channel.orbitals.density(channel.occupations)
    return densities


def follow_ground_state(hamiltonian: Hamiltonian, state: GroundState) -> None:
    """A Hamiltonian that has not solved this state itself must take its orbital terms from it."""
    for spin, energies, occupations, orbitals, _ in state.channels:
        hamiltonian.follow_levels(spin, energies, occupations, orbitals)
        if hamiltonian.orbital_terms:
            hamiltonian.follow(spin, occupations, orbitals)


def expectations(
    hamiltonian: Hamiltonian, state: GroundState, direction: Array | None = None
) -> tuple[Array, Array]:
    """Return ⟨φ|H − ε|φ⟩ and |(H − ε) φ|² for each orbital φ, or for its product with the distance
    from the box's middle in a direction."""
    levels, found = state.levels, np.zeros((2, len(state.levels.energies)))
    places = levels.of_each_spin(np.arange(len(levels.energies)))
    for spin, energies, _, orbitals, potential in state.channels:
        grid, functions = orbitals.grid, orbitals.converted(np.float32)
        operator = hamiltonian.operator(grid, spin, potential)
        if direction is None:
            found[:, places[spin]] = operator.expectations(functions, energies)
            continue
        flips = np.array(MIRRORS) & grid.mirrors
        for flip in np.unique(flips[direction != 0]):  # Parts of different parities do not mix.
            along = direction * (flips == flip) @ grid.offsets_from(grid.whole.box.centre)
            part = functions.holding(functions.rows * along.astype(np.float32), flip)
            found[:, places[spin]] += operator.expectations(part, energies)
    return found[0], found[1]
