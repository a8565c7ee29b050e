"""H on functions of definite parity.

The ranks of a slab hold all functions, each on its share of the points. For the sweeps they trade
pieces, so that each has some functions on the whole slab, and then trade the results back.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from itertools import groupby
from typing import Any

import numpy as np

from ...aliases import Array
from ...kernels.library import aligned_zeros
from ...parallel.ghosts import GHOSTS
from ...timing import stopwatch
from ..grid import Grid
from ..operator import ZERO, Sweep, blocks_used
from ..projectors import Site
from .algebra import kernels_for
from .fold import Fold
from .orbitals import Orbitals
from .points import VECTOR, FoldedGrid, row_length

Recipe = tuple[Sweep, ...]
AddedOperator = Callable[[Orbitals], Orbitals]  # a part of H that the kernels do not know
APPLY: Recipe = (Sweep(0, 1, ZERO, 1),)
MOST_OUTPUTS = 3
_ROUND_BYTES, _MOST_IN_A_ROUND = 1_500_000, 32  # of the functions that a rank sweeps between trades


class Sweeper:
    """It holds what the operators of one grid and one precision share, whatever their potential."""

    def __init__(self, grid: FoldedGrid, sites: Sequence[Site], dtype: np.dtype | type) -> None:
        self.grid, self._kernels = grid, kernels_for(dtype)
        self.dtype, self.groups = self._kernels.dtype, grid.team.groups
        fold = Fold(Grid(grid.whole.box, grid.team), grid.mirrors, self._kernels)
        self.space, self.operators = fold.space, fold.operators(grid.parities, sites)
        first = grid.team.slabs.rank * self.groups.size
        self.edges = grid.edges[first : first + self.groups.size + 1]
        x, y, z = indices = grid.indices_of(np.arange(self.edges[0], self.edges[-1]))
        along_x = x - self.space.planes.start + GHOSTS
        self.offsets = np.ravel_multi_index((along_x, y, z + fold.lead), self.space.padded_shape)
        self._roots, self._off_nodes = np.sqrt(grid.weights_of(indices)), grid.off_nodes_at(indices)
        self.edges = self.edges - self.edges[0]
        longest = self.dtype.itemsize * self.groups.size * row_length(np.diff(grid.edges).max())
        fitting = min(_ROUND_BYTES // longest, _MOST_IN_A_ROUND)
        self.at_once = max(fitting, self.operators[0].at_once, 2)  # the same on every rank
        self._make_buffers()

    def _buffer(self, *shape: int) -> Array:
        size = int(np.prod(shape))
        return aligned_zeros((size + VECTOR,), self.dtype)[:size].reshape(shape)

    def _make_buffers(self) -> None:
        """What a rank sends to itself stays where it is."""
        groups, lengths = self.groups, [*map(row_length, np.diff(self.edges))]
        self._sent = self._buffer(groups.size, self.at_once, self.grid.size)
        self._back = self._buffer(groups.size, self.at_once * MOST_OUTPUTS, self.grid.size)
        self._given = [self._buffer(self.at_once, length) for length in lengths]
        self._returned = [self._buffer(self.at_once * MOST_OUTPUTS, n) for n in lengths]
        self._given[groups.rank] = self._sent[groups.rank]
        self._returned[groups.rank] = self._back[groups.rank]
        self.pieces = {
            parity: self._kernels.new(
                "piece", *(self._piece(g, parity) for g in range(groups.size))
            )
            for parity in self.grid.parities
        }

    def _piece(self, group: int, parity: int) -> dict[str, Any]:
        points = slice(*self.edges[group : group + 2])
        offsets, roots = self.offsets[points], np.append(self._roots[points], np.ones(VECTOR))
        starts = np.flatnonzero(np.diff(offsets, prepend=-2) != 1)
        places = np.column_stack([offsets[starts], np.diff(starts, append=len(offsets))])
        return {
            "count": len(offsets),
            "stride": row_length(len(offsets)),
            "segments": len(starts),
            "places": places.astype(np.int32),
            "roots": (roots * np.append(self._off_nodes[parity, points], np.ones(VECTOR))).astype(
                self.dtype
            ),
            "inverse_roots": (1 / roots).astype(self.dtype),
            "given": self._given[group],
            "returned": self._returned[group],
        }

    def row_set(self, outputs: Sequence[int]) -> Any:
        """Return that of c/rows.h."""
        counts = {"pieces": self.groups.size, "outputs": len(outputs)}
        return self._kernels.new("row_set", **counts, blocks=np.array(outputs))

    def deal(self, rows: Array, dealt: list[Array]) -> None:
        """Give each group the rows of those numbers, on its whole slab."""
        outgoing = [sent[: len(numbers)] for sent, numbers in zip(self._sent, dealt, strict=True)]
        for sent, numbers in zip(outgoing, dealt, strict=True):
            rows.take(numbers, axis=0, out=sent, mode="clip")
        count = len(dealt[self.groups.rank])
        self.groups.exchange(outgoing, [given[:count] for given in self._given], "orbitals")

    def collect(self, dealt: list[Array], outputs: int) -> list[Array]:
        """Return from each group [function, output, point], until the next round."""
        count = len(dealt[self.groups.rank]) * outputs
        incoming = [back[: len(n) * outputs] for back, n in zip(self._back, dealt, strict=True)]
        self.groups.exchange([part[:count] for part in self._returned], incoming, "orbitals")
        return [part.reshape(-1, outputs, self.grid.size) for part in incoming]


class FoldedOperator:
    """H with one potential, of which it takes the even part. All ranks use it together."""

    def __init__(
        self, sweeper: Sweeper, potential: Array, added: Sequence[AddedOperator] = ()
    ) -> None:
        self.grid, self.dtype, self._sweeper, self._added = (
            sweeper.grid,
            sweeper.dtype,
            sweeper,
            added,
        )
        self._even = sweeper.operators[0].twin()
        self._operators = {p: self._even.of_parity(each) for p, each in sweeper.operators.items()}
        self.set_potential(potential)

    def set_potential(self, field: Array) -> None:
        sweeper, (row,) = self._sweeper, self.grid.parts(field, [0])
        on_slab, groups = np.empty(sweeper.edges[-1]), sweeper.groups
        on_slab[slice(*sweeper.edges[groups.rank :][:2])] = row[: self.grid.count]
        if groups.size > 1:
            groups.share_parts(on_slab, sweeper.edges, "potential")
        self._even.set_potential_at(sweeper.offsets, on_slab)

    def run(
        self,
        functions: Orbitals,
        recipes: Sequence[Recipe | None],
        shifts: Array,
        outputs: Sequence[int] = (1,),
    ) -> Iterator[tuple[int, Array]]:
        """Take each row that has a recipe through it as block 0, with the row's shift.

        Yield the row's number and the blocks `outputs`, which hold until the next is asked for.
        A row may be changed once it has been yielded.
        """
        if self._added:
            yield from self._run_with_added(functions, recipes, shifts, outputs)
            return
        sweeper, groups = self._sweeper, self._sweeper.groups
        waiting = np.flatnonzero([recipe is not None for recipe in recipes])
        rounds, rows = -(-len(waiting) // (sweeper.at_once * groups.size)), sweeper.row_set(outputs)
        each = groups.size * -(-len(waiting) // (max(rounds, 1) * groups.size))
        parities = functions.parities.tolist()
        for first in range(0, len(waiting), max(each, 1)):
            dealt = [waiting[first + g : first + each : groups.size] for g in range(groups.size)]
            with stopwatch("trading orbitals"):
                sweeper.deal(functions.rows, dealt)
            rows.first, mine = 0, dealt[groups.rank].tolist()
            for (parity, recipe), alike in groupby(mine, lambda n: (parities[n], recipes[n])):
                assert recipe is not None
                rows.piece = sweeper.pieces[parity]
                self._operators[parity].run_on_rows(recipe, rows, shifts[members := [*alike]])
                rows.first += len(members)
            with stopwatch("trading orbitals"):
                results = sweeper.collect(dealt, len(outputs))
            for numbers, of_group in zip(dealt, results, strict=True):
                yield from zip(numbers.tolist(), of_group, strict=True)

    def _run_with_added(
        self,
        functions: Orbitals,
        recipes: Sequence[Recipe | None],
        shifts: Array,
        outputs: Sequence[int],
    ) -> Iterator[tuple[int, Array]]:
        """The added operators act between the sweeps, so each sweep is a round of its own."""
        local, added = copy(self), self._added
        local._added = ()
        for recipe in dict.fromkeys(each for each in recipes if each is not None):
            rows = np.flatnonzero([each == recipe for each in recipes])
            blocks = self.grid.zeros(blocks_used(recipe), len(rows), dtype=self.dtype)
            blocks[0] = functions.rows[rows]
            some = Orbitals(self.grid, blocks[0], functions.parities[rows], np.arange(len(rows)))
            for source, target, base, scale in recipe:
                applied = local.apply(given := some.holding(blocks[source]), shifts[rows]).rows
                applied += sum(operator(given).rows for operator in added)
                blocks[target] = scale * applied + (0 if base == ZERO else blocks[base])
            for n, row in enumerate(rows.tolist()):
                yield row, blocks[[*outputs], n]

    def apply(self, functions: Orbitals, shifts: Array | None = None) -> Orbitals:
        """Return (H − shifts) times the functions."""
        applied = functions.holding(np.empty_like(functions.rows))
        by_row = np.zeros(len(functions)) if shifts is None else shifts[functions.numbers]
        for row, (result,) in self.run(functions, [APPLY] * len(functions), by_row):
            applied.rows[row] = result
        return applied

    def expectations(self, functions: Orbitals, shifts: Array) -> tuple[Array, Array]:
        """Return ⟨φ|H − ε|φ⟩ and |(H − ε) φ|², for as many functions as there are shifts."""
        sums, numbers = np.zeros((2, len(shifts))), functions.numbers
        recipes = [APPLY if number < len(shifts) else None for number in numbers]
        by_row = np.pad(shifts, (0, len(functions) - len(shifts)))[numbers]
        for row, (result,) in self.run(functions, recipes, by_row):
            sums[:, numbers[row]] = functions.rows[row] @ result, result @ result
        means, squares = self.grid.whole.integrate_sums(sums)
        return means, squares
