"""A system on a grid: the operator H and the terms of its potential."""

from dataclasses import dataclass

from ..aliases import Array
from ..functionals.lda import Functional
from ..grid.box import Box
from ..grid.grid import Grid
from ..grid.operator import Operator
from ..grid.orbitals import OrbitalSpace
from ..parallel.layout import Team
from .systems import System
from .terms import Term
from .terms.exchange_correlation import ExchangeCorrelation
from .terms.hartree import Hartree


@dataclass(frozen=True)
class Model:
    """What defines a ground state; the same on every rank."""

    system: System
    electrons: float
    box: Box
    functional: Functional = "pz"


class Hamiltonian:
    def __init__(self, model: Model, team: Team) -> None:
        self.model, system = model, model.system
        self.grid = grid = Grid(model.box, team)
        self.space = OrbitalSpace(grid)
        self.operator = Operator(self.space, system.sites())
        self.hartree = Hartree(grid)
        self.xc = ExchangeCorrelation(grid, model.functional, system.core_density(grid))
        self.ionic = system.ionic_term(grid, self.hartree)
        self.terms: list[Term] = [self.ionic, self.hartree, self.xc]

    def potential(self, density: Array) -> Array:
        potential = self.hartree.potential(density)
        potential += self.xc.potential(density)
        potential += self.ionic.potential(density)
        return potential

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
