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
        self.operators = self._for_each_spin(self.space)
        self.terms = [make(model, self.grid) for make in terms]
        self._tail = None if has_energy(model.functional) else ExchangeCorrelation(model, self.grid)

    def _for_each_spin(self, space: OrbitalSpace) -> list[Operator]:
        first = Operator(space, self._sites)
        return [first, *(first.twin() for _ in range(1, self.model.spins))]

    @cached_property
    def singles(self) -> list[Operator]:
        """H in single precision, with potentials of its own. All ranks must ask together."""
        return self._for_each_spin(OrbitalSpace(self.grid, best_kernels(single.__name__)))

    def potential(self, densities: Array) -> Array:
        """Of a ground state."""
        return self.potential_of_terms(densities) + self.frozen_potential(densities)

    def frozen_potential(self, densities: Array) -> Array | float:
        """LB94's correction. It has no energy and no response, and keeps its value under light."""
        return self._tail.lb94_correction(densities) if self._tail else 0.0

    def potential_of_terms(self, densities: Array) -> Array:
        return sum((term.potential(densities) for term in self.terms), np.zeros(densities.shape))

    def response(self, densities: Array) -> Callable[[Array], Array]:
        """The change of the potentials for a small change of these densities."""
        parts = [term.response(densities) for term in self.terms]
        return lambda changes: np.broadcast_to(sum(part(changes) for part in parts), changes.shape)

    def total_energy(self, band_energy: float, potentials: Array, densities: Array) -> float:
        """`band_energy` is Σ f ⟨ψ|H|ψ⟩ for the H whose local parts are `potentials`."""
        kinetic_and_nonlocal = band_energy - self.grid.integrate(densities, potentials)
        return kinetic_and_nonlocal + sum(term.energy(densities) for term in self.terms)

    def density(self, occupations: Array, block: Array) -> Array:
        """Of one spin. The block may hold more orbitals than there are occupations."""
        padded, mine = self.space.zeros(), self.space.mine(len(occupations))
        self.space.add_density(padded, occupations[mine], block[: len(mine)])
        return self.space.collect(padded)
