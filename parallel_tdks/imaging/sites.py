"""A few hundred nodes whose potentials give those of all, for the light beside metal.

That light lies in a space of some hundred functions, which are fitted to it at the sites. They are
drawn by their leverage, which keeps the fit stable (Cohen and Migliorati, SMAI J. Comput. Math. 3,
181 (2017)). A density then acts as charges at the sites.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, lu, pinv

from ..aliases import Array
from .nodes import LatticeDensity
from .scene import Scene

_IMAGES = 500  # charges, whose reaction fields stand for all
_SITES_TO_A_FUNCTION, _LEAST_SITES = 3, 200


@dataclass(frozen=True, eq=False)
class Sites:
    points: Array
    spread: Any  # [site, node], dense or sparse

    @staticmethod
    def everywhere(nodes: LatticeDensity) -> "Sites":
        return Sites(nodes.lattice.nodes, sparse.eye_array(len(nodes.electrons), format="csr"))


def _samples(nodes: LatticeDensity, scene: Scene, positions: Array) -> Iterator[Array]:
    """Potentials on the nodes."""
    points = nodes.lattice.nodes
    yield from (arms := (points - scene.centre).T)
    yield from (a * b for a, b in combinations_with_replacement(arms, 2))
    light = scene.incident(positions[0], points)
    for row in (*light, *np.cross(arms, light[1:], axis=0)):
        size = np.abs(row).max()
        yield from (part for part in (row.real, row.imag) if np.ptp(part) > 1e-9 * size)
    assert scene.environment
    rng, odds = np.random.default_rng(0), nodes.electrons**0.7
    electrons = points[rng.choice(len(points), _IMAGES, p=odds / odds.sum())]
    charges = np.vstack([electrons, np.repeat(scene.dipole_places(positions[0]), 20, axis=0)])
    yield from scene.environment.spanning_potentials(positions, points, charges, rng)


def choose_sites(nodes: LatticeDensity, scene: Scene, positions: Array, slack: float) -> Sites:
    """They reproduce the light at those positions to about `slack` of its size."""
    shares = nodes.electrons / nodes.electrons.sum()
    weights = np.sqrt(shares + 1e-12 * shares.max())
    samples = _samples(nodes, scene.widened(nodes.least_width), positions)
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
    return Sites(nodes.lattice.nodes[chosen], fit @ (basis / weights))
