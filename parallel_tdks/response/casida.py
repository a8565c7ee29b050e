"""Singlet excitations of a closed shell in TDDFT (Casida, 1995), without forming the matrix.

With D the differences of levels and K_ia,jb = (ia| 1/r + f_xc |jb), the squares of the excitation
energies are the eigenvalues of D² + 4 √D K √D.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..kohn_sham.empty_states import OrbitalFields
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.occupations import whole_sets
from .davidson import lowest_eigenpairs

_TOLERANCE = 2e-5  # in hartree²; it leaves energies good to a meV and strengths to a per cent


@dataclass(frozen=True)
class Excitations:
    energies: Array
    amplitudes: Array  # orthonormal c[state, occupied, empty], of Lisinetskaya et al., Eq. 13
    responses: Array  # X + Y, likewise


def solve_casida(
    hamiltonian: Hamiltonian, orbitals: OrbitalFields, count: int, check_stop: Callable[[], None]
) -> Excitations:
    """The lowest `count` states, and those that are degenerate with the last."""
    grid, inside, field = hamiltonian.grid, orbitals.inside, hamiltonian.grid.zeros()
    gaps = orbitals.empty_levels - orbitals.occupied_levels[:, None]
    field[inside] = 2 * np.square(orbitals.occupied).sum(axis=0)
    response = hamiltonian.response(field.copy())

    def apply(vectors: Array) -> Array:
        check_stop()
        coupled = np.empty((len(vectors), *gaps.shape))
        for result, vector in zip(coupled, vectors.reshape(coupled.shape), strict=True):
            field[inside] = _pair_density(orbitals, np.sqrt(gaps) * vector)
            result[...] = (orbitals.occupied * response(field)[inside]) @ orbitals.empty.T
        coupled = 4 * np.sqrt(gaps) * grid.integrate_sums(coupled)
        return gaps.ravel() ** 2 * vectors + coupled.reshape(vectors.shape)

    def wanted(squares: Array) -> int:
        return whole_sets(np.sqrt(squares.clip(0)), count)

    squares, vectors = lowest_eigenpairs(apply, gaps.ravel() ** 2, wanted, _TOLERANCE, grid.ranks)
    if squares[0] <= 0:
        raise ComputationError(
            "the ground state is unstable: an excitation energy is imaginary; check the structure"
        )
    energies, amplitudes = np.sqrt(squares), vectors.reshape(-1, *gaps.shape)
    return Excitations(energies, amplitudes, amplitudes * np.sqrt(gaps / energies[:, None, None]))


def _pair_density(orbitals: OrbitalFields, weights: Array) -> Array:
    return np.einsum("ip,ip->p", orbitals.occupied, weights @ orbitals.empty)


def transition_densities(
    orbitals: OrbitalFields, states: Excitations
) -> Iterator[tuple[int, int, Array]]:
    """ρ_kl for k ≤ l, with the ground state as 0 (Lisinetskaya et al., Eq. 15-17).

    The prefactors are those of normalised singlets, and ρ_0k is the one of linear response.
    """
    occupied, amplitudes = orbitals.occupied, states.amplitudes
    ground = 2 * np.square(occupied).sum(axis=0)
    yield 0, 0, ground
    for k, response in enumerate(states.responses, 1):
        yield 0, k, np.sqrt(2) * _pair_density(orbitals, response)
    # Natural transition orbitals: few pairs carry a state, which makes the rest cheap.
    natural = []
    for amplitude in amplitudes:
        holes, weights, particles = np.linalg.svd(amplitude, full_matrices=False)
        kept = np.cumsum(weights[::-1] ** 2)[::-1] > 1e-5
        holes, particles = holes[:, kept].T, weights[kept, None] * particles[kept]
        natural.append((holes, particles, holes @ occupied, particles @ orbitals.empty))
    for k, (holes_k, particles_k, hole_fields_k, particle_fields_k) in enumerate(natural):
        for l, (holes_l, particles_l, hole_fields_l, particle_fields_l) in enumerate(
            natural[k:], k
        ):
            gained = np.einsum(
                "ip,ip->p", particle_fields_k, holes_k @ holes_l.T @ particle_fields_l
            )
            lost = np.einsum("ip,ip->p", hole_fields_k, particles_k @ particles_l.T @ hole_fields_l)
            yield k + 1, l + 1, gained - lost + (ground if k == l else 0)
