"""Time steps in which two orbital groups of a node even out their work; see c/partners.h."""

from collections.abc import Sequence

import numpy as np

from ..aliases import Array
from ..parallel.communicator import Communicator
from ..parallel.ghosts import CACHE_LINE
from ..parallel.layout import Layout
from ..parallel.shared_memory import shared_zeros
from ..timing import stopwatch
from .operator import Operator, PhaseAndDensity, Sweep, blocks_used


def heaviest_load(orbitals: int, layout: Layout) -> float:
    """Return the orbitals that the busiest rank takes through a step."""
    first, second = (len(range(n, orbitals, layout.orbital_groups)) for n in (0, 1))
    return max(1, (first + second) / 2) if layout.slabs == 1 < layout.orbital_groups else first


class SteppedOrbitals:
    """`parts`, real and imaginary, and their time step. All ranks make it and step together."""

    def __init__(self, operator: Operator, recipe: Sequence[Sweep], shifts: Array) -> None:
        self._operator, self._recipe, self._shifts, space = operator, recipe, shifts, operator.space
        node = space.groups.node() if space.slabs.size == 1 else Communicator()
        pair, size = node.split([n // 2 for n in range(node.size)]), space.slab.size
        self._steps, self.turns_given = 0, np.zeros(1, int)
        self._desks: list[object] = []  # mine, then the partner's

        def pieces(count: int) -> Array:
            room = (blocks_used(recipe) - 2) * size, operator.projector_count
            return np.cumsum([count * size, count * size, *room, CACHE_LINE, count])

        shared = shared_zeros(pair, pieces(len(shifts))[-1])
        self.parts = [space.zeros(0 if shared else len(shifts)) for _ in range(2)]
        for rank, (memory, levels) in enumerate(zip(shared, pair.all_gather(shifts), strict=False)):
            *blocks, scratch, overlaps, left, marks, _ = np.split(memory, pieces(len(levels)))
            counts = {
                "orbitals": len(levels),
                "turns_left": left.view(int),
                "marks": marks.view(int),
            }
            desk = space.kernels.new(
                "desk", **counts, shifts=levels, blocks=blocks, scratch=scratch, overlaps=overlaps
            )
            self._desks.insert(rank != pair.rank, desk)
            if rank == pair.rank:
                self.parts = [block.reshape(-1, *space.padded_shape) for block in blocks]

    def step(self, around: PhaseAndDensity) -> None:
        if not self._desks:
            self._operator.run(self._recipe, self.parts, self._shifts, around)
            return
        self._steps += 1
        with (
            stopwatch("waiting for the partner"),
            self._operator.job(self._recipe, self.parts, self._shifts, around) as job,
        ):
            job.batch_count = job.batches.count = 1  # orbital by orbital
            call = self._operator.space.kernels.call
            call("step_with_partner", job, *self._desks, self._steps, self.turns_given)
