"""Excitations in TDDFT that keep the moment (Casida, 1995), without forming the matrix.

With A − B = L Lᵀ, the squares of the excitation energies are the eigenvalues of Lᵀ (A + B) L.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid.folded.orbitals import Orbitals
from ..kohn_sham.empty_states import OrbitalSet
from ..units import EV
from .davidson import lowest_eigenpairs
from .pairs import PairSpace

TOLERANCE = 2e-5  # in hartree²; it leaves energies good to a meV and strengths to a per cent
SPLITTING = 0.12 * EV  # A grid splits a degenerate level by less than half of this.


@dataclass(frozen=True)
class Excitations:
    energies: Array
    pairs: PairSpace
    amplitudes: Array  # [state, pair], orthonormal: the c of Lisinetskaya et al., Eq. 13

    @cached_property
    def responses(self) -> Array:
        """X + Y"""
        return self.pairs.apply_factor(self.amplitudes) / np.sqrt(self.energies[:, None])

    @cached_property
    def partners(self) -> Array:
        """X − Y"""
        if self.pairs.operator.is_local:
            return self.responses * self.energies[:, None] / self.pairs.gaps
        return self.pairs.apply_sum(self.responses) / self.energies[:, None]

    def mixed(self, amounts: Array, energies: Array) -> "Excitations":
        """Return the combinations [new state, state], with these energies."""
        return Excitations(energies, self.pairs, amounts @ self.amplitudes)

    def densities_of(self, state: int) -> Array:
        """Return Σ (X + Y)_ia φ_i φ_a for each spin. States count from 0."""
        return self.pairs.densities(self.responses[state])

    def transition_density(self, state: int) -> Array:
        """Return that from the ground state, for both spins together."""
        return np.sqrt(self.pairs.filling) * self.densities_of(state).sum(axis=0)


def solve_casida(
    pairs: PairSpace,
    count: int,
    check_stop: Callable[[], None],
    tolerance: float = TOLERANCE,
    without: tuple[Array, float] | None = None,
) -> Excitations:
    """Return the lowest `count` states, and those that may be degenerate with the last.

    `without` has the X − Y of states that are taken out of the space, and put at an energy.
    """
    gaps, hamiltonian = pairs.gaps, pairs.hamiltonian
    left_out, energy = np.zeros((0, len(gaps))), 0.0
    if without:
        rows, energy = pairs.apply_factor(without[0], transposed=True), without[1]
        left_out = np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows)

    def apply(vectors: Array) -> Array:
        check_stop()
        parts = vectors @ left_out.T @ left_out
        summed = pairs.apply_sum(pairs.apply_factor(vectors - parts))
        applied = pairs.apply_factor(summed, transposed=True)
        return np.asarray(applied - applied @ left_out.T @ left_out + energy**2 * parts)

    def just_above(square: float) -> float:
        return square + (2 * abs(square) ** 0.5 + SPLITTING) * SPLITTING

    squares, vectors = lowest_eigenpairs(
        apply,
        gaps**2,
        sectors=pairs.parities,
        count=count,
        just_above=just_above,
        tolerance=tolerance,
        ranks=pairs.grid.ranks,
    )
    if squares[0] <= 0:
        hint = "check the structure"
        if pairs.is_triplet:
            start = (
                "system.moments" if hamiltonian.model.moment is not None else 'system.spin = "auto"'
            )
            hint = f"a state with spin lies lower; remove excitations.multiplicity, and set {start}"
        raise ComputationError(
            f"the ground state is unstable: an excitation energy is imaginary; {hint}"
        )
    return Excitations(np.sqrt(squares), pairs, vectors)


class NaturalOrbitals(NamedTuple):
    """Few pairs of them carry a state. The weightiest come first, and the particles have the root
    of the weight as their norm."""

    hole_amounts: Array  # [pair, occupied]
    particle_amounts: Array  # [pair, empty]
    holes: Orbitals
    particles: Orbitals


def natural_orbitals(orbitals: OrbitalSet, amplitude: Array) -> NaturalOrbitals:
    occupied, empty, found = orbitals.occupied, orbitals.empty, list[tuple[float, Array]]()
    for left, right in product(occupied.blocks.values(), empty.blocks.values()):
        rows, columns = occupied.numbers[left], empty.numbers[right]
        if (block := amplitude[np.ix_(rows, columns)]).any():
            holes, weights, particles = np.linalg.svd(block, full_matrices=False)
            amounts = np.zeros((len(weights), len(occupied) + len(empty)))
            amounts[:, rows], amounts[:, len(occupied) + columns] = (
                holes.T,
                (weights * particles.T).T,
            )
            found += zip(weights, amounts, strict=True)
    found.sort(key=lambda pair: -pair[0])
    rests = np.cumsum([weight**2 for weight, _ in found[::-1]])[::-1]
    kept = np.reshape([row for _, row in found], (len(found), len(occupied) + len(empty)))[
        rests > 1e-5
    ]
    holes, particles = np.split(occupied.grid.ranks.broadcast(kept), [len(occupied)], axis=1)
    return NaturalOrbitals(holes, particles, occupied.combined(holes), empty.combined(particles))


def _between(first: NaturalOrbitals, second: NaturalOrbitals) -> Array:
    gained = first.particles.products(first.hole_amounts @ second.hole_amounts.T, second.particles)
    shared = first.particle_amounts @ second.particle_amounts.T
    return gained - first.holes.products(shared, second.holes)


def transition_densities(states: Excitations) -> Iterator[tuple[int, int, Array]]:
    """ρ_kl for k ≤ l, with the ground state as 0 (Lisinetskaya et al., Eq. 15-17).

    The prefactors are those of normalised states, and ρ_0k is the one of linear response.
    """
    pairs = states.pairs
    yield 0, 0, (ground := pairs.ground.sum(axis=0))
    for k in range(len(states.energies)):
        yield 0, k + 1, states.transition_density(k)

    def natural(k: int) -> list[NaturalOrbitals]:
        return [*map(natural_orbitals, pairs.sets, pairs.by_spin(states.amplitudes[k]))]

    for k in range(count := len(states.energies)):  # Keeping them all would take most memory.
        first = natural(k)
        for l in range(k, count):
            change = pairs.as_fields([*map(_between, first, natural(l) if l > k else first)])
            yield k + 1, l + 1, change.sum(axis=0) + (k == l) * ground
