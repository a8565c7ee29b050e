"""The matrices of a block of orbitals, and its rotation by what one rank makes of them."""

from collections.abc import Callable
from functools import partial
from itertools import islice, pairwise

import numpy as np

from ..aliases import Array
from ..parallel.shared_memory import shared_by_node
from .orbitals import OrbitalSpace

SHARED_FROM = 500  # orbitals, whose matrices take 4 MB; a node keeps one copy of larger ones
IN_PARTS_FROM, PARTS = 1.5e9, 6  # bytes of a whole block, from which H is applied a part at a time
# From H and the overlap to levels and vectors.
Solver = Callable[[Array, Array], tuple[Array, Array]]


def parts_of(count: int, points: int) -> int:
    return PARTS if 8 * count * points >= IN_PARTS_FROM and count < SHARED_FROM else 1


def diagonalise(
    space: OrbitalSpace, block: Array, applied: Array, count: int, solve: Solver
) -> Array:
    """Turn the block into the eigenvectors within it, and give their levels.

    One rank decides, since degenerate vectors may differ between processors.
    """
    if count >= SHARED_FROM and space.grid.ranks.size > 1:
        return _OnNodes(space, count).diagonalise(block, applied, solve)
    overlap, matrix = space.overlaps(block, [block, applied], (count, count), symmetric=True)
    return _rotate(space, block, partial(solve, matrix, overlap))


def diagonalise_in_parts(
    space: OrbitalSpace,
    block: Array,
    apply: Callable[[Array, Array], None],
    count: int,
    solve: Solver,
) -> Array:
    """The same, without the memory for H on the whole block."""
    each, groups = -(-count // (PARTS * space.groups.size)), space.groups.size
    matrix, scratch = np.zeros((count, count)), space.zeros(each)
    for first in range(0, count, each * groups):
        last = min(first + each * groups, count)
        earlier = block[: len(space.mine(last))]
        apply(part := earlier[first // groups :], applied := scratch[: len(part)])
        matrix[:last, first:last] = space.overlaps(earlier, [applied], (last, last - first))[0]
    matrix = np.triu(matrix) + np.triu(matrix, 1).T
    (overlap,) = space.overlaps(block, [block], (count, count), symmetric=True)
    return _rotate(space, block, partial(solve, matrix, overlap))


def _rotate(space: OrbitalSpace, block: Array, solve: Callable[[], tuple[Array, Array]]) -> Array:
    levels, vectors = space.grid.ranks.on_root(solve)
    space.mix(block, vectors)
    return levels


class _OnNodes:
    def __init__(self, space: OrbitalSpace, count: int) -> None:
        self._space, self._count, ranks = space, count, space.grid.ranks
        size = 2 * count * (count + 8)
        self._node, memory = shared_by_node(ranks, size * ranks.node().is_root)
        self._memory = memory[0] if self._node.size > 1 else np.zeros(size)
        self._firsts = ranks.split(
            [int(not is_first) for is_first in ranks.all_gather(self._node.rank == 0)]
        )

    def _add_products(self, block: Array, applied: Array, matrices: Array) -> None:
        """Add the products to the lower triangles.

        Each rank has another band of rows, and all move on together.
        """
        space, node, count = self._space, self._node, self._count
        edges = np.round(count * np.sqrt(np.linspace(0, 1, node.size + 1))).astype(int).tolist()
        bands, chunks = [*pairwise(edges)], [*space.column_chunks(count)]
        for turn in range(int(node.max(len(chunks)))):
            rows = [
                space.all_orbitals(functions, columns, count)
                for columns in islice(chunks, turn, turn + 1)
                for functions in (block, applied)
            ]
            for first, last in bands[node.rank :] + bands[: node.rank]:
                for matrix, kets in zip(matrices, rows, strict=False):
                    matrix[first:last, :last] += rows[0][first:last] @ kets[:last].T
                node.meet()

    def diagonalise(self, block: Array, applied: Array, solve: Solver) -> Array:
        space, node, count = self._space, self._node, self._count
        matrices = self._memory[: 2 * count**2].reshape(2, count, count)
        weights = self._memory[: count * (count + -count % 8)].reshape(count, -1)
        self._add_products(block, applied, matrices)
        if node.is_root:
            self._firsts.sum(matrices)

        def decide() -> Array:
            order = np.ix_(*[np.argsort(space.group_order(count))] * 2)
            overlap, matrix = (
                (np.tril(matrix) + np.tril(matrix, -1).T)[order] * space.grid.cell_volume
                for matrix in matrices
            )
            levels, vectors = solve(matrix, overlap)
            weights[...] = space.arranged(vectors)
            return levels

        levels = space.grid.ranks.on_root(decide)
        if node.is_root:
            self._firsts.broadcast_array(weights)
        node.meet()
        space.mix_arranged(block, weights, count)
        return levels
