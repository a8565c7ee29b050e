"""A system on a grid: the operator H and the terms of its potential."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..aliases import Array
from ..functionals.names import has_energy
from ..grid import single
from ..grid.grid import Grid
from ..grid.operator import Operator
from ..grid.orbitals import OrbitalSpace
from ..kernels.library import best_kernels
from ..parallel.layout import Team
from .systems import Model
from .terms import TERMS, TermMaker
from .terms.exchange_correlation import ExchangeCorrelation


class Hamiltonian:
    def __init__(self, model: Model, team: Team, terms: Sequence[TermMaker] = TERMS) -> None:
        self.model, self.grid = model, Grid(model.box, team)
        self.space = OrbitalSpace(self.grid)
        self._sites = model.system.sites()
        self.operator = Operator(self.space, self._sites)
        self.terms = [make(model, self.grid) for make in terms]
        self._tail = None if has_energy(model.functional) else ExchangeCorrelation(model, self.grid)

    @cached_property
    def single(self) -> Operator:
        """H in single precision, with a potential of its own. All ranks must ask together."""
        return Operator(OrbitalSpace(self.grid, best_kernels(single.__name__)), self._sites)

    def potential(self, density: Array) -> Array:
        """Of a ground state."""
        return self.potential_of_terms(density) + self.frozen_potential(density)

    def frozen_potential(self, density: Array) -> Array | float:
        """LB94's correction. It has no energy and no response, and keeps its value under light."""
        return self._tail.lb94_correction(density) if self._tail else 0.0

    def potential_of_terms(self, density: Array) -> Array:
        return sum((term.potential(density) for term in self.terms), self.grid.zeros())

    def response(self, density: Array) -> Callable[[Array], Array]:
        """The change of the potential for a small change of this density."""
        parts = [term.response(density) for term in self.terms]
        return lambda change: np.asarray(sum(part(change) for part in parts))

    def total_energy(self, band_energy: float, potential: Array, density: Array) -> float:
        """`band_energy` is Σ f ⟨ψ|H|ψ⟩ for the H whose local part is `potential`."""
        kinetic_and_nonlocal = band_energy - self.grid.integrate(density, potential)
        return kinetic_and_nonlocal + sum(term.energy(density) for term in self.terms)

    def density(self, occupations: Array, real: Array, imaginary: Array | None = None) -> Array:
        padded = self.space.zeros()
        self.space.add_density(
            padded, occupations[self.space.mine(len(occupations))], real, imaginary
        )
        return self.space.collect(padded)
