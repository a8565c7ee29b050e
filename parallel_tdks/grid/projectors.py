"""A separable operator Σ_p |β_p⟩ strength_p ⟨β_p| made of functions localised on atoms."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..aliases import Array
from ..parallel.ghosts import CACHE_LINE, GHOSTS
from .box import Box
from .orbitals import OrbitalSpace
from .structures import ProjectorSet

_BUNDLE = 4  # projectors that c/projectors.h takes at a time

_Piece = tuple[int, int, Array, Array]  # brick, first projector, offsets, values


@dataclass(frozen=True)
class Site:
    position: Array
    radius: float
    strengths: Array
    evaluate: Callable[[Array], Array]  # offsets [point, 3] → values [projector, point]


def spans_two_slabs_at_most(radius: float, box: Box, slabs: int) -> bool:
    """If so, neighbours can complete a site's overlaps without a sum over all slabs."""
    return slabs <= 2 or 2 * radius < (box.shape[0] // slabs) * box.spacing


class Projectors:
    """The tables of c/projectors.h for this rank's slab."""

    def __init__(self, space: OrbitalSpace, sites: Sequence[Site]) -> None:
        self._space = space
        pieces: list[_Piece] = []
        self.total = 0
        for site in sites:
            vectors, samples = self._sample(site)
            bricks = space.brick_of(vectors)
            for brick in np.unique(bricks):
                inside = bricks == brick
                for start in range(0, len(samples), _BUNDLE):
                    bundle = (
                        samples[start : start + _BUNDLE, inside].swapaxes(0, 1).astype(np.float32)
                    )
                    pieces.append((brick, self.total + start, vectors[inside], bundle))
            self.total += len(site.strengths)
        strengths = np.concatenate(
            [*(site.strengths for site in sites), np.zeros(-self.total % CACHE_LINE)]
        )
        self.total = len(strengths)
        pieces.sort(key=lambda piece: piece[:2])

        bundles, offsets_at, values_at = [], 0, 0
        for _, first, _, values in pieces:
            bundles.append((*values.shape[:2], first, offsets_at, values_at))
            offsets_at, values_at = offsets_at + len(values), values_at + values.size
        later = self._overlaps_with_later_bundles(pieces)
        self._arrays = (
            strengths * space.grid.cell_volume,
            np.searchsorted([piece[0] for piece in pieces], np.arange(space.bricks + 1)),
            np.array(bundles, dtype=np.int64),
            np.concatenate([[], *(piece[2] for piece in pieces)]).astype(np.int32),
            np.concatenate([[], *(piece[3].ravel() for piece in pieces)]).astype(np.float32),
            *(later.indptr.astype(np.int32), later.indices.astype(np.int32), later.data),
        )
        self._set = ProjectorSet(self.total, *(array.ctypes.data for array in self._arrays))
        self.address = ctypes.addressof(self._set)

    def _overlaps_with_later_bundles(self, pieces: list[_Piece]) -> Any:
        """Σ_r β_p β_q on this slab as a sparse matrix, where q's bundle comes after p's."""
        rows, columns, entries = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        bundle_of = np.zeros(self.total)
        for _, first, offsets, values in pieces:
            vector, projector, lane = np.indices(values.shape).reshape(3, -1)
            rows.append(first + projector)
            columns.append(offsets[vector] + lane)
            entries.append(values.ravel())
            bundle_of[first : first + values.shape[1]] = first
        table = csr_array(
            (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))),
            shape=(self.total, int(np.prod(self._space.padded_shape))),
        )
        overlaps = (table @ table.T).tocoo()
        overlaps.data[bundle_of[overlaps.col] <= bundle_of[overlaps.row]] = 0
        overlaps.eliminate_zeros()
        return overlaps.tocsr()

    def _sample(self, site: Site) -> tuple[Array, Array]:
        """Offsets of the vectors in the site's sphere, and values [projector, vector, lane]."""
        space, box, lanes = self._space, self._space.grid.box, self._space.kernels.lanes
        axes = [box.axis(0)[space.planes], box.axis(1), box.axis(2)]
        along = [axis - middle for axis, middle in zip(axes, site.position, strict=True)]
        near = [np.flatnonzero(np.abs(offset) < site.radius) for offset in along]
        index = np.array(np.meshgrid(*near, indexing="ij")).reshape(3, -1)
        offsets = np.stack([offset[i] for offset, i in zip(along, index, strict=True)], axis=1)
        keep = (np.linalg.norm(offsets, axis=1) < site.radius) & space.inside[tuple(index)]
        x, y, z = index[:, keep]
        flat = np.ravel_multi_index((x + GHOSTS, y, z), space.padded_shape)
        vectors, which = np.unique(flat // lanes, return_inverse=True)
        samples = np.zeros((len(site.strengths), len(vectors), lanes))
        samples[:, which, flat % lanes] = site.evaluate(offsets[keep])
        return vectors * lanes, samples
