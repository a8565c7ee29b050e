"""A + B and A − B, the two operators of linear response. Every solver takes them from here.

They act on the changes u of the occupied orbitals:

    (A ± B) u_i = (H − ε_i) u_i + δX± ψ_i + δV ψ_i,

where δX± comes from the terms on orbitals, and the change δV of the local potential is in A + B
alone. Each solver applies H − ε in its own representation, and asks this object for the rest.
"""

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid.folded.orbitals import Orbitals
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.terms import Term
from ..kohn_sham.terms.on_orbitals import FilledOrbitals

SUM, DIFFERENCE = 1, -1


class ResponseOperator:
    """A triplet takes the one density of both spins. All ranks use it together."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        densities: Array,
        *,
        is_triplet: bool = False,
        has_hartree: bool = True,
        added: Term | None = None,
    ) -> None:
        self._is_triplet, self._orbital_terms = is_triplet, hamiltonian.orbital_terms
        if is_triplet:  # Its two spins change in opposite ways, and so leave the charge alone.
            densities, has_hartree = np.concatenate([densities, densities]) / 2, False
        self._kernel = hamiltonian.response(densities, has_hartree=has_hartree, added=added)

    @property
    def is_local(self) -> bool:
        """Return whether A − B is H − ε and nothing more."""
        return not self._orbital_terms

    def require_local(self, what: str) -> None:
        if not self.is_local:
            raise ComputationError(f"{what} cannot be had with a term that acts on orbitals")

    def potentials(self, changes: Array) -> Array:
        """Return δV for these changes of each spin's density."""
        if self._is_triplet:
            changes = np.concatenate([changes, -changes]) / 2
        return self._kernel(changes)

    def coupling(self, orbitals: FilledOrbitals, changes: Orbitals, sign: int) -> Orbitals:
        """Return δX ψ for one spin, in the SUM or in the DIFFERENCE."""
        parts = (term.coupling(orbitals, changes, sign).rows for term in self._orbital_terms)
        return changes.holding(sum(parts, 0 * changes.rows))

    def following_the_atoms(
        self, moved: Hamiltonian, densities: Array, added: Term | None = None
    ) -> "ResponseOperator":
        """Return it at another geometry, without Hartree's part, which is the same at all."""
        return ResponseOperator(
            moved, densities, is_triplet=self._is_triplet, has_hartree=False, added=added
        )
