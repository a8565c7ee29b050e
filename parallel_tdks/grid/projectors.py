"""A separable operator Σ_p |β_p⟩ strength_p ⟨β_p| made of functions localised on atoms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..aliases import Array
from ..kernels.library import aligned_zeros
from ..parallel.communicator import share
from ..parallel.ghosts import CACHE_LINE, GHOSTS
from .box import Box
from .orbitals import OrbitalSpace

_SHARES = np.array([0, 0.125, 0.25, 0.5, 1], np.float32)  # that a point can have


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
    points: Array  # [vector, lane]: offsets into a padded function
    numbers: (
        Array  # [vector, projector, lane]: places in the list of all values, which begins with 0
    )


def _overlaps_with_later_bundles(
    bundles: list[_Bundle], samples: Array, total: int, shares: Array | None
) -> Any:
    """Σ_r β_p β_q on this slab as a sparse matrix, where q's bundle comes after p's."""
    overlaps, first_of = csr_array((total, total)), np.zeros(total)
    for _, in_brick in groupby(bundles, attrgetter("brick")):  # one at a time, to save memory
        entries = []
        for _, first, points, numbers in in_brick:
            vector, projector, lane = at = np.nonzero(numbers)
            entries.append((samples[numbers[at]], first + projector, points[vector, lane]))
            first_of[first : first + numbers.shape[1]] = first
        values, rows, points = map(np.concatenate, zip(*entries, strict=True))
        values = values * np.sqrt(1.0 if shares is None else shares.take(points), dtype=float)
        columns = points - points.min()
        table = csr_array((values, (rows, columns)), (total, columns.max() + 1))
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
        total: int = 0,
    ) -> None:
        self._space, self._points = space, list[Array]()
        self._part = 4 if space.kernels.lanes == 16 else space.kernels.lanes  # as in the kernel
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
        strengths += [0.0] * max(total - len(strengths), 0)
        strengths += [0.0] * (-len(strengths) % CACHE_LINE)  # parcels are whole lines
        self.total = len(strengths)

        samples = np.concatenate(pieces, axis=None, dtype=np.float32)
        table, parts, orders, offsets_at, values_at = [], [np.empty(0, int)], [], 0, 0
        for _, first, points, numbers in bundles:
            table.append((*numbers.shape[:2], first, offsets_at, values_at))
            parts.append(points[:, :: self._part].ravel())
            if shares is not None:  # Their places follow those of the values.
                places = len(samples) + np.searchsorted(_SHARES, shares.take(points))
                numbers = np.hstack([numbers, places[:, None]])
            orders.append(numbers)
            offsets_at, values_at = offsets_at + len(parts[-1]), values_at + numbers.size
        order = np.concatenate([np.empty(0, np.int32), *orders], axis=None, dtype=np.int32)
        self._values = aligned_zeros(order.shape, np.float32)
        self.fill(np.append(samples, _SHARES)[order])
        self._order = order if moves else None
        later = _overlaps_with_later_bundles(bundles * (not moves), samples, self.total, shares)
        self.tables = space.kernels.new(
            "projector_set",
            total=self.total,
            strengths=(np.array(strengths) * space.grid.cell_volume).astype(space.dtype),
            starts=np.searchsorted([b.brick for b in bundles], np.arange(space.bricks + 1)),
            bundles=space.kernels.new("bundle", *table),
            offsets=np.concatenate(parts, dtype=np.int32),
            values=self._values,
            has_shares=shares is not None,
            is_fused=not moves,
            later_starts=later.indptr.astype(np.int32),
            later=later.indices.astype(np.int32),
            later_overlaps=later.data.astype(space.dtype),
        )

    def sample(self, sites: Sequence[Site]) -> Array:
        """Return the values for `fill`, of sites that have moved."""
        pairs = zip(sites, self._points, strict=True)
        pieces = [np.zeros(1), *(site.evaluate(points - site.position) for site, points in pairs)]
        return np.concatenate([*pieces, _SHARES], axis=None, dtype=np.float32)[self._order]

    def fill(self, values: Array) -> None:
        self._values[...] = values

    def _bundles(self, indices: Array, numbers: Array, first: int) -> Iterator[_Bundle]:
        """`numbers` is [projector, point], for the points of one site."""
        space, lanes, (x, y, z) = self._space, self._space.kernels.lanes, indices
        flat = np.ravel_multi_index((x + GHOSTS, y, z), space.padded_shape)
        parts, which = np.unique(flat - flat % self._part, return_inverse=True)
        in_parts = np.zeros((len(numbers), len(parts) + 1, self._part), np.int32)
        in_parts[:, which, flat % self._part], bricks = numbers, space.brick_of(parts)
        points = np.append(parts, 0)[:, None] + np.arange(self._part)  # The last lies in no domain.
        sizes = share(len(numbers), -(-len(numbers) // (9 if lanes == 16 else 4)) or 1)
        for brick in np.unique(bricks):
            own = np.flatnonzero(bricks == brick)
            own = np.append(own, [-1] * (-len(own) % (lanes // self._part))).astype(int)
            in_vectors = in_parts[:, own].reshape(len(numbers), -1, lanes).swapaxes(0, 1)
            for start, end in pairwise(sizes.tolist()):
                some = in_vectors[:, start:end]
                yield _Bundle(brick, first + start, points[own].reshape(-1, lanes), some)
