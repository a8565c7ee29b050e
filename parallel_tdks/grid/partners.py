"""Two orbital groups on one node, of which the faster helps the slower; see c/partners.h."""

import ctypes

import numpy as np

from ..aliases import Array
from ..kernels.library import aligned_zeros, pointer
from ..parallel.communicator import Communicator
from ..parallel.ghosts import CACHE_LINE
from ..parallel.shared_memory import shared_zeros
from .orbitals import OrbitalSpace
from .structures import Claims, Desk, SweepJob


def _own_and_partners(pair: Communicator, size: int) -> list[Array]:
    """My zeros, and then my partner's if we can share them."""
    both = shared_zeros(pair, size)
    return [both[pair.rank], both[1 - pair.rank]] if both else [aligned_zeros((size,))]


def partnered_zeros(space: OrbitalSpace, count: int) -> tuple[Array, Array | None]:
    """Real and imaginary parts of my `count` orbitals, and the partner's if we can share them."""
    shape = space.padded_shape
    memory = _own_and_partners(space.grid.team.partners(), 2 * count * int(np.prod(shape)))
    mine, *theirs = (numbers.reshape(2, -1, *shape) for numbers in memory)
    return mine, theirs[0] if theirs else None


class SharedItems:
    """An array whose items, such as planes, either partner may work on; see c/claims.h."""

    def __init__(self, pair: Communicator, shape: tuple[int, ...], owner: int) -> None:
        memory = _own_and_partners(pair, CACHE_LINE + int(np.prod(shape)))
        arrays = [numbers[CACHE_LINE:].reshape(-1, *shape[1:]) for numbers in memory]
        owners = pair.all_gather(owner)
        self.own = arrays[0]
        self.by_owner = dict(zip(owners[pair.rank :] + owners[: pair.rank], arrays, strict=False))
        self._claims = [Claims(pointer(m), len(a)) for m, a in zip(memory, arrays, strict=True)]

    def next_round(self) -> list[Claims]:
        """What a kernel needs to take each item once, in the order of `by_owner`: mine first."""
        for claims in self._claims:
            claims.rounds += 1
        return self._claims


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
