"""A few hundred nodes whose potentials give those of all, for the light beside metal.

This is discrete empirical interpolation (Chaturantabut and Sorensen, SIAM J. Sci. Comput. 32, 2737
(2010)). A density then acts as charges at those sites.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, lu, solve

from ..aliases import Array
from ..light.scene import Scene
from ..units import ANGSTROM
from .nodes import Nodes

_CLEAR_OF_METAL = 0.8 * ANGSTROM


@dataclass(frozen=True, eq=False)
class Sites:
    points: Array
    spread: Any  # [site, node], dense or sparse

    @staticmethod
    def everywhere(nodes: Nodes) -> "Sites":
        return Sites(nodes.lattice.nodes, sparse.eye_array(len(nodes.electrons), format="csr"))


def _samples(nodes: Nodes, scene: Scene, positions: Array, allowed: Array) -> Iterator[Array]:
    """Potentials on the nodes."""
    points = nodes.lattice.nodes
    yield from (arms := (points - scene.centre).T)
    yield from (a * b for a, b in combinations_with_replacement(arms, 2))
    for light in [scene.incident, *[scene.reflected] * bool(scene.substrate)]:
        own = light(positions[0], points)
        for row in (*own, *np.cross(arms, own[1:], axis=0)):
            yield from (
                part for part in (row.real, row.imag) if np.ptp(part) > 1e-9 * np.abs(row).max()
            )
    odds, width = np.sqrt(nodes.electrons[allowed]), nodes.lattice.steps.max()
    for image in scene.images(positions, points[allowed], odds, 0.8 * width):
        yield image.potential((*points.T,), scene.centre, 0)


def choose_sites(nodes: Nodes, scene: Scene, positions: Array, slack: float) -> Sites:
    """They reproduce the light at those positions to about `slack` of its size."""
    points, shares = nodes.lattice.nodes, nodes.electrons / nodes.electrons.sum()
    weights = np.sqrt(shares + 1e-12 * shares.max())
    allowed = scene.depth_in_metal(positions, points) < -_CLEAR_OF_METAL
    samples = _samples(nodes, scene.widened(nodes.least_width), positions, allowed)
    rows = np.array([weights, *((own - own @ shares) * weights for own in samples)])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    squares, mixtures = eigh(rows @ rows.T, subset_by_value=(slack**2, np.inf))
    basis = (mixtures / np.sqrt(squares)).T[::-1] @ rows
    del rows
    chosen = np.argsort(lu((basis * allowed).T, overwrite_a=True, p_indices=True)[0])[: len(basis)]
    return Sites(points[chosen], solve(basis[:, chosen], basis) * (weights[chosen, None] / weights))
