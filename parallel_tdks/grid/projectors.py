"""A separable operator Σ_p |β_p⟩ strength_p ⟨β_p| made of functions localised on atoms."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..parallel.communicator import wait
from ..parallel.ghosts import GHOSTS
from .kernels import ProjectorSet
from .orbitals import OrbitalSpace

_BUNDLE = 4  # projectors that c/projectors.h takes at a time


@dataclass(frozen=True)
class Site:
    position: Array
    radius: float
    strengths: Array
    evaluate: Callable[[Array], Array]  # offsets [point, 3] → values [projector, point]


class Projectors:
    def __init__(self, space: OrbitalSpace, sites: Sequence[Site]) -> None:
        self._space = space
        table, offsets, values, first = [], [np.empty(0, int)], [np.empty(0)], 0
        for site in sites:
            vectors, samples = self._sample(site)
            for start in range(0, len(samples) if len(vectors) else 0, _BUNDLE):
                bundle = samples[start : start + _BUNDLE]
                table.append((len(vectors), len(bundle), first + start))
                offsets.append(vectors)
                values.append(bundle.swapaxes(0, 1).ravel())
            first += len(site.strengths)
        self._table = np.array(table, dtype=np.int64)
        self._offsets = np.concatenate(offsets).astype(np.int32)
        self._values = np.concatenate(values).astype(np.float32)
        self._strengths = np.concatenate([s.strengths for s in sites]) * space.grid.cell_volume
        arrays = (self._table, self._offsets, self._values)
        self._set = ProjectorSet(len(table), first, *(array.ctypes.data for array in arrays))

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

    def project(self, block: Array) -> None:
        """Take this slab's part of every overlap, and start adding them up over the slabs."""
        self._overlaps = np.empty((len(block), len(self._strengths)))
        self._call("project", len(block), block, self._overlaps)
        self._summing = self._space.slabs.start_sum(self._overlaps, "projectors")

    def expand(self, block: Array, scale: float) -> None:
        """Add `scale` times the operator's result on the projected block to `block`."""
        wait(self._summing)
        self._call("expand", len(block), block, self._overlaps, self._strengths, scale)

    def _call(self, name: str, *arguments: object) -> None:
        self._space.kernels.call(name, self._space.slab, ctypes.addressof(self._set), *arguments)
