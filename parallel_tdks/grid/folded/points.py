"""The domain's points on the kept side of each mirror plane, shared out over all ranks.

They are numbered with z running fastest, whatever the layout. A *row* holds one function at this
rank's points, and then zeros up to a whole number of vectors.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...kernels.library import aligned_zeros
from ...parallel.communicator import share
from ...parallel.ghosts import GHOSTS
from ...parallel.ranges import add_across
from ..grid import Grid, plane_edges
from ..mirrors import IMAGES, MIRRORS, SIGNS, subsets
from .fold import folded_box

VECTOR = 16  # numbers in the widest vector of any kernel


def row_length(points: int) -> int:
    return max(1, -(-points // VECTOR)) * VECTOR


class _Side(NamedTuple):
    """The planes of a field that lie on one side of the mirror across x."""

    ranges: list[list[int]]  # the points that each rank's planes stand for
    images: list[int]
    places: Array  # [image, point] in this rank's flat field


class FoldedGrid:
    """All ranks make it and use it together."""

    def __init__(self, grid: Grid, mirrors: int) -> None:
        self.whole, self.ranks, self.mirrors = grid, grid.ranks, mirrors
        self.parities, self.cell_volume = subsets(mirrors), grid.cell_volume
        self.box = box = folded_box(grid.box, mirrors)
        # The last slab makes the images of its own planes, and so needs one more.
        self.team = grid.team.with_slabs_up_to(box.shape[0] // (GHOSTS + (mirrors & 1)))
        spans = box.spans().reshape(-1, 2)
        self._first_z = spans[:, 0]
        self._starts = np.append(0, np.cumsum(np.diff(spans).clip(0)))  # of each line along z
        self._of_planes = self._starts[:: box.shape[1]]
        self.total = int(self._starts[-1])
        self.edges = self._share_out()
        self.ranges = [*pairwise(self.edges.tolist())]
        self.first, last = self.ranges[self.ranks.rank]
        self.count, self.size = last - self.first, row_length(last - self.first)
        self.indices = self.indices_of(np.arange(self.first, last))
        self.weights = np.ones(self.size)  # how many of the box's points each one stands for
        self.weights[: self.count] = self.weights_of(self.indices)
        # An odd function is exactly zero on its plane. H would never damp a rounding error there.
        self.off_nodes = np.zeros((8, self.size), bool)
        self.off_nodes[:, : self.count] = self.off_nodes_at(self.indices)
        self._sides = [self._side(image) for image in subsets(mirrors & 1)]

    def _share_out(self) -> Array:
        groups = self.team.groups.size
        slabs = self._of_planes[plane_edges(self.box.shape[0], self.team.layout)[::groups]]
        firsts = [
            (first + VECTOR * share(row_length(last - first) // VECTOR, groups)[:-1]).clip(0, last)
            for first, last in pairwise(slabs)
        ]
        return np.append(firsts, self.total)

    def indices_of(self, numbers: Array) -> Array:
        """Return [axis, point] in the box."""
        lines = np.searchsorted(self._starts, numbers, "right") - 1
        z = self._first_z[lines] + numbers - self._starts[lines]
        return np.array([*np.divmod(lines, self.box.shape[1]), z])

    def weights_of(self, indices: Array) -> Array:
        is_off_plane = self.whole.box.shape > 2 * indices.T + 1
        return np.where(is_off_plane & (np.array(MIRRORS) & self.mirrors > 0), 2.0, 1).prod(axis=1)

    def off_nodes_at(self, indices: Array) -> Array:
        """Return [parity, point]: whether it lies on none of the planes in which that is odd."""
        planes = (self.whole.box.shape == 2 * indices.T + 1) @ MIRRORS
        return np.asarray(IMAGES[:, None] & planes & self.mirrors == 0)

    def _mirrored(self, indices: Array, image: int) -> Array:
        pairs = zip(indices, MIRRORS, self.whole.box.shape, strict=True)
        return np.array([n - 1 - along if image & mirror else along for along, mirror, n in pairs])

    def _side(self, image_in_x: int) -> _Side:
        grid, kept = self.whole, self.box.shape[0]
        planes = np.column_stack([grid.edges[:-1], grid.edges[1:]])
        planes = grid.box.shape[0] - planes[:, ::-1] if image_in_x else planes
        ranges = self._of_planes[planes.clip(0, kept)].tolist()
        indices = self.indices_of(np.arange(*ranges[self.ranks.rank]))
        images = [image | image_in_x for image in subsets(self.mirrors & ~1)]
        strides = np.array([grid.shape[1] * grid.shape[2], grid.shape[2], 1])
        places = [strides @ self._mirrored(indices, image) for image in images]
        return _Side(ranges, images, np.array(places) - grid.planes.start * strides[0])

    def zeros(self, *count: int, dtype: np.dtype | type = float) -> Array:
        return aligned_zeros((*count, self.size), dtype)

    def offsets_from(self, position: Array) -> Array:
        """Return [axis, point] as rows."""
        offsets = self.zeros(3)
        for axis, along in enumerate(self.indices):
            offsets[axis, : self.count] = self.whole.box.axis(axis)[along] - position[axis]
        return offsets

    def parts(self, field: Array, parities: Sequence[int]) -> Array:
        """Return the values of a field's parts of these parities, as rows."""
        rows, flat = self.zeros(len(parities)), field.reshape(-1)
        for ranges, images, places in self._sides:
            values = SIGNS[np.ix_(parities, images)] / len(self.parities) @ flat[places]
            add_across(self.ranks, values, ranges, rows, self.ranges)
        rows *= self.off_nodes[[*parities]]
        return rows

    def field(self, rows: Array, parities: Sequence[int]) -> Array:
        """Return the sum of the functions that have these values and parities."""
        field = self.whole.zeros()
        for ranges, images, places in self._sides:
            values = np.zeros((len(rows), places.shape[1]))
            add_across(self.ranks, rows, self.ranges, values, ranges)
            field.reshape(-1)[places] = SIGNS[np.ix_(images, parities)] @ values
        return field

    def parities_in(self, field: Array, density: Array, least: float) -> list[int]:
        """Return those of a field's parts whose rms over the density exceeds `least`."""
        shares = self.parts(density, [0])[0] * self.weights / self.whole.integrate(density)
        squares = self.whole.integrate_sums(self.parts(field, self.parities) ** 2 @ shares)
        is_present = self.ranks.broadcast(squares > least**2)
        return [parity for parity, has in zip(self.parities, is_present, strict=True) if has]

    def locate(self, indices: Array) -> tuple[Array, Array, Array]:
        """Of points [axis, point] anywhere, return which ones this rank holds, their places in its
        rows, and which images of those they are."""
        shape, kept = np.array(self.whole.box.shape)[:, None], np.array(self.box.shape)[:, None]
        is_across = (2 * indices >= shape) & (np.array(MIRRORS)[:, None] & self.mirrors > 0)
        folded = np.where(is_across, shape - 1 - indices, indices)
        x, y, z = folded.clip(0, kept - 1)
        lines = x * self.box.shape[1] + y
        numbers = self._starts[lines] + z - self._first_z[lines]
        is_held = ((folded >= 0) & (folded < kept)).all(axis=0)
        is_held &= numbers >= np.maximum(self._starts[lines], self.first)
        is_held &= numbers < np.minimum(self._starts[lines + 1], self.first + self.count)
        return is_held, numbers[is_held] - self.first, MIRRORS @ is_across[:, is_held]
