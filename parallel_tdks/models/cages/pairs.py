"""Particle-hole pairs, scaled so that the response to a field u is u·(Ω − ω²)⁻¹u.

Ω = Δ² + A V Aᵀ, with Δ the pairs' energies and A their site densities times √(2Δ (f_h − f_p)).
The occupations f count both spins, which Eq. 3.2 leaves out.
"""

import numpy as np

from ...aliases import Array
from .site_densities import PRODUCTS
from .tight_binding import Bands


class Pairs:
    def __init__(self, bands: Bands) -> None:
        holes, particles = bands.occupations > 0, bands.occupations < 2 - 1e-7
        self._holes, self._particles = bands.orbitals[..., holes], bands.orbitals[..., particles]
        gaps = (bands.levels[particles] - bands.levels[holes, None]).clip(0)
        weights = 2 * gaps * (bands.occupations[holes, None] - bands.occupations[particles]).clip(0)
        self.energies, self._scale = gaps.ravel(), np.sqrt(weights)

    def from_sites(self, fields: Array) -> Array:
        """A: [field, atom, density] → [field, pair], without forming the matrix."""
        on_atoms = np.einsum("fic,abc->fiab", fields, PRODUCTS) @ self._particles
        rows = 4 * len(self._holes)
        pairs = self._holes.reshape(rows, -1).T @ on_atoms.reshape(len(fields), rows, -1)
        return (pairs * self._scale).reshape(len(fields), -1)

    def to_sites(self, vectors: Array) -> Array:
        """Aᵀ."""
        atoms, scaled = len(self._holes), vectors.reshape(-1, *self._scale.shape) * self._scale
        halfway = (self._holes.reshape(4 * atoms, -1) @ scaled).reshape(len(vectors), atoms, 4, -1)
        return np.tensordot(halfway @ self._particles.mT, PRODUCTS, 2)

    def screened(self, vectors: Array, coulomb: Array) -> Array:
        """Ω times each row."""
        densities = self.to_sites(vectors)
        potentials = (densities.reshape(len(vectors), -1) @ coulomb).reshape(densities.shape)
        return self.energies**2 * vectors + self.from_sites(potentials)

    def rows(self, indices: Array) -> Array:
        """Return those rows of A."""
        hole, particle = np.unravel_index(indices, self._scale.shape)
        holes, particles = (
            np.moveaxis(o, 2, 0) for o in (self._holes[..., hole], self._particles[..., particle])
        )
        products = np.tensordot(holes[..., None] * particles[..., None, :], PRODUCTS, 2)
        return products.reshape(len(indices), -1) * self._scale[hole, particle, None]

    @property
    def active(self) -> Array:
        return np.flatnonzero(self._scale)
