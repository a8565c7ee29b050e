"""Two orbital groups on one node, of which the faster helps the slower; see c/partners.h."""

import ctypes

import numpy as np

from ..aliases import Array
from ..parallel.ghosts import CACHE_LINE
from ..parallel.shared_memory import shared_zeros
from .kernels import pointer
from .orbitals import OrbitalSpace
from .structures import Desk, SweepJob


def partnered_zeros(space: OrbitalSpace, count: int) -> tuple[Array, Array | None]:
    """Real and imaginary parts of my `count` orbitals, and the partner's if we can share them."""
    pair, shape = space.grid.team.partners(), space.padded_shape
    both = shared_zeros(pair, 2 * count * int(np.prod(shape)))
    if not both:
        return space.zeros(2, count), None
    mine, theirs = (
        memory.reshape(2, -1, *shape) for memory in (both[pair.rank], both[1 - pair.rank])
    )
    return mine, theirs


class Partnership:
    """Both groups make it together, and then take the same time steps."""

    def __init__(self, space: OrbitalSpace, shifts: Array, scratch: int, projectors: int) -> None:
        self._kernels, pair = space.kernels, space.grid.team.partners()
        self._shifts, self._desks = pair.all_gather(shifts), []
        scratch_size = scratch * int(np.prod(space.padded_shape))
        starts = np.cumsum([0, scratch_size, projectors, CACHE_LINE])
        self._memory = shared_zeros(pair, starts[-1] + len(shifts))
        for memory, levels in zip(self._memory, self._shifts, strict=False):
            room, overlaps, turns_left, marks = (pointer(memory) + 8 * starts).tolist()
            self._desks.append(
                Desk(len(levels), pointer(levels), (0, 0), turns_left, marks, room, overlaps)
            )
        if pair.rank:
            self._desks.reverse()
        self._steps = 0
        self.turns_given = 0  # to the partner, in the last step

    @property
    def shares_memory(self) -> bool:
        return bool(self._desks)

    def step(self, job: SweepJob, their_parts: Array) -> None:
        (mine, theirs), given = self._desks, ctypes.c_int64()
        theirs.blocks = tuple(map(pointer, their_parts))
        self._steps += 1
        addresses = map(ctypes.addressof, (job, mine, theirs))
        self._kernels.call("step_with_partner", *addresses, self._steps, ctypes.addressof(given))
        self.turns_given = given.value
