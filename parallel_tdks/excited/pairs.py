"""Vectors over the pairs of an occupied and an empty orbital, and the kernel that couples them.

In a closed shell the pairs of one spin stand for those of the other: with the same sign in a
singlet, and with the opposite one in a triplet.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..aliases import Array
from ..kohn_sham.empty_states import OrbitalFields
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.terms.on_orbitals import FilledOrbitals
from ..response.operator import DIFFERENCE, SUM, ResponseOperator
from .core_kernel import CoreKernel
from .square_root import root_times

Multiplicity = Literal["singlet", "triplet"]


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
        self.operator = ResponseOperator(
            hamiltonian, self.ground.copy(), is_triplet=self.is_triplet
        )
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

    def _of_orbital_terms(self, vector: Array, sign: int) -> Array:
        parts = []
        for each, amounts in zip(self.sets, self.by_spin(vector), strict=True):
            occupied, changes = np.zeros((2, len(amounts), *self.grid.shape))
            occupied[:, each.inside], changes[:, each.inside] = each.occupied, amounts @ each.empty
            orbitals = FilledOrbitals(occupied, np.ones(len(occupied)))
            parts.append(
                self.operator.coupling(orbitals, changes, sign)[:, each.inside] @ each.empty.T
            )
        return self.grid.integrate_sums(np.concatenate(parts, axis=None))

    def apply_sum(self, vectors: Array) -> Array:
        """Return A + B times each row."""
        potentials = (self.operator.potentials(self.densities(row)) for row in vectors)
        coupled = np.array([*map(self.elements, potentials)])
        if self._cores:
            coupled += self._cores.couple(self.by_spin(vectors)[0]).reshape(coupled.shape)
        applied = self.gaps * vectors + 2 * self.filling * coupled
        if not self.operator.is_local:
            applied += [self._of_orbital_terms(row, SUM) for row in vectors]
        return applied

    def apply_factor(self, vectors: Array, *, transposed: bool = False) -> Array:
        """Return L or Lᵀ times each row, where A − B = L Lᵀ.

        With D the gaps, L = √D √S. The matrix S is one unless a term acts on orbitals.
        """
        roots = np.sqrt(self.gaps)
        if self.operator.is_local:
            return roots * vectors

        def apply_s(vector: Array) -> Array:
            return vector + self._of_orbital_terms(vector / roots, DIFFERENCE) / roots

        rows = roots * vectors if transposed else vectors
        rows = np.array([root_times(apply_s, row, self.grid.ranks) for row in rows])
        return rows if transposed else roots * rows
