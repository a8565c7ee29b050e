"""The interface of a term that depends on the orbitals, and not only on their density.

For one spin with the density matrix γ = Σ f |ψ⟩⟨ψ|, such a term adds X = δE/δγ to H. Exact
exchange is of this kind.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ...aliases import Array
from ...grid.folded.operator import AddedOperator
from ...grid.folded.orbitals import Orbitals


class FilledOrbitals(NamedTuple):
    """These are the occupied orbitals of one spin."""

    orbitals: Orbitals
    shares: Array  # how full each is, from 0 to 1


class OrbitalTerm(ABC):
    """`Model.terms` lists these beside the others, and they have the same `breaks`.

    All ranks call the methods together. The term must not depend on where the ions are.
    """

    @abstractmethod
    def energy(self, orbitals: FilledOrbitals) -> float:
        """Return that of one spin."""

    @abstractmethod
    def operator(self, orbitals: FilledOrbitals) -> AddedOperator:
        """Return X, which keeps the arrangement and the precision of what it is applied to."""

    @abstractmethod
    def coupling(self, orbitals: FilledOrbitals, changes: Orbitals, sign: int) -> Orbitals:
        """Return δX ψ_i for δγ = Σ f (|u_j⟩⟨ψ_j| + sign |ψ_j⟩⟨u_j|), with the `changes` u.

        The result is arranged as they are.
        """
