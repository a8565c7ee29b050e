"""The half, quarter or eighth of the box that holds all of a function of definite parity.

The lower side of each mirror plane is kept, in single precision. Before each sweep the kernel
copies the points next to a plane across it, with the parity's sign. An odd number of points has one
on the plane, which counts half.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, product

import numpy as np

from ..aliases import Array, Points
from ..kernels.library import best_kernels
from ..parallel.ghosts import GHOSTS
from . import single
from .box import Box
from .grid import Grid
from .mirrors import MIRRORS
from .operator import Operator
from .orbitals import OrbitalSpace
from .projectors import Site

_ON_THE_PLANE = 1e-3  # bohr


def usable_mirrors(mirrors: int, box: Box, slabs: int) -> int:
    """The images of a slab's points must lie on that slab."""
    are_long = sum(m for m, count in zip(MIRRORS, box.shape, strict=True) if count > 2 * GHOSTS + 1)
    return mirrors & are_long & ~(slabs > 1)


def folded_box(box: Box, mirrors: int) -> Box:
    is_folded, whole = np.array(MIRRORS) & mirrors > 0, np.array(box.shape)
    guards = GHOSTS * is_folded * [0, 1, 1]  # Along x there are ghost planes anyway.
    nx, ny, nz = (np.where(is_folded, (whole + 1) // 2, whole) + guards).tolist()
    centre = box.centre - (whole - (nx, ny, nz)) * box.spacing / 2
    return replace(box, shape=(nx, ny, nz), centre=centre, guards=(int(guards[1]), int(guards[2])))


class Fold:
    """It passes between unpadded values on the whole slab, and the functions of its `space`."""

    def __init__(self, grid: Grid, mirrors: int) -> None:
        self.mirrors, self.whole = mirrors, grid.box
        self.axes = [axis for axis, mirror in enumerate(MIRRORS) if mirror & mirrors]
        box = folded_box(grid.box, mirrors)
        self.space = OrbitalSpace(Grid(box, grid.team), best_kernels(single.__name__))
        self._kept = x, y, z = np.subtract(self.space.shape, (0, *box.guards)).tolist()
        self._part = (slice(x), slice(y), slice(z))
        self._has_middle = [axis in self.axes and grid.box.shape[axis] % 2 for axis in range(3)]
        self.weights = self.space.zeros()  # how many of the box's points each one stands for
        self.kept(self.weights)[...] = 2 ** len(self.axes)
        for axis in np.flatnonzero(self._has_middle):
            self.kept(self.weights).swapaxes(0, axis)[-1] /= 2

    def kept(self, block: Array) -> Array:
        return self.space.interior(block)[..., *self._part]

    def fold(self, values: Array, block: Array | None = None) -> Array:
        block = self.space.zeros(*values.shape[:-3]) if block is None else block
        self.kept(block)[...] = values[..., *self._part]
        return block

    def unfold(self, kept: Array, parity: int, values: Array) -> None:
        part: tuple[slice, ...] = self._part
        values[part] = kept
        for axis in reversed(self.axes):
            part = (*part[:axis], slice(None), *part[axis + 1 :])
            lines, count = values[part].swapaxes(0, axis), self._kept[axis]
            lines[count:] = lines[len(lines) - count - 1 :: -1]
            if parity & MIRRORS[axis]:
                lines[count:] *= -1

    def values_at(self, block: Array, parities: Array, indices: Points) -> Array:
        """Return [function, point], at any indices of the whole slab."""
        places, crossed = [*indices], np.zeros(len(indices[0]), int)
        for axis in self.axes:
            places[axis] = np.minimum(indices[axis], self.whole.shape[axis] - 1 - indices[axis])
            crossed += MIRRORS[axis] * (places[axis] < indices[axis])
        flat = np.ravel_multi_index((places[0] + GHOSTS, *places[1:]), self.space.padded_shape)
        signs = 1 - 2 * (np.bitwise_count(np.arange(8)[:, None] & crossed) % 2).astype(np.float32)
        return block.reshape(len(block), self.space.slab.size).take(flat, axis=1) * signs[parities]

    def operator(self, parity: int, sites: Sequence[Site]) -> Operator:
        """Return H for functions of this parity, from sites that `FoldedSites` has made."""
        planes = [
            {"kept": self._kept[axis] * (axis in self.axes), "has_middle": self._has_middle[axis]}
            | {"sign": -1 if parity & mirror else 1}
            for axis, mirror in enumerate(MIRRORS)
        ]
        shares = self.weights / 2 ** len(self.axes) if any(self._has_middle) else None
        return Operator(self.space, sites, planes, shares)


class FoldedSites:
    """Each atom on the kept side stands for its images. Its projectors are Σ_g sign(g) β(g r)."""

    def __init__(self, fold: Fold, parity: int, sites: Sequence[Site]) -> None:
        self._fold, self._parity = fold, parity
        self._kept: list[tuple[int, Array, int]] = []  # the site, its projectors, and its planes
        for number, site in enumerate(sites):
            heights = (site.position - fold.whole.centre)[fold.axes]
            if (heights < _ON_THE_PLANE).all():
                planes, projectors = int(np.sum(heights > -_ON_THE_PLANE)), site.strengths != 0
                if planes and not (projectors := self._surviving(site)).any():
                    continue
                self._kept.append((number, projectors, planes))

    def _surviving(self, site: Site) -> Array:
        """On a plane, the projectors of the other parity cancel."""
        along = (self._fold.whole.axis(a) - middle for a, middle in enumerate(site.position))
        mesh = np.meshgrid(*(offsets[np.abs(offsets) < site.radius] for offsets in along))
        offsets = np.reshape(mesh, (3, -1)).T
        offsets = offsets[np.linalg.norm(offsets, axis=1) < site.radius]
        folded, plain = self._values(site, slice(None), offsets), site.evaluate(offsets)
        return np.linalg.norm(folded, axis=1) > 1e-5 * np.linalg.norm(plain, axis=1)

    def _values(self, site: Site, projectors: Array | slice, offsets: Array) -> Array:
        to_planes = self._fold.whole.centre - site.position
        near = [axis for axis in self._fold.axes if abs(to_planes[axis]) < site.radius]
        values = site.evaluate(offsets)
        for flips in [*product((False, True), repeat=len(near))][1:]:
            axes, images = [*compress(near, flips)], offsets.copy()
            for axis in axes:
                images[:, axis] = 2 * to_planes[axis] - offsets[:, axis]
            is_odd = sum(self._parity >> axis & 1 for axis in axes) % 2
            (np.subtract if is_odd else np.add)(values, site.evaluate(images), out=values)
        return values[projectors]

    def __call__(self, sites: Sequence[Site]) -> list[Site]:
        """The sites may have moved, in a way that keeps the mirror planes."""
        if not self._fold.mirrors:
            return [*sites]
        return [
            replace(
                sites[number],
                strengths=sites[number].strengths[projectors] / 2**planes,
                evaluate=partial(self._values, sites[number], projectors),
            )
            for number, projectors, planes in self._kept
        ]
