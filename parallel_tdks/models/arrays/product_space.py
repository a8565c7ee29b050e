"""The exact dynamics in the product of all clusters' states (Eq. 5-22)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...aliases import Array
from ...products import real_times
from .array import Dynamics, Problem, site_coupling
from .integration import Watcher, evolve

MATRICES_HELD = 7  # of the product space's size, at the peak


@dataclass(frozen=True)
class Eigenstates:
    energies: Array  # above the ground state
    vectors: Array  # [product state, eigenstate], the first cluster's index running slowest


def _embed(operator: Array, which: tuple[int, ...], sizes: list[int], matrix: Array) -> None:
    """Add an operator [bras..., kets...] on some clusters, times the identity on the others."""
    count = len(sizes)
    others = [index for index in range(count) if index not in which]
    kets = [index + count * (index in which) for index in range(count)]
    # With a repeated index einsum gives a writable view of the diagonal.
    view = np.einsum(
        matrix.reshape(sizes * 2),
        [*range(count), *kets],
        [*others, *which, *(i + count for i in which)],
    )
    view += operator


def eigenstates(problem: Problem) -> Eigenstates:
    clusters = problem.clusters
    sizes = [cluster.states for cluster in clusters]
    matrix = np.zeros((np.prod(sizes),) * 2)
    for index, cluster in enumerate(clusters):
        _embed(np.diag(cluster.energies), (index,), sizes, matrix)
    for (i, first), (j, second) in combinations(enumerate(clusters), 2):
        felt = first.charges @ site_coupling(first, second, problem.coupling)
        _embed(
            np.tensordot(felt, second.charges, (2, 2)).transpose(0, 2, 1, 3), (i, j), sizes, matrix
        )
    energies, vectors = np.linalg.eigh(matrix)
    return Eigenstates(energies - energies[0], vectors)


def _light_matrices(problem: Problem, states: Eigenstates) -> Array:
    """Return the factors of sin ωt and cos ωt, between eigenstates (Eq. 19)."""
    sizes = [cluster.states for cluster in problem.clusters]
    matrices = np.zeros((2, *states.vectors.shape))
    for index, cluster in enumerate(problem.clusters):
        for matrix, potential in zip(matrices, problem.site_potentials(cluster), strict=True):
            _embed(cluster.charges @ potential, (index,), sizes, matrix)
    for matrix in matrices:
        matrix[...] = states.vectors.T @ matrix @ states.vectors
    return matrices


def solve_product_space(problem: Problem, states: Eigenstates, watch: Watcher) -> Dynamics:
    light, times, size = _light_matrices(problem, states), problem.times, len(states.energies)

    def couple(time: float, amplitudes: Array) -> Array:
        signals = problem.signals(time)
        if not signals.any():
            return 0 * amplitudes
        return signals @ real_times(light.reshape(-1, size), amplitudes[:, None]).reshape(2, size)

    amplitudes = evolve(couple, states.energies, np.eye(1, size)[0], times, problem.pulse, watch)
    sizes = [cluster.states for cluster in problem.clusters]
    wave = real_times(states.vectors, amplitudes.T).T.reshape(len(times), *sizes)
    populations, charges, last = [], [], []
    for index, cluster in enumerate(problem.clusters):
        own_first = np.moveaxis(wave, index + 1, 1).reshape(len(times), cluster.states, -1)
        reduced = own_first @ own_first.conj().mT  # Eq. 21
        populations.append(np.einsum("tkk->tk", reduced).real.copy())
        charges.append(np.tensordot(reduced.real, cluster.charges, 2))
        last.append(reduced[problem.last].copy())
    return Dynamics(populations, charges, last, float(np.abs(populations[0].sum(axis=1) - 1).max()))
