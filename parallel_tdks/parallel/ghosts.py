"""Non-blocking exchange of the ghost planes between neighbouring slabs."""

from typing import Any

import numpy as np

from ..aliases import Array
from .communicator import Communicator, traffic, wait

GHOSTS = 4
_TAG = 1


class GhostExchange:
    """Fills the ghost planes of a batch of functions, with one message to each neighbour."""

    def __init__(self, slabs: Communicator) -> None:
        self._slabs = slabs
        lower = (slabs.rank - 1, slice(GHOSTS, 2 * GHOSTS), slice(0, GHOSTS))
        upper = (slabs.rank + 1, slice(-2 * GHOSTS, -GHOSTS), slice(-GHOSTS, None))
        self._sides = [side for side in (lower, upper) if 0 <= side[0] < slabs.size]
        self.waits_below, self.waits_above = lower in self._sides, upper in self._sides
        self._buffers = np.empty((2, 2, 0))
        self._requests: list[Any] = []
        self._to_unpack: list[tuple[Array, Array]] = []

    def start(self, functions: Array) -> None:
        """`functions` is [function, plane, y, z]; its ghost planes are undefined until `finish`."""
        for side, (neighbour, edge, ghost) in enumerate(self._sides):
            outgoing, incoming = functions[:, edge], functions[:, ghost]
            if len(functions) > 1:  # one function's planes are contiguous and need no packing
                if self._buffers.shape[2] < outgoing.size:
                    self._buffers = np.empty((2, 2, outgoing.size))
                packed, landing = self._buffers[side, :, : outgoing.size]
                packed.reshape(outgoing.shape)[...] = outgoing
                self._to_unpack.append((incoming, landing.reshape(incoming.shape)))
                outgoing, incoming = packed, landing
            self._requests.append(self._slabs.mpi.Irecv(incoming, neighbour, _TAG))
            self._requests.append(self._slabs.mpi.Isend(outgoing, neighbour, _TAG))
            traffic.add("ghost planes", 1, outgoing.nbytes)

    def finish(self) -> None:
        wait(self._requests)
        for ghosts, landing in self._to_unpack:
            ghosts[...] = landing
        self._requests, self._to_unpack = [], []
