"""The non-blocking exchange of parcels, mostly ghost planes, between neighbouring slabs."""

from functools import cache
from typing import Any

import numpy as np

from ..aliases import Array
from .communicator import Communicator, SharedMemory, traffic, wait

GHOSTS = 4
_TAG = 1


class ParcelPost:
    """Fill `to_send[turn]`, `start`, do other work, `finish`, and read `received[turn]`.

    Both map a side, 0 below and 1 above, to an array. A neighbour on the same node reads the parcel
    where it lies, and gets only an empty message. It may still be reading the last parcel, so two
    sets of arrays take turns.
    """

    def __init__(self, slabs: Communicator, capacity: int) -> None:
        self._slabs, self._memory = slabs, SharedMemory(slabs, (2, 2, capacity))
        self.to_send: list[dict[int, Array]] = [{}, {}]
        self.received: list[dict[int, Array]] = [{}, {}]
        self.turn = 0
        self._neighbours = []
        for side, neighbour in enumerate((slabs.rank - 1, slabs.rank + 1)):
            if 0 <= neighbour < slabs.size:
                shared = self._memory.on_node.get(neighbour)
                arrivals = np.empty((2, capacity)) if shared is None else shared[:, 1 - side]
                for turn in range(2):
                    self.to_send[turn][side] = self._memory.own[turn, side]
                    self.received[1 - turn][side] = arrivals[turn]
                self._neighbours.append((side, neighbour, shared is None))
        self._requests: list[Any] = []

    def start(self, length: int) -> None:
        outgoing, incoming = self.to_send[self.turn], self.received[1 - self.turn]
        mpi, self.turn = self._slabs.mpi, 1 - self.turn
        self._memory.synchronise()
        for side, neighbour, is_remote in self._neighbours:
            travelling = length if is_remote else 0
            self._requests.append(mpi.Irecv(incoming[side][:travelling], neighbour, _TAG))
            self._requests.append(mpi.Isend(outgoing[side][:travelling], neighbour, _TAG))
            traffic.add("ghost planes", 1, 8 * length)

    def finish(self) -> None:
        wait(self._requests)
        self._requests.clear()
        self._memory.synchronise()


def parcel_posts(slabs: Communicator, length: int) -> tuple[ParcelPost, ParcelPost]:
    """Two posts for parcels of up to `length` numbers. All slabs must ask together."""
    return _kept_posts(slabs, 1 << (length - 1).bit_length())


@cache  # shared memory can be freed only by all ranks at once, so it is reused instead
def _kept_posts(slabs: Communicator, capacity: int) -> tuple[ParcelPost, ParcelPost]:
    return ParcelPost(slabs, capacity), ParcelPost(slabs, capacity)
