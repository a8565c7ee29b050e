"""A field on a mesh that spans a region, from a larger mesh or from scattered points."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from ..aliases import Array

_MARGIN = 3  # cells that are kept around a region
_NEIGHBOURS, _MOST_TARGETS = 64, 50_000

Mesh = tuple[list[Array], Array]  # axes, and values [x, y, z, component] with NaN where unknown


def crop(axes: list[Array], values: Array, low: Array, high: Array) -> Mesh:
    kept = []
    for axis, start, stop in zip(axes, low, high, strict=True):
        ascending, order = np.unique(axis, return_index=True)
        first, last = np.searchsorted(ascending, [start, stop])
        kept.append(order[max(first - _MARGIN, 0) : last + _MARGIN])
    return [axis[chosen] for axis, chosen in zip(axes, kept, strict=True)], values[np.ix_(*kept)]


def filled(values: Array) -> Array:
    """Return the values without NaN. The first layer of them goes on straight, so that a spline
    does not ring."""
    unknown = ~np.isfinite(values).all(axis=-1)
    distances, nearest = distance_transform_edt(unknown, return_indices=True)
    last = np.reshape(unknown.shape, (3, 1, 1, 1)) - 1
    behind = values[tuple(np.clip(2 * nearest - np.indices(unknown.shape), 0, last))]
    edge = values[tuple(nearest)]
    return np.where((distances[..., None] < 2) & np.isfinite(behind), 2 * edge - behind, edge)


def as_mesh(points: Array, values: Array) -> Mesh | None:
    """Return a mesh if the points fill half of one or more, in any order."""
    axes, indices = [], []
    for along in points.T:
        ascending = np.sort(along)
        axes.append(ascending[np.diff(ascending, prepend=-np.inf) > 1e-6 * np.ptp(along)])
        indices.append(np.searchsorted(axes[-1], along, "right") - 1)
    if np.prod([float(len(axis)) for axis in axes]) > 2 * len(points):
        return None
    mesh = np.full((*map(len, axes), 3), np.nan + 0j)
    mesh[tuple(indices)] = values
    if (
        np.mean(
            np.abs(mesh[tuple(indices)] - values).max(axis=1) > 0.1 * np.abs(values).max(axis=1)
        )
        > 0.25
    ):
        raise ValueError("it gives several fields at each point; keep the rows of one of them")
    return axes, mesh


def resample(points: Array, values: Array, low: Array, high: Array) -> Mesh:
    """Resample by a cubic through the nearest points. It is unknown where those lie to one side."""
    points, first = np.unique(points[known := np.isfinite(values).all(axis=1)], True, axis=0)
    if len(points) < _NEIGHBOURS:
        raise ValueError(f"scattered points must be {_NEIGHBOURS} or more")
    tree, values = KDTree(points), values[known][first].view(float)
    probes = np.random.default_rng(0).uniform(low, high, (200, 3))
    step = np.quantile(tree.query(probes, 8)[0][:, -1], 0.1) / 2
    step = max(step, (np.prod(high - low) / _MOST_TARGETS) ** (1 / 3))
    axes = [np.linspace(a, b, 4 + int((b - a) / step)) for a, b in zip(low, high, strict=True)]
    targets = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    powers, fitted = np.array([*combinations_with_replacement(range(4), 3)]).T, []
    for some in np.array_split(targets, 1 + len(targets) // 1000):
        distances, near = tree.query(some, _NEIGHBOURS)
        offsets = (points[near] - some[:, None]) / distances[:, -1:, None]
        linear = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=-1)
        terms = linear[..., powers[0]] * linear[..., powers[1]] * linear[..., powers[2]]
        weighted = (terms * np.exp(-6 * np.square(offsets).sum(axis=-1, keepdims=True))).mT
        ridge = np.diag(1e-9 * (np.arange(terms.shape[-1]) > 0))
        coefficients = np.linalg.solve(weighted @ terms + ridge, weighted @ values[near])[:, 0]
        is_outside = np.linalg.norm(offsets.mean(axis=1), axis=1) > 0.55
        fitted.append(np.where(is_outside[:, None], np.nan, coefficients))
    return axes, np.vstack(fitted).view(complex).reshape(*map(len, axes), 3)
