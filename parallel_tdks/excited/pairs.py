"""Vectors over the pairs of an occupied and an empty orbital, and the kernel that couples them.

In a closed shell the pairs of one spin stand for those of the other: with the same sign in a
singlet, and with the opposite one in a triplet.
"""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from ..aliases import Array
from ..kohn_sham.empty_states import OrbitalFields
from ..kohn_sham.hamiltonian import Hamiltonian
from .core_kernel import CoreKernel

Multiplicity = Literal["singlet", "triplet"]


def triplet_kernel(hamiltonian: Hamiltonian, densities: Array) -> Callable[[Array], Array]:
    """`densities` has the one of both spins."""
    response = hamiltonian.response(np.concatenate([densities, densities]) / 2)
    return lambda change: response(np.concatenate([change, -change]) / 2)


class PairSpace:
    """An open shell has no `multiplicity`, and a set of orbitals for each spin with electrons."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        sets: Sequence[OrbitalFields],
        multiplicity: Multiplicity | None,
    ) -> None:
        self.hamiltonian, self.sets, self.grid = hamiltonian, sets, hamiltonian.grid
        self.filling, self.is_triplet = 2 if multiplicity else 1, multiplicity == "triplet"
        self._blocks = [each.empty_levels - each.occupied_levels[:, None] for each in sets]
        self.gaps = np.concatenate(self._blocks, axis=None)
        self.ground = self.as_fields(
            [self.filling * np.einsum("ip,ip->p", each.occupied, each.occupied) for each in sets]
        )
        kernel = triplet_kernel if self.is_triplet else Hamiltonian.response
        self.kernel = kernel(hamiltonian, self.ground.copy())
        self._cores = CoreKernel(hamiltonian.model, self.grid, sets[0]) if self.is_triplet else None

    def by_spin(self, vectors: Array) -> list[Array]:
        """Return [..., occupied, empty] for each set."""
        parts = np.split(vectors, [self._blocks[0].size], axis=-1)
        pairs = zip(parts, self._blocks, strict=False)
        return [part.reshape(*part.shape[:-1], *block.shape) for part, block in pairs]

    def as_fields(self, values: Sequence[Array]) -> Array:
        """Return [spin, x, y, z] from each set's values inside the domain."""
        fields = np.zeros((2 // self.filling, *self.grid.shape))
        for each, of_set in zip(self.sets, values, strict=True):
            fields[each.spin, each.inside] = of_set
        return fields

    def densities(self, vector: Array) -> Array:
        """Return Σ vector_ia φ_i φ_a for each spin."""
        pairs = zip(self.sets, self.by_spin(vector), strict=True)
        return self.as_fields([each.products(each.occupied, w, each.empty) for each, w in pairs])

    def elements(self, potentials: Array) -> Array:
        """Return the vector ⟨i|potential|a⟩."""
        sums = [
            each.sums(each.occupied, potentials[each.spin, each.inside], each.empty)
            for each in self.sets
        ]
        return self.grid.integrate_sums(np.concatenate(sums, axis=None))

    def couple(self, vectors: Array) -> Array:
        """Return 2 filling K times each row."""
        coupled = np.array([self.elements(self.kernel(self.densities(row))) for row in vectors])
        if self._cores:
            coupled += self._cores.couple(self.by_spin(vectors)[0]).reshape(coupled.shape)
        return 2 * self.filling * coupled
