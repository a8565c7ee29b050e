"""Excitations in TDDFT that keep the moment (Casida, 1995), without forming the matrix.

With D the differences of levels and K_ia,jb = (ia| 1/r + f_xc |jb), the squares of the excitation
energies are the eigenvalues of D² + 2 √D K √D. In a closed shell the pairs of one spin stand for
those of the other: with the same sign in a singlet, and with the opposite one in a triplet.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..kohn_sham.empty_states import OrbitalFields
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.occupations import whole_sets
from .davidson import lowest_eigenpairs

Multiplicity = Literal["singlet", "triplet"]
_TOLERANCE = 2e-5  # in hartree²; it leaves energies good to a meV and strengths to a per cent


@dataclass(frozen=True)
class Excitations:
    """Amplitudes are [state, occupied, empty], for each set of orbitals."""

    energies: Array
    orbitals: Sequence[OrbitalFields]
    filling: int  # the electrons in each
    amplitudes: list[Array]  # orthonormal: the c of Lisinetskaya et al., Eq. 13
    responses: list[Array]  # X + Y


def _kernel(
    hamiltonian: Hamiltonian, densities: Array, multiplicity: Multiplicity | None
) -> Callable[[Array], Array]:
    if multiplicity != "triplet":
        return hamiltonian.response(densities)
    response = hamiltonian.response(np.concatenate([densities, densities]) / 2)
    return lambda change: response(np.concatenate([change, -change]) / 2)


def solve_casida(
    hamiltonian: Hamiltonian,
    orbitals: Sequence[OrbitalFields],
    multiplicity: Multiplicity | None,
    count: int,
    check_stop: Callable[[], None],
) -> Excitations:
    """Return the lowest `count` states, and those that are degenerate with the last.

    An open shell has no `multiplicity`, and a set of orbitals for each spin that has electrons.
    """
    grid, inside, filling = hamiltonian.grid, orbitals[0].inside, 2 if multiplicity else 1
    fields = np.zeros((2 // filling, *grid.shape))
    for of_spin in orbitals:
        fields[of_spin.spin, inside] = filling * np.square(of_spin.occupied).sum(axis=0)
    response = _kernel(hamiltonian, fields.copy(), multiplicity)
    blocks = [of_spin.empty_levels - of_spin.occupied_levels[:, None] for of_spin in orbitals]
    gaps = np.concatenate(blocks, axis=None)

    def by_spin(vectors: Array) -> list[Array]:
        parts = np.split(vectors, [blocks[0].size], axis=-1)
        return [p.reshape(*p.shape[:-1], *b.shape) for p, b in zip(parts, blocks, strict=False)]

    def couple(vector: Array) -> Array:
        for of_spin, weights in zip(orbitals, by_spin(np.sqrt(gaps) * vector), strict=True):
            fields[of_spin.spin, inside] = _pair_density(of_spin, weights)
        potentials = response(fields)
        sums = [
            (of_spin.occupied * potentials[of_spin.spin, inside]) @ of_spin.empty.T
            for of_spin in orbitals
        ]
        return np.concatenate(sums, axis=None)

    def apply(vectors: Array) -> Array:
        check_stop()
        coupled = grid.integrate_sums(np.array([*map(couple, vectors)]))
        return gaps**2 * vectors + 2 * filling * np.sqrt(gaps) * coupled

    def wanted(squares: Array) -> int:
        return whole_sets(np.sqrt(squares.clip(0)), count)

    squares, vectors = lowest_eigenpairs(apply, gaps**2, wanted, _TOLERANCE, grid.ranks)
    if squares[0] <= 0:
        hint = "check the structure"
        if multiplicity == "triplet":
            start = (
                "system.moments" if hamiltonian.model.moment is not None else 'system.spin = "auto"'
            )
            hint = f"a state with spin lies lower; remove excitations.multiplicity, and set {start}"
        raise ComputationError(
            f"the ground state is unstable: an excitation energy is imaginary; {hint}"
        )
    energies = np.sqrt(squares)
    responses = vectors * np.sqrt(gaps / energies[:, None])
    return Excitations(energies, orbitals, filling, by_spin(vectors), by_spin(responses))


def _pair_density(orbitals: OrbitalFields, weights: Array) -> Array:
    return np.einsum("ip,ip->p", orbitals.occupied, weights @ orbitals.empty)


def _natural_orbitals(orbitals: OrbitalFields, amplitude: Array) -> tuple[Array, ...]:
    """Few pairs of them carry a state. Holes and particles, as coefficients and as fields."""
    holes, weights, particles = np.linalg.svd(amplitude, full_matrices=False)
    kept = np.cumsum(weights[::-1] ** 2)[::-1] > 1e-5
    holes, particles = holes[:, kept].T, weights[kept, None] * particles[kept]
    return holes, particles, holes @ orbitals.occupied, particles @ orbitals.empty


def _between(first: tuple[Array, ...], second: tuple[Array, ...]) -> Array:
    gained = np.einsum("ip,ip->p", first[3], first[0] @ second[0].T @ second[3])
    return gained - np.einsum("ip,ip->p", first[2], first[1] @ second[1].T @ second[2])


def transition_densities(states: Excitations) -> Iterator[tuple[int, int, Array]]:
    """ρ_kl for k ≤ l, with the ground state as 0 (Lisinetskaya et al., Eq. 15-17).

    The prefactors are those of normalised states, and ρ_0k is the one of linear response.
    """
    sets, count = states.orbitals, len(states.energies)
    ground = states.filling * np.sum(
        [np.square(of_set.occupied).sum(axis=0) for of_set in sets], axis=0
    )
    yield 0, 0, ground
    for k, responses in enumerate(zip(*states.responses, strict=True), 1):
        yield 0, k, np.sqrt(states.filling) * sum(map(_pair_density, sets, responses))
    natural = [
        [*map(_natural_orbitals, sets, of_state)]
        for of_state in zip(*states.amplitudes, strict=True)
    ]
    for k, l in combinations_with_replacement(range(count), 2):
        yield k + 1, l + 1, sum(map(_between, natural[k], natural[l]), (k == l) * ground)
