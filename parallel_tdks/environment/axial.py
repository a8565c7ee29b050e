"""Functions f(ρ, z) {cos, sin}(mφ) about an axis, tabulated where the electrons can be.

For m > 0 each carries a factor √2, so that the addition theorems are plain sums over m.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter

from ..aliases import Array
from ..kernels.library import best_kernels, constants
from ..units import ANGSTROM

_DEGREE = constants(__package__)["DEGREE"]
_STEP = 0.13  # between the nodes, over their distance from the charges that make the functions
_SOFTENING = 2.0 * ANGSTROM  # is added to that distance, since the metal holds the density off
_PROBES, _WINDOW = 120, 4


def in_half_plane(offsets: Array) -> Array:
    """Return [..., ρ or z] for offsets [..., axis]."""
    return np.stack([np.hypot(offsets[..., 0], offsets[..., 1]), offsets[..., 2]], axis=-1)


def order_factors(orders: int) -> Array:
    return np.sqrt(np.minimum(np.arange(orders) + 1, 2))


def _graded(places: Array, lengths: Array) -> Array:
    """Return nodes between the first place and the last, at steps that follow the lengths."""
    counts = np.append(0, np.cumsum(np.diff(places) / np.minimum(lengths[1:], lengths[:-1])))
    wanted = np.linspace(0, counts[-1], max(int(counts[-1] / _STEP) + 2, _DEGREE + 3))
    return np.interp(wanted, counts, places)


@dataclass(frozen=True, eq=False)
class Region:
    """A mesh in the half plane. `weights` are the roots of the most electrons at each node."""

    rho: Array
    z: Array
    weights: Array

    @cached_property
    def nodes(self) -> Array:
        return np.stack(np.meshgrid(self.rho, self.z, indexing="ij"), axis=-1).reshape(-1, 2)

    @staticmethod
    def around(
        clouds: Array, electrons: Array, distance: Callable[[Array], Array], floor: float = -np.inf
    ) -> "Region":
        """`clouds` is [position, point, ρ or z], and `distance` that from the charges."""
        margin = 1.5 * _STEP * (max(distance(clouds[0]).min(), 0) + _SOFTENING)
        low, high = clouds.min(axis=(0, 1)) - margin, clouds.max(axis=(0, 1)) + margin
        low = np.maximum(low, [1e-4, floor])
        shares = np.linspace(0, 1, _PROBES)
        probes = np.quantile(clouds.reshape(-1, 2)[:: 1 + clouds.size // 40_000], shares, axis=0)
        axes = [
            np.union1d(a + (b - a) * shares, at.clip(a))
            for a, b, at in zip(low, high, probes.T, strict=True)
        ]
        lengths = (
            distance(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)).clip(ANGSTROM)
            + _SOFTENING
        )
        rho, z = _graded(axes[0], lengths.min(axis=1)), _graded(axes[1], lengths.min(axis=0))
        most = np.zeros(len(rho) * len(z))
        for cloud in clouds:
            i, j = (
                np.searchsorted((a[1:] + a[:-1]) / 2, c)
                for a, c in zip((rho, z), cloud.T, strict=True)
            )
            np.maximum(most, np.bincount(i * len(z) + j, electrons, len(most)), out=most)
        # A gradient needs the nodes next to the electrons too, and a spline some more.
        plane = most.reshape(len(rho), len(z))
        spread = [plane, maximum_filter(plane, 3) / 5, maximum_filter(plane, 7) / 200]
        return Region(rho, z, np.sqrt(np.max(spread, axis=0)).ravel())

    def felt(self, values: Array, m: int) -> Array:
        """Return rows whose squares add up to ∫ ρ |∇V|², for potentials [node, function]."""
        planes, held = values.reshape(len(self.rho), len(self.z), -1), self.weights > 0
        parts = [
            np.reshape(np.gradient(planes, along, axis=a), values.shape)
            for a, along in enumerate((self.rho, self.z))
        ]
        if m:
            parts.append(m * values / self.nodes[:, :1])
        return np.vstack([self.weights[held, None] * part[held] for part in parts])


def main_directions(matrix: Array, least: float) -> Array:
    """Return, as columns, the right singular vectors whose singular values exceed `least`."""
    if least > 1e-6 * np.linalg.norm(matrix):
        squares, vectors = np.linalg.eigh(matrix.T @ matrix)
        return vectors[:, squares > least**2]
    _, sizes, rows = np.linalg.svd(np.linalg.qr(matrix, mode="r"), full_matrices=False)
    return rows[sizes > least].T


def local_spline(nodes: Array) -> tuple[Array, Array]:
    """Return knots, and the matrix from values at the nodes to the coefficients of B-splines.

    Each coefficient is that of the spline through the nearest nodes alone. The spline through all
    would carry the kinks at the metal's surface into the far weaker potentials at a distance.
    """
    count, half = len(nodes), _DEGREE // 2
    knots = np.r_[[nodes[0]] * _DEGREE, nodes, [nodes[-1]] * _DEGREE]
    matrix, width = np.zeros((count + _DEGREE - 1, count)), min(2 * _WINDOW + 1, count)
    for n, row in enumerate(matrix):
        first = int(np.clip(n - half - _WINDOW, 0, count - width))
        near = nodes[first : first + width]
        own = np.r_[[near[0]] * _DEGREE, near, [near[-1]] * _DEGREE]
        # The same spline with every node as a knot, by its values at Greville's points.
        points = np.convolve(own[1:-1], np.ones(_DEGREE) / _DEGREE, "valid").clip(near[0], near[-1])
        values = make_interp_spline(near, np.eye(width), _DEGREE)(points)
        row[first : first + width] = make_interp_spline(points, values, _DEGREE, own).c[n - first]
    return knots, matrix


class AxialFunctions:
    """They are numbered by ascending m. `tables` has the values [node, function] for each m."""

    def __init__(self, region: Region, tables: Sequence[Array]) -> None:
        self._starts = np.cumsum([0, *(table.shape[1] for table in tables)])
        self.of_order = [slice(*pair) for pair in pairwise(self._starts.tolist())]
        self.count, rho = int(self._starts[-1]), region.nodes[:, :1]
        values = np.hstack([table / rho if m else table for m, table in enumerate(tables)])
        values, self._knots = values.reshape(len(region.rho), len(region.z), -1), []
        for axis, nodes in enumerate((region.rho, region.z)):
            knots, matrix = local_spline(nodes)
            values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
            self._knots.append(knots)
        self._coefficients = np.ascontiguousarray(values)

    def at(self, offsets: Array, with_gradient: bool) -> Array:
        """Return [value or gradient, point, cosine or sine, function] at offsets [point, axis]."""
        kernels, out = (
            best_kernels(__package__),
            np.empty((1 + 3 * with_gradient, len(offsets), 2, self.count)),
        )
        counts = self._coefficients.shape[:2]
        functions = kernels.new(
            "axial_set",
            along=[{"knots": t, "count": n} for t, n in zip(self._knots, counts, strict=True)],
            coefficients=self._coefficients,
            functions=self.count,
            orders=len(self.of_order),
            starts=self._starts,
            room=np.empty(3 * self.count),
        )
        offsets = np.ascontiguousarray(offsets, float)
        kernels.call("sample_axial", functions, len(offsets), offsets, with_gradient, out)
        return out
