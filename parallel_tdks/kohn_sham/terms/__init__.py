"""The parts of the energy that depend on the density alone."""

from collections.abc import Callable
from typing import Protocol

from ...aliases import Array
from ...grid.grid import Grid
from ..systems import Model
from .exchange_correlation import ExchangeCorrelation
from .hartree import Hartree
from .ionic import Ionic


class Term(Protocol):
    """All ranks call it together, with their planes of a field. It changes no field it is given."""

    def energy(self, density: Array) -> float: ...

    def potential(self, density: Array) -> Array:
        """δE/δρ"""

    def response(self, density: Array) -> Callable[[Array], Array | float]:
        """The change of the potential for a small change of this density."""


TermMaker = Callable[[Model, Grid], Term]
TERMS: tuple[TermMaker, ...] = (Hartree, ExchangeCorrelation, Ionic)
