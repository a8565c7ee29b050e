"""Orbitals in slabs and orbital groups, stored as the kernels want them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..aliases import Array
from ..kernels.library import Kernels, aligned_zeros, constants
from ..parallel.communicator import share
from ..parallel.ghosts import GHOSTS
from .box import STENCIL, Box
from .grid import Grid

BRICK_PLANES = constants(__package__)["BRICK_PLANES"]
_BATCH_BYTES = 1_500_000  # of real functions that go through all their sweeps while in cache
_BRICK_BYTES = 28_672  # of a plane, so that the planes under the stencil stay in L2
_SHORT_ROW = constants(__package__)["SHORT_ROW"]
_TRANSPOSE_BYTES, _STRETCH = 600_000, constants(__package__)["STRETCH"]


def padded_shape(box: Box, planes: int, lanes: int) -> tuple[int, int, int]:
    row = -(-(box.shape[2] + GHOSTS) // lanes) * lanes
    if lanes == 16 and box.shape[2] <= _SHORT_ROW * lanes:  # Its kernel needs no zeros for walls.
        row = -(-box.shape[2] // lanes) * lanes
    return planes + 2 * GHOSTS, box.shape[1] + GHOSTS, row


def batch_size(box: Box, slabs: int) -> int:
    """Orbitals per message and kernel call, which all slabs must agree on."""
    thickest = -(-box.shape[0] // slabs)
    return max(1, _BATCH_BYTES // (8 * int(np.prod(padded_shape(box, thickest, 8)))))


class OrbitalSpace:
    """A block of real functions is the array [function, x, y, z], padded as c/slab.h describes.

    Orbital n belongs to group n mod groups, so blocks can grow and shrink at their end.
    """

    def __init__(self, grid: Grid, kernels: Kernels | None = None) -> None:
        self.grid, self.kernels = grid, kernels or grid.kernels
        self.dtype = self.kernels.dtype
        self.slabs, self.groups = grid.team.slabs, grid.team.groups
        box, first = grid.box, self.slabs.rank * self.groups.size
        edges = grid.edges[first : first + self.groups.size + 1]
        self.planes = slice(int(edges[0]), int(edges[-1]))
        self._shares = [slice(*pair) for pair in pairwise(edges - edges[0])]
        self.shape = (self.planes.stop - self.planes.start, *box.shape[1:])
        self.padded_shape = padded_shape(box, self.shape[0], self.kernels.lanes)
        self.inside = box.inside(self.planes)
        self.batch = batch_size(box, self.slabs.size)

        planes, rows, row = self.padded_shape
        weights = -STENCIL * [3, 1, 1, 1, 1] / (2 * box.spacing**2)
        brick_rows = -(
            -self.shape[1] // -(-self.shape[1] * row * self.dtype.itemsize // _BRICK_BYTES)
        )
        self._bricks_along_x = -(-self.shape[0] // BRICK_PLANES)
        self.bricks = self._bricks_along_x * -(-self.shape[1] // brick_rows)
        self.slab = self.kernels.new(
            "slab",
            **dict(zip(("nx", "ny", "nz"), self.shape, strict=True)),
            row=row,
            plane=rows * row,
            size=planes * rows * row,
            brick_rows=brick_rows,
            is_full=box.is_full,
            spans=box.spans(self.planes),
            weights=weights.tolist(),
        )
        self.share_edges = (edges - edges[0]) * rows * row  # in numbers, from the first own plane

    def zeros(self, *count: int) -> Array:
        return aligned_zeros((*count, *self.padded_shape), self.dtype)

    def padded(self, values: Array) -> Array:
        """Return a block of these values on the whole slab."""
        self.interior(block := self.zeros(*values.shape[:-3]))[...] = values
        return block

    def interior(self, block: Array) -> Array:
        """Return a view without ghosts and padding."""
        return block[..., GHOSTS:-GHOSTS, : self.shape[1], : self.shape[2]]

    def brick_of(self, offsets: Array) -> Array:
        """Return the number in c/slab.h of the brick that holds each offset into a padded
        function."""
        x, y, _ = np.unravel_index(offsets, self.padded_shape)
        return np.asarray(
            y // self.slab.brick_rows * self._bricks_along_x + (x - GHOSTS) // BRICK_PLANES
        )

    def mine(self, count: int) -> Array:
        """Return which of `count` orbitals this rank holds."""
        return np.arange(self.groups.rank, count, self.groups.size)

    def batches(self, count: int) -> Iterator[slice]:
        return (slice(n, min(n + self.batch, count)) for n in range(0, count, self.batch))

    def shares(self, padded: Array) -> list[Array]:
        """Return the planes of a padded function that belong to each group's field."""
        return [padded[GHOSTS:-GHOSTS][planes] for planes in self._shares]

    def spread(self, field: Array, padded: Array) -> Array:
        """Put a field into the padded function of every group of this slab."""
        self.shares(padded)[self.groups.rank][:, : self.shape[1], : self.shape[2]] = field
        if self.groups.size > 1:
            self.groups.share_parts(padded[GHOSTS:-GHOSTS].ravel(), self.share_edges, "potential")
        return padded

    def collect(self, padded: Array) -> Array:
        """Return the field that is the sum of one padded function from every group."""
        planes = whole = padded[GHOSTS:-GHOSTS]
        if self.groups.size > 1:
            planes = np.empty((self.grid.shape[0], *whole.shape[1:]), self.dtype)
            self.groups.sum_parts(whole.ravel(), self.share_edges, planes.ravel(), "density")
        return self.add_up([planes], np.empty(self.grid.shape))

    def on_slab(self, fields: Iterable[Array]) -> Iterator[Array]:
        """Yield those functions that this rank holds, each padded until the next is asked for."""
        passing = self.zeros()
        for n, field in enumerate(fields):
            self.spread(field, passing)
            if n % self.groups.size == self.groups.rank:
                yield passing

    def fill(self, block: Array, fields: Iterable[Array]) -> Array:
        for n, function in enumerate(self.on_slab(fields)):
            block[n] = function
        return block

    def from_fields(self, fields: Sequence[Array]) -> Array:
        """Return this rank's block of these functions."""
        return self.fill(self.zeros(len(self.mine(len(fields)))), fields)

    def to_fields(self, block: Array, count: int) -> Iterator[Array]:
        """Yield the first `count` functions, each as a field."""
        mine, nothing = dict(zip(self.mine(count).tolist(), block, strict=False)), self.zeros()
        return (self.collect(mine.get(n, nothing)) for n in range(count))

    def add_up(self, parts: list[Array], field: Array) -> Array:
        first, *others = (part[:, : self.shape[1], : self.shape[2]] for part in parts)
        field[...] = first
        for part in others:
            field += part
        return field

    def add_density(
        self,
        density: Array,
        occupations: Array,
        real: Array,
        imaginary: Array | None = None,
        ground: Array | None = None,
    ) -> None:
        """With `ground`, the parts are changes of those orbitals, and it adds that of the
        density."""
        self.kernels.call(
            "add_density", self.slab, len(real), real, imaginary, ground, occupations, density
        )

    def rotate_phase(
        self, real: Array, imaginary: Array, angle: Array, ground: Array | None = None
    ) -> None:
        """Multiply by exp(−i angle) the orbitals, or those of which these are the changes."""
        self.kernels.call("rotate", self.slab, len(real), real, imaginary, angle, ground)

    def dot(self, left: Array, right: Array) -> Array:
        """This slab's part of ⟨left_n|right_n⟩ for the functions of two blocks."""
        pairs = zip(left[:, GHOSTS:-GHOSTS], right[:, GHOSTS:-GHOSTS], strict=True)
        return np.array([np.vdot(a, b) for a, b in pairs]) * self.grid.cell_volume

    def per_orbital(self, local: Array, count: int) -> Array:
        """One total for each of `count` orbitals, from every rank's parts for its own."""
        totals = np.zeros(count)
        totals[self.mine(count)] = local
        return self.grid.ranks.sum(totals)

    def overlaps(
        self, left: Array, rights: list[Array], shape: tuple[int, int], symmetric: bool = False
    ) -> Array:
        """⟨left_m|right_n⟩ for each block of `rights`; `shape` counts over all groups."""
        matrices = np.zeros((len(rights), *shape))
        for columns in self.column_chunks(shape[0]):
            bras = self.all_orbitals(left, columns, shape[0])
            for matrix, right in zip(matrices, rights, strict=True):
                kets = bras if right is left else self.all_orbitals(right, columns, shape[1])
                rows = self._rows(bras), self._rows(kets)
                self.kernels.call("add_products", bras.shape[1], *rows, symmetric, matrix)
        if symmetric:
            matrices = np.tril(matrices) + np.tril(matrices, -1).mT
        first, second = (np.argsort(self.group_order(count)) for count in shape)
        return self.grid.integrate_sums(matrices)[:, first[:, None], second]

    def mix(self, block: Array, matrix: Array, add_to: Array | None = None) -> None:
        """Σ_m block_m matrix[m, n] takes the place of block_n, or is added to add_to_n.

        The matrix has no more columns than rows.
        """
        self.mix_arranged(block, self.arranged(matrix), matrix.shape[1], add_to)

    def arranged(self, matrix: Array) -> Array:
        """Return them in the order of the groups, and padded for the kernel."""
        count, made = matrix.shape
        weights = np.zeros((count, made + -made % 8), self.dtype)
        weights[:, :made] = matrix[self.group_order(count)[:, None], self.group_order(made)]
        return weights

    def mix_arranged(
        self, block: Array, weights: Array, made: int, add_to: Array | None = None
    ) -> None:
        count, target = len(weights), self._flat(block if add_to is None else add_to)
        room = aligned_zeros((count, _STRETCH, self.kernels.lanes), self.dtype)
        for columns in self.column_chunks(count):
            rows, is_local = self.all_orbitals(block, columns, count), len(columns) == 1
            places = (
                self._rows(rows),
                self._rows(target[:, columns[0]] if is_local else rows[:made]),
            )
            adds = is_local and add_to is not None
            self.kernels.call("mix_rows", rows.shape[1], weights, *places, adds, room)
            if is_local:
                continue
            mixed = self._by_group(rows[:made])
            landing = [
                np.empty((len(target), part.stop - part.start), self.dtype) for part in columns
            ]
            self.groups.exchange(mixed, landing)
            landing[self.groups.rank] = mixed[self.groups.rank]
            for part, values in zip(columns, landing, strict=True):
                target[:, part] = values if add_to is None else target[:, part] + values

    # Subspace algebra transposes a block, a few points at a time, so that each group
    # has all orbitals, in the order of their groups, on its share of those points.

    def _flat(self, block: Array) -> Array:
        return block.reshape(len(block), self.slab.size)

    def _rows(self, rows: Array) -> Any:
        return self.kernels.new(
            "long_rows", values=rows[0], count=len(rows), stride=rows.strides[0] // rows.itemsize
        )

    def group_order(self, count: int) -> Array:
        return np.argsort(np.arange(count) % self.groups.size, kind="stable")

    def _by_group(self, rows: Array) -> list[Array]:
        return np.split(rows, share(len(rows), self.groups.size)[1:-1])

    def column_chunks(self, count: int) -> Iterator[list[slice]]:
        first, last = GHOSTS * self.slab.plane, self.slab.size - GHOSTS * self.slab.plane
        lanes, groups = self.kernels.lanes, self.groups.size
        stretches = max(1, _TRANSPOSE_BYTES // (self.dtype.itemsize * count * _STRETCH * lanes))
        width = stretches * _STRETCH * lanes * groups if groups > 1 else last - first
        for start in range(first, last, width):
            edges = start + lanes * share(min(width, last - start) // lanes, groups)
            yield [slice(*pair) for pair in pairwise(edges)]

    def all_orbitals(self, block: Array, columns: list[slice], count: int) -> Array:
        pieces = [self._flat(block)[:, part] for part in columns]
        if len(pieces) == 1:
            return pieces[0]
        piece = pieces[self.groups.rank]
        rows = aligned_zeros((count, piece.shape[1]), self.dtype)
        landing = self._by_group(rows)
        landing[self.groups.rank][...] = piece
        outgoing = [p if p is piece else np.ascontiguousarray(p) for p in pieces]
        self.groups.exchange(outgoing, landing)
        return rows
