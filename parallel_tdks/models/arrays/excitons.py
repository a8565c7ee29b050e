"""The states of one exciton: Frenkel's Hamiltonian, coupled by the transition charges."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from ...aliases import Array
from ...luminescence.mixed_states import level_energies
from .array import Cluster, Coupling, site_coupling


@dataclass(frozen=True)
class Excitons:
    energies: Array
    amplitudes: Array  # [exciton, excited state of each cluster in turn]
    sites: Array
    charges: Array  # [exciton, site], of the transition from the ground state

    @property
    def dipoles(self) -> Array:
        return self.charges @ self.sites


def one_exciton_states(clusters: list[Cluster], coupling: Coupling) -> Excitons:
    """The neighbours' ground states shift and mix a cluster's states, to first order."""
    matrix = np.diag(np.concatenate([level_energies(cluster.energies[1:]) for cluster in clusters]))
    edges = np.cumsum([0, *(cluster.states - 1 for cluster in clusters)])
    rows = [*map(slice, edges, edges[1:])]
    for (m, first), (n, second) in combinations(enumerate(clusters), 2):
        energies = site_coupling(first, second, coupling)
        matrix[rows[m], rows[n]] = first.charges[0, 1:] @ energies @ second.charges[0, 1:].T
        matrix[rows[n], rows[m]] = matrix[rows[m], rows[n]].T
        for own, felt in (
            (m, first.charges @ (energies @ second.charges[0, 0])),
            (n, second.charges @ (first.charges[0, 0] @ energies)),
        ):
            matrix[rows[own], rows[own]] += felt[1:, 1:] - felt[0, 0] * np.eye(len(felt) - 1)
    energies, vectors = np.linalg.eigh(matrix)
    charges = vectors.T @ block_diag(*(cluster.charges[0, 1:] for cluster in clusters))
    return Excitons(energies, vectors.T, np.vstack([c.sites for c in clusters]), charges)
