"""A ground state, and what follows from its orbitals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from ..aliases import Array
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
    orbitals: Array
    potential: Array


@dataclass(frozen=True)
class GroundState:
    levels: Levels
    orbitals: list[Array]  # for each spin: [this rank's orbitals, x, y, z] on its slab, unpadded
    potentials: Array  # on the whole slab; the orbitals are their eigenfunctions

    @property
    def channels(self) -> list[Channel]:
        """Return the spin channels that hold electrons."""
        levels = self.levels
        parts = *map(levels.of_each_spin, (levels.energies, levels.occupations)), self.orbitals
        of_spins = enumerate(zip(*parts, self.potentials, strict=True))
        every = (Channel(spin, *of_spin) for spin, of_spin in of_spins)
        return [channel for channel in every if len(channel.energies)]


def ground_densities(hamiltonian: Hamiltonian, state: GroundState) -> Array:
    space, densities = hamiltonian.space, np.zeros((len(state.orbitals), *hamiltonian.grid.shape))
    for spin, _, occupations, orbitals, _ in state.channels:
        padded, local = space.zeros(), occupations[space.mine(len(occupations))]
        np.einsum("n,n...,n...->...", local, orbitals, orbitals, out=space.interior(padded))
        densities[spin] = space.collect(padded)
    return densities


def follow_ground_state(hamiltonian: Hamiltonian, state: GroundState) -> None:
    """A Hamiltonian that has not solved this state itself must take its orbital terms from it."""
    for channel in state.channels if hamiltonian.orbital_terms else ():
        block = hamiltonian.space.padded(channel.orbitals)
        hamiltonian.follow(channel.spin, channel.occupations, block)


def expectations(
    hamiltonian: Hamiltonian, state: GroundState, factor: Array | float = 1.0
) -> tuple[Array, Array]:
    """⟨φ|H − ε|φ⟩ and |(H − ε) φ|² for each φ = factor · ψ, with the factor on the whole slab."""
    space, levels = hamiltonian.space, state.levels
    found, scratch = np.zeros((2, len(levels.energies))), space.zeros(2, space.batch)
    places = levels.of_each_spin(np.arange(len(levels.energies)))
    for spin, energies, _, orbitals, _ in state.channels:
        operator, mine = hamiltonian.operators[spin], space.mine(len(energies))
        operator.set_potential(space.own_planes(state.potentials[spin]))
        for batch in space.batches(len(mine)):
            functions, applied = scratch[:, : batch.stop - batch.start]
            space.interior(functions)[...] = factor * orbitals[batch]
            operator.apply(functions, applied, energies[mine[batch]])
            products = space.dot(functions, applied), space.dot(applied, applied)
            found[:, places[spin][mine[batch]]] = products
    means, squares = hamiltonian.grid.ranks.sum(found)
    return means, squares
