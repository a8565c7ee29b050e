"""Fullerenes, in Å, centred on the origin."""

from itertools import combinations
from typing import Literal

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation

from ..aliases import Array

Cage = Literal["c20", "c60", "c70", "c100", "c240"]

BONDS = (1.453, 1.369)  # along a pentagon, and between two pentagons
_GRAPHITE = 1.42
_GOLDEN = (1 + 5**0.5) / 2
_ICOSAHEDRON = (
    np.array([np.roll([0, a, b * _GOLDEN], k) for a in (1, -1) for b in (1, -1) for k in range(3)])
    / 2
)


def _c60(single: float, double: float) -> Array:
    """Return the edges of an icosahedron, cut. Its twofold axes are x, y and z."""
    edges = [
        (u, v) for u in _ICOSAHEDRON for v in _ICOSAHEDRON if abs(np.linalg.norm(u - v) - 1) < 1e-9
    ]
    return np.array([(2 * single + double) * u + single * (v - u) for u, v in edges])


def _on_sphere(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _face_centres(corners: Array, bond: float) -> Array:
    centres = _on_sphere(corners[ConvexHull(corners).simplices].mean(axis=1))
    return centres * bond / KDTree(centres).query(centres, k=2)[0][:, 1].mean()


def _capsule(rings: int, single: float, double: float) -> Array:
    """Return the halves of C60 with rings of ten atoms between them, along z."""
    ball = Rotation.from_euler("x", np.arctan(1 / _GOLDEN)).apply(_c60(single, double))
    cap = ball[np.argsort(ball[:, 2])][30:]
    rim, pitch = cap[:10] * [1, 1, 0], np.array([0, 0, 2 * cap[0, 2]])
    parts = [cap, *((-1) ** n * rim - (n - 0.5) * pitch for n in range(1, rings + 1))]
    far_cap = cap * [1, 1, -1] if rings % 2 else -cap
    return np.vstack([*parts, far_cap - rings * pitch])


def _relax(positions: Array, single: float, double: float) -> Array:
    """Springs on bonds, and across angles of 108° in pentagons and 120° elsewhere."""
    neighbours = KDTree(positions).query(positions, k=4)[1][:, 1:].tolist()
    angles = [
        (a, middle, b)
        for middle, around in enumerate(neighbours)
        for a, b in combinations(around, 2)
    ]
    sharp = {
        (a, middle, b)
        for a, middle, b in angles
        if any(
            c in neighbours[d] for c in neighbours[a] for d in neighbours[b] if middle not in (c, d)
        )
    }
    sides = {frozenset(pair) for a, m, b in sharp for pair in ((a, m), (m, b))}
    corners = {m for _, m, _ in sharp}

    def bond(a: int, b: int) -> float:
        return single if {a, b} in sides else double if {a, b} <= corners else _GRAPHITE

    springs = [(a, b, bond(a, b), 1.0) for a, around in enumerate(neighbours) for b in around]
    for a, middle, b in angles:
        angle = np.radians(108 if (a, middle, b) in sharp else 120)
        sides_of = (bond(a, middle), bond(middle, b))
        springs.append((a, b, abs(sides_of[0] - sides_of[1] * np.exp(1j * angle)), 0.3))
    first, second, lengths, stiffness = map(np.array, zip(*springs, strict=True))

    def energy(flat: Array) -> tuple[float, Array]:
        apart = flat.reshape(-1, 3)[first] - flat.reshape(-1, 3)[second]
        distances, gradient = np.linalg.norm(apart, axis=1), np.zeros(positions.shape)
        pull = (stiffness * (1 - lengths / distances))[:, None] * apart
        np.add.at(gradient, first, pull)
        np.subtract.at(gradient, second, pull)
        return stiffness @ (distances - lengths) ** 2 / 2, gradient.ravel()

    options = {"ftol": 0, "gtol": 1e-9}
    relaxed = minimize(
        energy, positions.ravel(), jac=True, method="L-BFGS-B", options=options
    ).x.reshape(-1, 3)
    return (relaxed - relaxed.mean(axis=0)).round(7)


def build_cage(name: Cage, bonds: tuple[float, float] = BONDS) -> Array:
    if name == "c20":
        return _face_centres(_ICOSAHEDRON, bonds[0])
    if name == "c60":
        return _c60(*bonds)
    if name == "c240":  # C60's face centres and their midpoints are its face centres
        faces = _on_sphere(np.vstack([_ICOSAHEDRON, _face_centres(_ICOSAHEDRON, 1)]))
        edges = {
            tuple(sorted(pair))
            for triangle in ConvexHull(faces).simplices
            for pair in combinations(triangle, 2)
        }
        midpoints = _on_sphere(faces[np.array(sorted(edges))].sum(axis=1))
        return _relax(_face_centres(np.vstack([faces, midpoints]), _GRAPHITE), *bonds)
    return _relax(_capsule({"c70": 1, "c100": 4}[name], *bonds), *bonds)
