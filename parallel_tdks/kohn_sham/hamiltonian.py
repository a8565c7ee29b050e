"""A system on a grid: the operator H and the terms of its potential."""

from collections.abc import Callable, Sequence

import numpy as np

from ..aliases import Array
from ..grid.folded.operator import AddedOperator, FoldedOperator, Sweeper
from ..grid.folded.orbitals import Orbitals
from ..grid.folded.points import FoldedGrid
from ..grid.grid import Grid
from ..grid.orbitals import OrbitalSpace
from ..parallel.layout import Team
from ..timing import stopwatch
from .on_site import with_projectors_built
from .systems import Model
from .terms import StaticTerm, Term, at_rest, in_light
from .terms.exchange_correlation import WithLevels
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
        self._folded: dict[int, FoldedGrid] = {}
        self._added: list[list[AddedOperator]] = [[] for _ in range(model.spins)]
        self._top = 0.0
        self._place(with_projectors_built(model, self.grid.ranks))

    def _place(self, model: Model) -> None:
        self.model, self.sites = model, model.system.sites()
        self._sweepers: dict[tuple[int, np.dtype], Sweeper] = {}
        terms = [make(model, self.grid) for make in model.terms]
        self.orbital_terms = [term for term in terms if isinstance(term, OrbitalTerm)]
        self.terms = [in_light(t, model, self.grid) for t in terms if t not in self.orbital_terms]
        self.static_terms = [at_rest(term, model, self.grid) for term in self.terms]

    def move_to(self, positions: Array) -> None:
        """The ions move, and the grid stays. Operators that were made before do not follow."""
        self._place(with_projectors_built(self.model.moved_to(positions), self.grid.ranks))

    def folded(self, mirrors: int) -> FoldedGrid:
        """All ranks must ask together."""
        if mirrors not in self._folded:
            self._folded[mirrors] = FoldedGrid(self.grid, mirrors)
        return self._folded[mirrors]

    def operator(
        self, grid: FoldedGrid, spin: int, potential: Array, dtype: np.dtype | type = np.float32
    ) -> FoldedOperator:
        """Return H with this local potential. All ranks must ask together."""
        if (key := (grid.mirrors, np.dtype(dtype))) not in self._sweepers:
            with stopwatch("tables of projectors"):
                self._sweepers[key] = Sweeper(grid, self.sites, dtype)
        return FoldedOperator(self._sweepers[key], potential, self._added[spin])

    def top_of(self, operator: FoldedOperator, find: Callable[[FoldedOperator], float]) -> float:
        """Return the top of the spectrum, which hardly depends on the potential, and is kept."""
        self._top = self._top or self.grid.ranks.broadcast(find(operator))
        return self._top

    def potential(self, densities: Array) -> Array:
        """Return the Kohn-Sham potential of a ground state."""
        return potential_of(self.static_terms, densities)

    def response(
        self, densities: Array, *, has_hartree: bool = True, added: Term | None = None
    ) -> Callable[[Array], Array]:
        """Return the change of the local potentials for a small change of these densities."""
        terms = [term for term in self.terms if has_hartree or not isinstance(term, Hartree)]
        parts = [term.response(densities) for term in (*terms, added) if term]
        return lambda changes: np.broadcast_to(sum(part(changes) for part in parts), changes.shape)

    def follow_levels(
        self, spin: int, levels: Array, occupations: Array, orbitals: Orbitals
    ) -> None:
        """Give them to a local potential that depends on them."""
        for term in self.static_terms:
            if isinstance(term, WithLevels):
                term.follow(spin, levels, occupations, orbitals)

    def _orbital_part(self, spin: int, orbitals: Orbitals) -> Orbitals:
        """Return X ψ."""
        parts = (added(orbitals).rows for added in self._added[spin])
        return orbitals.holding(sum(parts, 0 * orbitals.rows))

    def follow(self, spin: int, occupations: Array, orbitals: Orbitals) -> float:
        """Make the orbital terms those of these occupied orbitals. Return Σ f |δX ψ|²."""
        before = self._orbital_part(spin, orbitals)
        filled = FilledOrbitals(orbitals, occupations * self.model.spins / 2)
        self._added[spin][:] = [term.operator(filled) for term in self.orbital_terms]
        change = orbitals.holding(self._orbital_part(spin, orbitals).rows - before.rows)
        return float(occupations @ change.dots(change))

    def orbital_energy(self, spin: int, occupations: Array, orbitals: Orbitals) -> float:
        """Return the energy of the orbital terms, less what the band energy holds of them."""
        if not (self.orbital_terms and len(occupations)):
            return 0.0
        filled = FilledOrbitals(orbitals, occupations * self.model.spins / 2)
        energy = 2 / self.model.spins * sum(term.energy(filled) for term in self.orbital_terms)
        return float(energy - occupations @ orbitals.dots(self._orbital_part(spin, orbitals)))

    def total_energy(
        self, terms: Sequence[StaticTerm], band_energy: float, potentials: Array, densities: Array
    ) -> float:
        """`band_energy` is Σ f ⟨ψ|H|ψ⟩ for the H in which the terms have these `potentials`."""
        kinetic_and_nonlocal = band_energy - self.grid.integrate(densities, potentials)
        return kinetic_and_nonlocal + sum(term.energy(densities) for term in terms)
