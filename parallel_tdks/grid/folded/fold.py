"""The half, quarter or eighth of the box that holds all of a function of definite parity.

The lower side of each mirror plane is kept. Before each sweep the kernel copies the points next to
a plane across it, with the parity's sign. An odd number of points has one on the plane, which
counts half.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, product

import numpy as np

from ...aliases import Array, Points
from ...kernels.library import Kernels
from ...parallel.ghosts import GHOSTS
from ..box import Box
from ..grid import Grid
from ..mirrors import MIRRORS
from ..operator import Operator
from ..orbitals import OrbitalSpace
from ..projectors import Site

_ON_THE_PLANE = 1e-3  # bohr


def usable_mirrors(mirrors: int, box: Box, slabs: int = 1) -> int:
    """Give the `slabs` if each must hold the images of its own points, as in real time."""
    are_long = sum(m for m, count in zip(MIRRORS, box.shape, strict=True) if count > 2 * GHOSTS + 1)
    return mirrors & are_long & ~(slabs > 1)


def folded_box(box: Box, mirrors: int, lanes: int = 1) -> Box:
    """The rows along z end with a whole vector at their plane, so that the sweeps waste least."""
    is_folded, whole = np.array(MIRRORS) & mirrors > 0, np.array(box.shape)
    guards = GHOSTS * is_folded * [0, 1, 1]  # Along x there are ghost planes anyway.
    kept = np.where(is_folded, (whole + 1) // 2, whole)
    leads = np.array([0, 0, is_folded[2] * (-kept[2] % lanes)])
    nx, ny, nz = (leads + kept + guards).tolist()
    centre = box.centre + (kept + guards - leads - whole) * box.spacing / 2
    return Box(
        (nx, ny, nz),
        box.spacing,
        centre,
        box.spheres,
        (int(guards[1]), int(guards[2])),
        int(leads[2]),
    )


class Fold:
    """It passes between unpadded values on the whole slab, and the functions of its `space`."""

    def __init__(self, grid: Grid, mirrors: int, kernels: Kernels) -> None:
        self.mirrors, self.whole = mirrors, grid.box
        self.axes = [axis for axis, mirror in enumerate(MIRRORS) if mirror & mirrors]
        box = folded_box(grid.box, mirrors, kernels.lanes)
        self.space = OrbitalSpace(Grid(box, grid.team), kernels)
        self._reaches = [self.space.planes.stop == box.shape[0], True, True]  # each plane
        self._kept = x, y, z = np.subtract(
            self.space.shape, (0, box.guards[0], box.guards[1] + box.lead)
        ).tolist()
        self.lead = box.lead
        self._part = (slice(x), slice(y), slice(z))
        self._has_middle = [
            axis in self.axes and self._reaches[axis] and grid.box.shape[axis] % 2
            for axis in range(3)
        ]
        self.weights = self.space.zeros()  # how many of the box's points each one stands for
        self.kept(self.weights)[...] = 2 ** len(self.axes)
        for axis in np.flatnonzero(self._has_middle):
            self.kept(self.weights).swapaxes(0, axis)[-1] /= 2

    def kept(self, block: Array) -> Array:
        return self.space.interior(block)[..., self.lead :][..., *self._part]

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
        flat = np.ravel_multi_index(
            (places[0] + GHOSTS, places[1], places[2] + self.lead), self.space.padded_shape
        )
        signs = 1 - 2 * (np.bitwise_count(np.arange(8)[:, None] & crossed) % 2).astype(np.float32)
        return block.reshape(len(block), self.space.slab.size).take(flat, axis=1) * signs[parities]

    def _planes(self, parity: int) -> list[dict[str, int]]:
        """Return those of c/folding.h."""
        return [
            {
                "kept": (self._kept[axis] + self.lead * (axis == 2))
                * (axis in self.axes and self._reaches[axis]),
                "has_middle": self._has_middle[axis],
                "sign": -1 if parity & mirror else 1,
            }
            for axis, mirror in enumerate(MIRRORS)
        ]

    def operator(self, parity: int, sites: Sequence[Site], scratch_blocks: int = 0) -> Operator:
        """Return H for functions of this parity, from sites that `FoldedSites` has made."""
        shares = self.weights / 2 ** len(self.axes) if any(self._has_middle) else None
        return Operator(self.space, sites, self._planes(parity), shares, scratch_blocks)

    def operators(self, parities: Sequence[int], sites: Sequence[Site]) -> dict[int, Operator]:
        """Return H for each parity, from the atoms' own sites. They share their scratch."""
        folded = {parity: FoldedSites(self, parity, sites)(sites) for parity in parities}
        most = max(parities, key=lambda p: sum(len(site.strengths) for site in folded[p]))
        first = self.operator(most, folded[most], scratch_blocks=4)
        return {
            parity: first if parity == most else first.with_sites(own, self._planes(parity))
            for parity, own in folded.items()
        }


class FoldedSites:
    """Each atom on the kept side stands for its images. Its projectors are Σ_g sign(g) β(g r)."""

    def __init__(self, fold: Fold, parity: int, sites: Sequence[Site]) -> None:
        self._fold, self._parity = fold, parity
        # For each site: its number, its strengths, and how its projectors are made of the atom's.
        self._kept: list[tuple[int, Array, Array]] = []
        for number, site in enumerate(sites):
            heights = (site.position - fold.whole.centre)[fold.axes]
            if (heights < _ON_THE_PLANE).all():
                planes = int(np.sum(heights > -_ON_THE_PLANE))
                strengths, mixing = site.strengths, np.eye(len(site.strengths))
                if planes:
                    strengths, mixing = self._surviving(site)
                if len(strengths):
                    self._kept.append((number, strengths / 2**planes, mixing))

    def _surviving(self, site: Site) -> tuple[Array, Array]:
        """On a plane, the parts of the other parity cancel, and fewer projectors will do."""
        along = (self._fold.whole.axis(a) - middle for a, middle in enumerate(site.position))
        mesh = np.meshgrid(*(offsets[np.abs(offsets) < site.radius] for offsets in along))
        offsets = np.reshape(mesh, (3, -1)).T
        offsets = offsets[np.linalg.norm(offsets, axis=1) < site.radius]
        norms = np.linalg.norm(site.evaluate(offsets), axis=1).astype(float) + 1e-30
        folded = self._values(site, np.diag(1 / norms), offsets)
        sizes, directions = np.linalg.eigh(folded @ folded.T)
        spanning = directions[:, sizes > 1e-9]
        strengths, turn = np.linalg.eigh(spanning.T * (site.strengths * norms**2) @ spanning)
        return self._fold.space.slabs.broadcast((strengths, (spanning @ turn).T / norms))

    def _values(self, site: Site, mixing: Array, offsets: Array) -> Array:
        to_planes = self._fold.whole.centre - site.position
        near = [axis for axis in self._fold.axes if abs(to_planes[axis]) < site.radius]
        values = site.evaluate(offsets)
        for flips in [*product((False, True), repeat=len(near))][1:]:
            axes, images = [*compress(near, flips)], offsets.copy()
            for axis in axes:
                images[:, axis] = 2 * to_planes[axis] - offsets[:, axis]
            is_odd = sum(self._parity >> axis & 1 for axis in axes) % 2
            (np.subtract if is_odd else np.add)(values, site.evaluate(images), out=values)
        return mixing @ values

    def __call__(self, sites: Sequence[Site]) -> list[Site]:
        """The sites may have moved, in a way that keeps the mirror planes."""
        if not self._fold.mirrors:
            return [*sites]
        return [
            replace(
                sites[number],
                strengths=strengths,
                evaluate=partial(self._values, sites[number], mixing),
            )
            for number, strengths, mixing in self._kept
        ]
