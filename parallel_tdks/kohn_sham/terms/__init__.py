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
    """All ranks call it together, with their planes of each spin's density, which it leaves alone.

    A potential that is the same for both spins needs no axis for them.
    """

    def energy(self, densities: Array) -> float: ...

    def potential(self, densities: Array) -> Array:
        """δE/δρ"""

    def response(self, densities: Array) -> Callable[[Array], Array | float]:
        """The change of the potential for a small change of these densities."""


TermMaker = Callable[[Model, Grid], Term]
TERMS: tuple[TermMaker, ...] = (Hartree, ExchangeCorrelation, Ionic)
