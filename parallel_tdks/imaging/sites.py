"""A few hundred nodes whose potentials give those of all, for the light beside metal.

That light lies in a space of some hundred functions, which are fitted to it at the sites. They are
drawn by their leverage, which keeps the fit stable (Cohen and Migliorati, SMAI J. Comput. Math. 3,
181 (2017)). A density then acts as charges at the sites.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from operator import matmul
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, lu, pinv

from ..aliases import Array
from ..products import real_times
from .nodes import LatticeDensity
from .positions import ScanPositions
from .scene import Scene

_IMAGES = 500  # charges, whose reaction fields stand for all
_SITES_TO_A_FUNCTION, _LEAST_SITES = 3, 200


@dataclass(frozen=True, eq=False)
class Sites:
    points: Array
    electrons: Array  # that each stands for
    fit: Any  # [site, function], dense or sparse
    functions: Any  # [function, node]

    @staticmethod
    def everywhere(nodes: LatticeDensity) -> "Sites":
        identity = sparse.eye_array(len(nodes.electrons), format="csr")
        return Sites(nodes.lattice.nodes, nodes.electrons, identity, identity)

    def gather(self, charges: Array) -> Array:
        """Return [..., site] for charges [..., node]."""
        flat = charges.reshape(-1, charges.shape[-1]).T
        times = real_times if np.iscomplexobj(flat) else matmul
        return times(self.fit, times(self.functions, flat)).T.reshape(
            *charges.shape[:-1], len(self.points)
        )

    def interpolate(self, potentials: Array) -> Array:
        """Return [potential, node] for potentials [potential, site]."""
        return np.asarray(potentials @ self.fit @ self.functions)

    def metric(self, on_nodes: Any) -> Any:
        return self.fit @ (self.functions @ (on_nodes @ self.functions.T)) @ self.fit.T


def _samples(nodes: LatticeDensity, scene: Scene, places: ScanPositions) -> Iterator[Array]:
    """Potentials on the nodes."""
    points, sample = nodes.lattice.nodes, places.positions[places.sample]
    yield from (arms := (points - scene.centre).T)
    yield from (a * b for a, b in combinations_with_replacement(arms, 2))
    for n, position in enumerate(sample if scene.moving else sample[:1]):
        light = scene.incident(position, points)
        rows = [*light, *np.cross(arms, light[1:], axis=0)]
        for row in [rows[0], rows[1 + n % 3], rows[4 + n // 3 % 3]] if n > 10 else rows:
            size = np.abs(row).max()
            yield from (part for part in (row.real, row.imag) if np.ptp(part) > 1e-9 * size)
    assert scene.environment
    rng, odds = np.random.default_rng(0), nodes.electrons**0.7
    electrons = points[rng.choice(len(points), _IMAGES, p=odds / odds.sum())]
    dipoles = np.vstack([*map(scene.dipole_places, rng.choice(sample, 20))])
    yield from scene.environment.spanning_potentials(
        sample, points, np.vstack([electrons, dipoles]), rng
    )


def choose_sites(nodes: LatticeDensity, scene: Scene, places: ScanPositions, slack: float) -> Sites:
    """They reproduce the light at those positions to about `slack` of its size."""
    shares = nodes.electrons / nodes.electrons.sum()
    weights = np.sqrt(shares + 1e-12 * shares.max())
    samples = _samples(nodes, scene, places)
    rows = np.array([weights, *((sample - sample @ shares) * weights for sample in samples)])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    squares, mixtures = eigh(rows @ rows.T, subset_by_value=(slack**2, np.inf))
    basis = (mixtures / np.sqrt(squares)).T @ rows
    del rows

    leverage = np.einsum("fp,fp->p", basis, basis) / len(basis)
    odds = np.minimum(max(_SITES_TO_A_FUNCTION * len(basis), _LEAST_SITES) * leverage, 1)
    # At even steps along the sum of the odds; and where the functions are hardest to tell apart.
    drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(odds) + 0.5), prepend=0))
    pivots = np.argsort(lu(basis.T, p_indices=True)[0])[: len(basis)]
    chosen = np.union1d(drawn, pivots)
    scale = 1 / np.sqrt(odds[chosen])
    fit = pinv(basis[:, chosen] * scale) * (scale * weights[chosen])[:, None]
    electrons = nodes.electrons[chosen] / odds[chosen]
    electrons *= nodes.electrons.sum() / electrons.sum()
    return Sites(nodes.lattice.nodes[chosen], electrons, fit, basis / weights)
