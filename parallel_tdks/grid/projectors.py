"""A separable operator Σ_p |β_p⟩ strength_p ⟨β_p| made of functions localised on atoms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..aliases import Array
from ..parallel.ghosts import CACHE_LINE, GHOSTS
from .box import Box
from .orbitals import OrbitalSpace

_BUNDLE = 4  # projectors that c/projectors.h takes at a time


@dataclass(frozen=True)
class Site:
    """Its projectors vanish beyond its radius."""

    position: Array
    radius: float
    strengths: Array
    evaluate: Callable[[Array], Array]  # offsets [point, 3] → values [projector, point]


def spans_two_slabs_at_most(radius: float, box: Box, slabs: int) -> bool:
    """If they do, neighbours can complete a site's overlaps without a sum over all slabs."""
    return slabs <= 2 or 2 * radius < (box.shape[0] // slabs) * box.spacing


def points_of(site: Site, space: OrbitalSpace) -> tuple[Array, Array]:
    """Return the points of this slab's domain in the site's sphere: indices [axis, point], and
    offsets."""
    box = space.grid.box
    axes = [box.axis(0)[space.planes], box.axis(1), box.axis(2)]
    along = [axis - middle for axis, middle in zip(axes, site.position, strict=True)]
    near = [np.flatnonzero(np.abs(offset) < site.radius) for offset in along]
    index = np.array(np.meshgrid(*near, indexing="ij")).reshape(3, -1)
    offsets = np.stack([offset[i] for offset, i in zip(along, index, strict=True)], axis=1)
    keep = (np.linalg.norm(offsets, axis=1) < site.radius) & space.inside[tuple(index)]
    return index[:, keep], offsets[keep]


class _Bundle(NamedTuple):
    brick: int
    first: int  # the number of its first projector
    offsets: Array  # of its vectors
    numbers: (
        Array  # [vector, projector, lane]: places in the list of all values, which begins with 0
    )


def _overlaps_with_later_bundles(bundles: list[_Bundle], samples: Array, total: int) -> Any:
    """Σ_r β_p β_q on this slab as a sparse matrix, where q's bundle comes after p's."""
    overlaps, first_of = csr_array((total, total)), np.zeros(total)
    for _, in_brick in groupby(bundles, attrgetter("brick")):  # one at a time, to save memory
        entries = []
        for _, first, offsets, numbers in in_brick:
            values = samples[numbers]
            vector, projector, lane = np.indices(values.shape).reshape(3, -1)
            entries.append((values.ravel(), first + projector, offsets[vector] + lane))
            first_of[first : first + values.shape[1]] = first
        values, rows, points = map(np.concatenate, zip(*entries, strict=True))
        columns = points - points.min()
        table = csr_array((values.astype(float), (rows, columns)), (total, columns.max() + 1))
        overlaps += table @ table.T
    pairs = overlaps.tocoo()
    pairs.data[first_of[pairs.col] <= first_of[pairs.row]] = 0
    pairs.eliminate_zeros()
    return pairs.tocsr()


class Projectors:
    """The tables of c/projectors.h for this rank's slab.

    `shares` weigh the points in the overlaps. If the sites move, `sample` and `fill` follow them on
    the same points.
    """

    def __init__(
        self,
        space: OrbitalSpace,
        sites: Sequence[Site],
        shares: Array | None = None,
        moves: bool = False,
    ) -> None:
        self._space, self._points = space, list[Array]()
        bundles: list[_Bundle] = []
        strengths: list[float] = []
        pieces: list[Array] = [np.zeros(1)]
        count = 1
        for site in sites:
            indices, offsets = points_of(site, space)
            pieces.append(values := site.evaluate(offsets).astype(np.float32))
            numbers = np.arange(count, count := count + values.size, dtype=np.int32)
            bundles += self._bundles(indices, numbers.reshape(values.shape), first=len(strengths))
            strengths += site.strengths.tolist()
            if moves:
                self._points.append(offsets + site.position)
        bundles.sort(key=attrgetter("brick", "first"))
        strengths += [0.0] * (-len(strengths) % CACHE_LINE)  # parcels are whole lines
        self.total = len(strengths)

        table, offsets_at, values_at = [], 0, 0
        for _, first, _, numbers in bundles:
            table.append((*numbers.shape[:2], first, offsets_at, values_at))
            offsets_at, values_at = offsets_at + len(numbers), values_at + numbers.size
        samples = np.concatenate(pieces, axis=None, dtype=np.float32)
        order = np.concatenate([np.empty(0, np.int32), *(b.numbers for b in bundles)], axis=None)
        self._values, self._order = samples[order], order if moves else None
        self._shares = None if shares is None else self._spread(shares, bundles)
        self._duals = self._values if self._shares is None else self._values * self._shares
        is_fused = shares is None and not moves
        later = _overlaps_with_later_bundles(bundles * is_fused, samples, self.total)
        self.tables = space.kernels.new(
            "projector_set",
            total=self.total,
            strengths=(np.array(strengths) * space.grid.cell_volume).astype(space.dtype),
            starts=np.searchsorted([b.brick for b in bundles], np.arange(space.bricks + 1)),
            bundles=space.kernels.new("bundle", *table),
            offsets=np.concatenate(
                [np.empty(0, int), *(b.offsets for b in bundles)], dtype=np.int32
            ),
            values=self._values,
            duals=None if is_fused else self._duals,
            later_starts=later.indptr.astype(np.int32),
            later=later.indices.astype(np.int32),
            later_overlaps=later.data.astype(space.dtype),
        )

    def sample(self, sites: Sequence[Site]) -> Array:
        """Return the values for `fill`, of sites that have moved."""
        pairs = zip(sites, self._points, strict=True)
        pieces = [np.zeros(1), *(site.evaluate(points - site.position) for site, points in pairs)]
        return np.concatenate(pieces, axis=None, dtype=np.float32)[self._order]

    def fill(self, values: Array) -> None:
        self._values[...] = values
        if self._shares is not None:
            np.multiply(values, self._shares, out=self._duals)

    def _spread(self, padded: Array, bundles: list[_Bundle]) -> Array:
        """Return a function's value for each entry of the table."""
        lanes = np.arange(self._space.kernels.lanes)
        places = (
            np.broadcast_to(b.offsets[:, None, None] + lanes, b.numbers.shape) for b in bundles
        )
        return padded.take(np.concatenate([np.empty(0, int), *places], axis=None))

    def _bundles(self, indices: Array, numbers: Array, first: int) -> Iterator[_Bundle]:
        """`numbers` is [projector, point], for the points of one site."""
        space, lanes, (x, y, z) = self._space, self._space.kernels.lanes, indices
        flat = np.ravel_multi_index((x + GHOSTS, y, z), space.padded_shape)
        # Sixteen lanes would mostly miss the sphere, unless they begin where it does in each row.
        _, firsts, rows = np.unique(flat - z, return_index=True, return_inverse=True)
        lane = (flat - (flat[firsts][rows] if lanes > 8 else 0)) % lanes
        vectors, which = np.unique(flat - lane, return_inverse=True)
        in_vectors = np.zeros((len(numbers), len(vectors), lanes), np.int32)
        in_vectors[:, which, lane], bricks = numbers, space.brick_of(vectors)
        for brick, start in product(np.unique(bricks), range(0, len(numbers), _BUNDLE)):
            some = in_vectors[start : start + _BUNDLE, bricks == brick]
            yield _Bundle(brick, first + start, vectors[bricks == brick], some.swapaxes(0, 1))
