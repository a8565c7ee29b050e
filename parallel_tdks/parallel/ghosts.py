"""The non-blocking exchange of parcels, mostly ghost planes, between neighbouring slabs."""

from typing import Any

import numpy as np

from ..aliases import Array
from .communicator import Communicator
from .shared_memory import shared_zeros

GHOSTS = 4
CACHE_LINE = 8  # numbers
_TAG = 1


class ParcelPost:
    """The room for parcels to and from the slabs below (side 0) and above (side 1).

    A rank packs `to_send` and raises `sent`. A neighbour on the same node watches that count, which
    it has under `arrived`, and reads the parcel where it lies. For other neighbours there is
    `start`. A neighbour may still be reading the last parcel, so two arrays take turns.
    All slabs must make their posts together.
    """

    def __init__(self, slabs: Communicator, capacity: int, dtype: Any = float) -> None:
        def parts(memory: Array) -> tuple[Array, Array]:
            parcels = memory[CACHE_LINE:].view(dtype).reshape(2, 2, capacity)
            return memory[:1].view(np.int64), parcels

        self._slabs = slabs
        node = slabs.node()
        size = CACHE_LINE + capacity * np.dtype(dtype).itemsize // 2
        on_node = dict(zip(node.all_gather(slabs.rank), shared_zeros(node, size), strict=False))
        self.sent, outboxes = parts(on_node[slabs.rank] if on_node else np.zeros(size))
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
                    self.received[side] = np.empty((2, capacity), dtype)
                    self.remote[side] = neighbour

    def start(self, length: int) -> list[Any]:
        """Swap the parcels just packed with the neighbours on other nodes; `wait` for these."""
        mpi, turn, requests = self._slabs.mpi, (int(self.sent[0]) - 1) % 2, []
        for side, neighbour in self.remote.items():
            requests.append(mpi.Irecv(self.received[side][turn, :length], neighbour, _TAG))
            requests.append(mpi.Isend(self.to_send[side][turn, :length], neighbour, _TAG))
        return requests
