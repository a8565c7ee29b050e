"""Vectors over the pairs of an occupied and an empty orbital, and the kernel that couples them.

In a closed shell the pairs of one spin stand for those of the other: with the same sign in a
singlet, and with the opposite one in a triplet.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..aliases import Array
from ..grid.grid import Grid
from ..kohn_sham.empty_states import OrbitalSet
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.states import GroundState, ground_densities
from ..kohn_sham.terms.exchange_correlation import SemiLocalRest
from ..kohn_sham.terms.on_orbitals import FilledOrbitals
from ..response.operator import DIFFERENCE, SUM, ResponseOperator
from ..timing import stopwatch
from .core_kernel import CoreKernel
from .square_root import root_times

Multiplicity = Literal["singlet", "triplet"]
_UNPAIRED = 0.02  # electrons


def is_closed_shell(grid: Grid, ground: GroundState) -> bool:
    """Opposite moments on two atoms leave both spins the same levels, so the densities tell."""
    densities = ground_densities(ground)
    return bool(grid.integrate(np.abs(densities[0] - densities[-1])) < _UNPAIRED)


class PairSpace:
    """An open shell has no `multiplicity`, and a set of orbitals for each spin with electrons."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        sets: Sequence[OrbitalSet],
        multiplicity: Multiplicity | None,
        added: SemiLocalRest | None = None,
    ) -> None:
        self.hamiltonian, self.sets, self.grid = hamiltonian, sets, hamiltonian.grid
        self.filling, self.is_triplet = 2 if multiplicity else 1, multiplicity == "triplet"
        self._blocks = [each.empty_levels - each.occupied_levels[:, None] for each in sets]
        self.gaps = np.concatenate(self._blocks, axis=None)
        self.parities = np.concatenate([each.pair_parities for each in sets], axis=None)
        self.ground = self.as_fields(
            [each.occupied.density(np.full(len(each.occupied), self.filling)) for each in sets]
        )
        self.operator = ResponseOperator(
            hamiltonian, self.ground.copy(), is_triplet=self.is_triplet, added=added
        )
        rest = added.form if added else None
        self._cores = CoreKernel(hamiltonian.model, sets[0], rest) if self.is_triplet else None

    def by_spin(self, vectors: Array) -> list[Array]:
        """Return [..., occupied, empty] for each set."""
        parts = np.split(vectors, [self._blocks[0].size], axis=-1)
        pairs = zip(parts, self._blocks, strict=False)
        return [part.reshape(*part.shape[:-1], *block.shape) for part, block in pairs]

    def as_fields(self, values: Sequence[Array]) -> Array:
        """Return [spin, x, y, z] from a field for each set."""
        fields = np.zeros((2 // self.filling, *self.grid.shape))
        for each, of_set in zip(self.sets, values, strict=True):
            fields[each.spin] = of_set
        return fields

    def densities(self, vector: Array) -> Array:
        """Return Σ vector_ia φ_i φ_a for each spin."""
        pairs = zip(self.sets, self.by_spin(vector), strict=True)
        return self.as_fields([each.occupied.products(w, each.empty) for each, w in pairs])

    def parities_of(self, vector: Array) -> list[int]:
        """Return those of the pairs that the vector has."""
        return np.flatnonzero(np.bincount(self.parities[vector != 0])).tolist()

    def elements(self, potentials: Array, parities: Sequence[int] | None = None) -> Array:
        """Return the vector ⟨i|potential|a⟩, on all pairs or on those of some parities."""
        parts = [
            each.occupied.elements(potentials[each.spin], each.empty, parities)
            for each in self.sets
        ]
        return np.concatenate(parts, axis=None)

    def _of_orbital_terms(self, vector: Array, sign: int) -> Array:
        found = np.zeros(len(vector))
        for each, amounts, part in zip(self.sets, *map(self.by_spin, (vector, found)), strict=True):
            filled = FilledOrbitals(each.occupied, np.ones(len(each.occupied)))
            for parity in self.parities_of(vector):
                changes = each.empty.add_to(each.occupied.blank(parity), amounts.T)
                part += self.operator.coupling(filled, changes, sign).overlaps(each.empty)
        return found

    def _through_kernel(self, vector: Array) -> Array:
        densities = self.densities(vector)
        with stopwatch("kernel"):
            potentials = self.operator.potentials(densities)
        return self.elements(potentials, self.parities_of(vector))

    def apply_sum(self, vectors: Array) -> Array:
        """Return A + B times each row."""
        coupled = np.array([*map(self._through_kernel, vectors)])
        if self._cores and not self.hamiltonian.model.hybrid:
            coupled += self._cores.couple(self.by_spin(vectors)[0]).reshape(coupled.shape)
        applied = self.gaps * vectors + 2 * self.filling * coupled
        if not self.operator.is_local:
            applied += [self._of_orbital_terms(row, SUM) for row in vectors]
        return applied

    def shift_by_cores(self, response: Array) -> float:
        """Return the first order of the cores' kernel in a triplet's energy, from its X + Y."""
        weights = self.by_spin(response[None])[0]
        return (
            self.filling * float(np.vdot(weights, self._cores.couple(weights)))
            if self._cores
            else 0.0
        )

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
