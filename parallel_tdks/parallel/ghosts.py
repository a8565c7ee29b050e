"""Non-blocking exchange of the ghost planes between neighbouring slabs."""

import math
import weakref
from collections import deque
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
        self._landing = np.empty((2, 0))
        self._receives: list[Any] = []
        self._to_unpack: list[tuple[Array, Array]] = []
        # Two send buffers take turns, so that a rank may run one sweep ahead of its neighbour.
        self._outboxes: deque[tuple[Array, list[Any]]] = deque(
            [(self._landing, []), (self._landing, [])]
        )
        weakref.finalize(self, _drain, self._outboxes)

    def start(self, functions: Array) -> None:
        """`functions` is [function, plane, y, z]; its ghost planes are undefined until `finish`."""
        outbox, sends = self._outboxes.popleft()
        wait(sends)
        shape, sends = functions[:, :GHOSTS].shape, []
        size = math.prod(shape)
        if outbox.shape[1] < size:
            outbox = np.empty((2, size))
        if self._landing.shape[1] < size:
            self._landing = np.empty((2, size))
        for side, (neighbour, edge, ghost) in enumerate(self._sides):
            outgoing, incoming = outbox[side, :size].reshape(shape), functions[:, ghost]
            outgoing[...] = functions[:, edge]
            sends.append(self._slabs.mpi.Isend(outgoing, neighbour, _TAG))
            traffic.add("ghost planes", 1, outgoing.nbytes)
            if len(functions) > 1:  # one function's ghosts are contiguous, and need no unpacking
                landing = self._landing[side, :size].reshape(shape)
                self._to_unpack.append((incoming, landing))
                incoming = landing
            self._receives.append(self._slabs.mpi.Irecv(incoming, neighbour, _TAG))
        self._outboxes.append((outbox, sends))

    def finish(self) -> None:
        wait(self._receives)
        for ghosts, landing in self._to_unpack:
            ghosts[...] = landing
        self._receives, self._to_unpack = [], []


def _drain(outboxes: deque[tuple[Array, list[Any]]]) -> None:
    for _, sends in outboxes:
        wait(sends)
