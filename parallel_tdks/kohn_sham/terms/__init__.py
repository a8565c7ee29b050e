"""The parts of the energy that depend on the density alone."""

from collections.abc import Callable, Sequence
from typing import Protocol

from ...aliases import Array
from ...functionals.names import GLLB, has_energy
from ...grid.grid import Grid
from ..systems import Model, Molecule, TermMaker
from .bias import InBias
from .double_grid import OnDoubleGrid, has_deep_holes
from .exchange_correlation import ExchangeCorrelation, WithLevels, WithTail
from .hartree import Hartree
from .ionic import Ionic


class StaticTerm(Protocol):
    """All ranks call it together, with their planes of each spin's density, which it leaves alone.

    A potential that is the same for both spins needs no axis for them.
    """

    def energy(self, densities: Array) -> float: ...

    def potential(self, densities: Array) -> Array:
        """δE/δρ"""

    def forces(self, densities: Array, molecule: Molecule) -> Array | float:
        """−∂E/∂R for each ion, at fixed densities."""


class Term(StaticTerm, Protocol):
    """`Model.terms` lists classes of these. Each is made from a model and a grid, and its static
    method `breaks(model, symmetry)` says whether the term lacks a symmetry."""

    def response(self, densities: Array) -> Callable[[Array], Array | float]:
        """Return the change of the potential for a small change of these densities."""


TERMS: tuple[TermMaker, ...] = (Hartree, ExchangeCorrelation, Ionic)


def in_light(term: Term, model: Model, grid: Grid) -> Term:
    """One grid is cheaper than two, and will do unless its kernel can be unstable."""
    if isinstance(term, ExchangeCorrelation) and model.double_grid and has_deep_holes(model):
        return OnDoubleGrid(model, grid)
    return term


def at_rest(term: Term, model: Model, grid: Grid) -> StaticTerm:
    """Return the term's form in the ground state.

    What that adds to the potential keeps its value under light.
    """
    if not isinstance(term, ExchangeCorrelation):
        return term
    if model.functional == GLLB:
        return WithLevels(model, grid)
    if not has_energy(model.functional):
        return WithTail(model, grid)
    return OnDoubleGrid(model, grid) if model.double_grid else term


def moved_terms(terms: Sequence[StaticTerm], model: Model, grid: Grid) -> list[StaticTerm]:
    """Return the ground state's terms for a model whose ions have moved. Those that do not feel
    the ions are the same objects."""

    def moved(term: StaticTerm, make: TermMaker) -> StaticTerm:
        if isinstance(term, InBias):
            return term.moved(model.molecule)
        is_local = isinstance(term, ExchangeCorrelation | OnDoubleGrid)
        if isinstance(term, Hartree) or (is_local and not any(model.molecule.cores)):
            return term
        return at_rest(make(model, grid), model, grid)

    return [*map(moved, terms, model.terms)]
