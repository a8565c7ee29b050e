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
from .terms import StaticTerm, at_rest, in_light
from .terms.hartree import Hartree
from .terms.on_orbitals import FilledOrbitals, OrbitalTerm


def potential_of(terms: Sequence[StaticTerm], densities: Array) -> Array:
    return sum((term.potential(densities) for term in terms), np.zeros(densities.shape))


class Hamiltonian:
    """`terms` answer to light, and `static_terms` make the ground state.

    The `orbital_terms` enter the operators through `follow`.
    """

    def __init__(self, model: Model, team: Team) -> None:
        self.grid = Grid(model.box, team)
        self.space = OrbitalSpace(self.grid)
        self._place(with_projectors_built(model, self.grid.ranks))
        self.operators = self._for_each_spin(self.space)

    def _place(self, model: Model) -> None:
        self.model, self._sites = model, model.system.sites()
        terms = [make(model, self.grid) for make in model.terms]
        self.orbital_terms = [term for term in terms if isinstance(term, OrbitalTerm)]
        self.terms = [in_light(t, model, self.grid) for t in terms if t not in self.orbital_terms]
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

    def response(self, densities: Array, *, has_hartree: bool = True) -> Callable[[Array], Array]:
        """Return the change of the local potentials for a small change of these densities."""
        terms = [term for term in self.terms if has_hartree or not isinstance(term, Hartree)]
        parts = [term.response(densities) for term in terms]
        return lambda changes: np.broadcast_to(sum(part(changes) for part in parts), changes.shape)

    def _filled(self, occupations: Array, block: Array) -> FilledOrbitals:
        fields = np.array([*self.space.to_fields(block, len(occupations))])
        return FilledOrbitals(fields, occupations * self.model.spins / 2)

    def _orbital_part(self, spin: int, occupations: Array, block: Array) -> Array:
        """Return X ψ for this rank's occupied orbitals."""
        occupied = block[: len(self.space.mine(len(occupations)))]
        return sum((added(occupied) for added in self.operators[spin].added), 0 * occupied)

    def _over_orbitals(self, occupations: Array, left: Array, right: Array) -> float:
        products = self.space.dot(left[: len(right)], right)
        return float(occupations @ self.space.per_orbital(products, len(occupations)))

    def follow(self, spin: int, occupations: Array, block: Array) -> float:
        """Make the orbital terms those of these orbitals. Return Σ f |δX ψ|²."""
        if not (self.orbital_terms and len(occupations)):
            return 0.0
        before, filled = (
            self._orbital_part(spin, occupations, block),
            self._filled(occupations, block),
        )
        for operator in (self.operators[spin], self.singles[spin]):
            operator.added = [term.operator(filled, operator.space) for term in self.orbital_terms]
        change = self._orbital_part(spin, occupations, block) - before
        return self._over_orbitals(occupations, change, change)

    def orbital_energy(self, spin: int, occupations: Array, block: Array) -> float:
        """Return the energy of the orbital terms, less what the band energy holds of them."""
        if not (self.orbital_terms and len(occupations)):
            return 0.0
        filled = self._filled(occupations, block)
        energy = 2 / self.model.spins * sum(term.energy(filled) for term in self.orbital_terms)
        applied = self._orbital_part(spin, occupations, block)
        return energy - self._over_orbitals(occupations, block, applied)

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
