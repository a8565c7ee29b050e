"""A system on a grid: the operator H and the terms of its potential."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..aliases import Array
from ..grid import single
from ..grid.grid import Grid
from ..grid.operator import Operator
from ..grid.orbitals import OrbitalSpace
from ..grid.projectors import Projectors
from ..kernels.library import best_kernels
from ..parallel.layout import Team
from .on_site import with_projectors_built
from .systems import Model
from .terms import StaticTerm, Term, at_rest, in_light
from .terms.hartree import Hartree


def potential_of(terms: Sequence[StaticTerm], densities: Array) -> Array:
    return sum((term.potential(densities) for term in terms), np.zeros(densities.shape))


def _response_of(terms: Sequence[Term], densities: Array) -> Callable[[Array], Array]:
    parts = [term.response(densities) for term in terms]
    return lambda changes: np.broadcast_to(sum(part(changes) for part in parts), changes.shape)


class Hamiltonian:
    """`terms` answer to light, and `static_terms` make the ground state."""

    def __init__(self, model: Model, team: Team) -> None:
        self.grid = Grid(model.box, team)
        self.space = OrbitalSpace(self.grid)
        self._place(with_projectors_built(model, self.grid.ranks))
        self.operators = self._for_each_spin(self.space)

    def _place(self, model: Model) -> None:
        self.model, self._sites = model, model.system.sites()
        self.terms = [in_light(make(model, self.grid), model, self.grid) for make in model.terms]
        self.static_terms = [at_rest(term, model, self.grid) for term in self.terms]

    def _for_each_spin(self, space: OrbitalSpace) -> list[Operator]:
        first = Operator(space, self._sites)
        return [first, *(first.twin() for _ in range(1, self.model.spins))]

    @cached_property
    def singles(self) -> list[Operator]:
        """H in single precision, with potentials of its own. All ranks must ask together."""
        return self._for_each_spin(OrbitalSpace(self.grid, best_kernels(single.__name__)))

    def move_to(self, positions: Array) -> None:
        """The ions move, and the grid stays."""
        operators = self.operators, self.singles
        self._place(with_projectors_built(self.model.moved_to(positions), self.grid.ranks))
        for twins in operators:
            projectors = Projectors(twins[0].space, self._sites)
            for operator in twins:
                operator.projectors = projectors

    def potential(self, densities: Array) -> Array:
        """Return the Kohn-Sham potential of a ground state."""
        return potential_of(self.static_terms, densities)

    def response(self, densities: Array) -> Callable[[Array], Array]:
        """Return the change of the potentials for a small change of these densities."""
        return _response_of(self.terms, densities)

    def local_response(self, densities: Array) -> Callable[[Array], Array]:
        """Return that without Hartree's part, which is the same at all geometries."""
        return _response_of([t for t in self.terms if not isinstance(t, Hartree)], densities)

    def total_energy(
        self, terms: Sequence[StaticTerm], band_energy: float, potentials: Array, densities: Array
    ) -> float:
        """`band_energy` is Σ f ⟨ψ|H|ψ⟩ for the H in which the terms have these `potentials`."""
        kinetic_and_nonlocal = band_energy - self.grid.integrate(densities, potentials)
        return kinetic_and_nonlocal + sum(term.energy(densities) for term in terms)

    def density(self, occupations: Array, block: Array) -> Array:
        """Return the density of one spin.

        The block may hold more orbitals than there are occupations.
        """
        padded, mine = self.space.zeros(), self.space.mine(len(occupations))
        self.space.add_density(padded, occupations[mine], block[: len(mine)])
        return self.space.collect(padded)
