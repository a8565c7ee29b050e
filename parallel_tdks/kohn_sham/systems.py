"""The positive charge that holds the electrons: a jellium sphere, or ions."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import expit

from ..aliases import Array
from ..atoms.pseudopotential import RADIAL_STEP, Pseudopotential
from ..atoms.sampling import interpolate, local_potential, projector_site
from ..functionals.names import Functional
from ..grid.box import Box
from ..grid.grid import Grid
from ..grid.projectors import Site
from .spin import Moment, spin_count


@dataclass(frozen=True)
class JelliumSphere:
    """The background density ∝ 1 / (1 + exp((r − radius) / surface_width)) at the origin."""

    positive_charge: float
    radius: float
    surface_width: float
    centre: Array = field(default_factory=lambda: np.zeros(3))

    def _sphere(self, grid: Grid, width: float) -> Array:
        shape = expit((self.radius - grid.distance_from(self.centre)) / width)
        return shape * (self.positive_charge / grid.integrate(shape))

    def electrostatics(self, grid: Grid) -> tuple[Array, float]:
        """An electron's energy, and the positive charge's own."""
        background = self._sphere(grid, self.surface_width)
        potential = grid.poisson.solve(background)
        return -potential, grid.integrate(background, potential) / 2

    def neutral_density(self, grid: Grid) -> Array:
        return self._sphere(grid, np.hypot(self.surface_width, 0.6))  # electrons spill out

    def core_density(self, grid: Grid) -> Array | None:
        return None

    def positive_dipole(self, origin: Array) -> Array:
        return self.positive_charge * (self.centre - origin)

    def sites(self) -> list[Site]:
        return []


@dataclass(frozen=True)
class Molecule:
    positions: Array
    species: list[Pseudopotential]  # of each atom, filtered to the grid
    atomic_densities: dict[str, Array]
    centre: Array  # of mass

    @property
    def positive_charge(self) -> float:
        return sum(species.valence for species in self.species)

    def electrostatics(self, grid: Grid) -> tuple[Array, float]:
        potential = grid.zeros()
        for position, species in zip(self.positions, self.species, strict=True):
            potential += local_potential(species, grid.distance_from(position))
        charges = np.array([species.valence for species in self.species])
        pairs = np.outer(charges, charges)[np.triu_indices(len(charges), 1)]
        return potential, float(np.sum(pairs / pdist(self.positions)))

    def neutral_density(self, grid: Grid) -> Array:
        total = grid.zeros()
        for position, species in zip(self.positions, self.species, strict=True):
            nearest = (grid.distance_from(position) / RADIAL_STEP + 0.5).astype(int)
            total += self.atomic_densities[species.symbol].take(nearest, mode="clip")
        return total

    def core_density(self, grid: Grid) -> Array | None:
        tables = [species.core_density for species in self.species]
        return None if all(table is None for table in tables) else self._superpose(grid, tables)

    def positive_dipole(self, origin: Array) -> Array:
        return np.array([species.valence for species in self.species]) @ (self.positions - origin)

    def sites(self) -> list[Site]:
        atoms = zip(self.positions, self.species, strict=True)
        return [
            projector_site(species, position) for position, species in atoms if species.projectors
        ]

    def _superpose(self, grid: Grid, tables: list[Array | None]) -> Array:
        total = grid.zeros()
        for position, table in zip(self.positions, tables, strict=True):
            if table is not None:
                # A spline dips below zero where its table ends, and LDA has no slope there.
                total += interpolate(table, grid.distance_from(position)).clip(0)
        return total


@dataclass(frozen=True)
class Model:
    """What defines a ground state; the same on every rank."""

    system: JelliumSphere | Molecule
    electrons: float
    box: Box
    functional: Functional = "pz"
    moment: Moment = None

    @property
    def spins(self) -> int:
        return spin_count(self.moment)
