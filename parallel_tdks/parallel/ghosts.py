"""The non-blocking exchange of parcels, mostly ghost planes, between neighbouring slabs."""

from functools import cache
from typing import Any

import numpy as np

from ..aliases import Array
from .communicator import Communicator

GHOSTS = 4
CACHE_LINE = 8  # numbers
_TAG = 1


class ParcelPost:
    """The room for parcels to and from the slabs below (side 0) and above (side 1).

    A rank packs `to_send` and raises `sent`. A neighbour on the same node watches that count, which
    it has under `arrived`, and reads the parcel where it lies. For other neighbours there is
    `start`. A neighbour may still be reading the last parcel, so two arrays take turns.
    """

    def __init__(self, slabs: Communicator, capacity: int) -> None:
        def parts(memory: Array) -> tuple[Array, Array]:
            lines = memory[-memory.ctypes.data // 8 % CACHE_LINE :]
            outboxes = lines[CACHE_LINE : CACHE_LINE + 4 * capacity].reshape(2, 2, capacity)
            return lines[:1].view(np.int64), outboxes

        self._slabs, on_node = slabs, slabs.share_zeros(2 * CACHE_LINE + 4 * capacity)
        self.sent, outboxes = parts(on_node[slabs.rank])
        self.is_all_shared = len(on_node) == slabs.size
        self.to_send: dict[int, Array] = {}
        self.received: dict[int, Array] = {}
        self.arrived: dict[int, Array] = {}
        self.remote: dict[int, int] = {}
        for side, neighbour in enumerate((slabs.rank - 1, slabs.rank + 1)):
            if 0 <= neighbour < slabs.size:
                self.to_send[side] = outboxes[side]
                if neighbour in on_node:
                    self.arrived[side], theirs = parts(on_node[neighbour])
                    self.received[side] = theirs[1 - side]
                else:
                    self.received[side], self.remote[side] = np.empty((2, capacity)), neighbour

    def start(self, length: int) -> list[Any]:
        """Swap the parcels just packed with the neighbours on other nodes; `wait` for these."""
        mpi, turn, requests = self._slabs.mpi, (int(self.sent[0]) - 1) % 2, []
        for side, neighbour in self.remote.items():
            requests.append(mpi.Irecv(self.received[side][turn, :length], neighbour, _TAG))
            requests.append(mpi.Isend(self.to_send[side][turn, :length], neighbour, _TAG))
        return requests


def parcel_posts(slabs: Communicator, length: int) -> list[ParcelPost]:
    """Two posts for parcels of up to `length` numbers, or none. All slabs must ask together."""
    return _kept_posts(slabs, 1 << (length - 1).bit_length()) if slabs.size > 1 else []


@cache  # shared memory can be freed only by all ranks at once, so it is reused instead
def _kept_posts(slabs: Communicator, capacity: int) -> list[ParcelPost]:
    return [ParcelPost(slabs, capacity), ParcelPost(slabs, capacity)]
