"""A group of ranks. With one rank every operation is local and needs no MPI library."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ..aliases import Array
from ..errors import TdksError

T = TypeVar("T")


@dataclass
class Traffic:
    """What this rank has sent, by purpose. A reduction counts as the messages of a binary tree."""

    messages: Counter[str] = field(default_factory=Counter)
    bytes: Counter[str] = field(default_factory=Counter)

    def add(self, purpose: str, messages: int, size: int) -> None:
        self.messages[purpose] += messages
        self.bytes[purpose] += size

    def clear(self) -> None:
        self.messages.clear()
        self.bytes.clear()


traffic = Traffic()


def tree_depth(ranks: int) -> int:
    return (ranks - 1).bit_length()


class Communicator:
    def __init__(self, comm: Any = None) -> None:
        self.mpi = comm
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self._children: dict[object, Communicator] = {}

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def split(self, colours: Sequence[int]) -> "Communicator":
        """The ranks of my colour, in order."""
        return self._derive(tuple(colours), tuple(range(self.size)))

    def sorted_by(self, keys: Sequence[int]) -> "Communicator":
        return self._derive((0,) * self.size, tuple(keys))

    def _derive(self, colours: tuple[int, ...], keys: tuple[int, ...]) -> "Communicator":
        if self.size == 1:
            return self
        if (colours, keys) not in self._children:  # kept, as MPI has few communicators to give
            child = Communicator(self.mpi.Split(colours[self.rank], keys[self.rank]))
            self._children[colours, keys] = child
        return self._children[colours, keys]

    def node(self) -> "Communicator":
        """The ranks that can share memory with me."""
        if self.size > 1 and "node" not in self._children:
            self._children["node"] = Communicator(self.mpi.Split_type(_mpi().COMM_TYPE_SHARED))
        return self._children.get("node", self)

    def poll(self) -> None:
        """Let the library move its pending messages on."""
        self.mpi.Iprobe()

    def sum(self, array: Array, purpose: str = "other") -> Array:
        """Add up a contiguous array over the ranks, in place."""
        wait(self.start_sum(array, purpose))
        return array

    def start_sum(self, array: Array, purpose: str = "other") -> list[Any]:
        """The same without blocking; `wait` for what it returns."""
        if self.size == 1:
            return []
        depth = tree_depth(self.size)
        traffic.add(purpose, depth, depth * array.nbytes)
        return [self.mpi.Iallreduce(_mpi().IN_PLACE, array)]

    def max(self, value: float) -> float:
        return value if self.size == 1 else float(self.mpi.allreduce(value, _mpi().MAX))

    def broadcast(self, value: T, root: int = 0) -> T:
        return value if self.size == 1 else self.mpi.bcast(value, root)

    def broadcast_array(self, array: Array, root: int = 0) -> None:
        if self.size > 1:
            self.mpi.Bcast(array, root)

    def gather(self, value: T) -> list[T]:
        """Every rank's value on the root, and an empty list elsewhere."""
        return [value] if self.size == 1 else self.mpi.gather(value) or []

    def all_gather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else list(self.mpi.allgather(value))

    def send(self, array: Array, to: int) -> None:
        """Returns once the receiver has asked, so that messages cannot pile up in its memory."""
        self.mpi.Ssend(array, to)

    def receive(self, array: Array, source: int) -> None:
        self.mpi.Recv(array, source, 0)

    def exchange(
        self,
        outgoing: Sequence[Array],
        incoming: Sequence[Array],
        purpose: str = "other",
        in_place: bool = False,
    ) -> None:
        """Send outgoing[r] to rank r and fill incoming[r] from it; one's own pair is left alone.

        If the ranks read each other's pieces `in_place`, in shared memory, they only have to meet.
        """
        others = [(self.rank + step) % self.size for step in range(1, self.size)]
        receivers = [rank for rank in others if outgoing[rank].size]
        traffic.add(purpose, len(receivers), sum(outgoing[rank].nbytes for rank in receivers))
        if in_place:
            self.mpi.Barrier()
        else:
            requests = [self.mpi.Irecv(incoming[r], r, 0) for r in others if incoming[r].size]
            wait(requests + [self.mpi.Isend(outgoing[r], r) for r in receivers])

    def rest_until_all_arrive(self) -> None:
        """A barrier that leaves the core to others, where MPI's own would keep it busy."""
        if self.size > 1:
            arrived, began = self.mpi.Ibarrier(), time.perf_counter()
            while not arrived.Test():
                time.sleep(min(0.002, (time.perf_counter() - began) / 50))

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on the root alone; every rank gets its result, or its error."""
        outcome: Any = None
        if self.is_root:
            try:
                outcome = action()
            except TdksError as error:
                outcome = error
        self.rest_until_all_arrive()
        outcome = self.broadcast(outcome)
        if isinstance(outcome, TdksError):
            raise outcome
        return outcome

    def together(self, action: Callable[[], T]) -> T:
        """Run `action` on every rank; if it fails on any, it fails on all."""
        failure = None
        try:
            result = action()
        except TdksError as error:
            failure = error
        for failure_of_rank in self.all_gather(failure):
            if failure_of_rank:
                raise failure_of_rank
        return result


def wait(requests: list[Any]) -> None:
    if requests:
        _mpi().Request.Waitall(requests)


@cache
def _mpi() -> Any:
    from mpi4py import MPI

    return MPI


def share(count: int, parts: int) -> Array:
    """Edges that cut `count` items into `parts` runs whose lengths differ by at most one."""
    size, extra = divmod(count, parts)
    return np.arange(parts + 1) * size + np.minimum(np.arange(parts + 1), extra)
