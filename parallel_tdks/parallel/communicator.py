"""A group of ranks. With one rank every operation is local and needs no MPI library."""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from ..aliases import Array
from ..errors import TdksError

T = TypeVar("T")
fence = import_module("._fence", __package__).fence
LONGEST_MESSAGE = 2**30  # bytes; MPI counts in 32 bits, and some networks take no more


@dataclass
class Traffic:
    """It holds what this rank has sent, by purpose.

    A reduction counts as the messages of a binary tree.
    """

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


def _pieces(array: Array) -> list[Array]:
    """Views of a contiguous array that each fit into a message."""
    if array.nbytes <= LONGEST_MESSAGE:
        return [array]
    flat, length = array.reshape(-1), LONGEST_MESSAGE // array.itemsize
    return [flat[first : first + length] for first in range(0, len(flat), length)]


def _windows(array: Array, edges: Array) -> Iterator[tuple[Array, Array]]:
    """Pieces of a flat array, each with the edges as they fall in it."""
    first = 0
    for piece in _pieces(array):
        yield piece, (edges - first).clip(0, len(piece))
        first += len(piece)


class Communicator:
    """`nodes` gives each rank the number of its node, where that is known."""

    def __init__(self, comm: Any = None, nodes: list[int] | None = None) -> None:
        self.mpi, self._nodes = comm, nodes if comm else [0]
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self._children: dict[object, Communicator] = {}

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    @property
    def nodes(self) -> list[int]:
        """All ranks must ask together, the first time."""
        if self._nodes is None:
            sharing = self.mpi.Split_type(_mpi().COMM_TYPE_SHARED)
            self._nodes = self.all_gather(sharing.bcast(self.rank))
            sharing.Free()
        return self._nodes

    def split(self, colours: Sequence[int], keys: Sequence[int] = ()) -> "Communicator":
        """Return the ranks of my colour, in the order of their keys, or else as they are."""
        if self.size == 1:
            return self
        colours, keys = tuple(colours), tuple(keys or range(self.size))
        if (colours, keys) not in self._children:  # kept, as MPI has few communicators to give
            mine = [rank for rank, colour in enumerate(colours) if colour == colours[self.rank]]
            nodes = [self.nodes[rank] for rank in sorted(mine, key=keys.__getitem__)]
            child = self.mpi.Split(colours[self.rank], keys[self.rank])
            self._children[colours, keys] = Communicator(child, nodes)
        return self._children[colours, keys]

    def node(self) -> "Communicator":
        """Return the ranks that can share memory with me."""
        return self.split(self.nodes)

    def meet(self) -> None:
        """Afterwards each sees what the others have written to shared memory."""
        if self.size > 1:
            fence()  # MPI's barrier orders its own memory alone, and ARM no other
            self.mpi.Barrier()
            fence()

    def poll(self) -> None:
        """Let the library move its pending messages on."""
        self.mpi.Iprobe()

    def sum(self, array: Array, purpose: str = "other") -> Array:
        """Add up a contiguous array over the ranks, in place."""
        wait(self.start_sum(array, purpose))
        return array

    def start_sum(self, array: Array, purpose: str = "other") -> list[Any]:
        """Return the same without blocking; `wait` for what it returns."""
        if self.size == 1:
            return []
        depth = tree_depth(self.size)
        traffic.add(purpose, depth, depth * array.nbytes)
        return [self.mpi.Iallreduce(_mpi().IN_PLACE, piece) for piece in _pieces(array)]

    def sum_on(self, rank: int, array: Array, purpose: str) -> Array:
        """Add up a contiguous array over the ranks, in place on that one."""
        if self.size > 1:
            traffic.add(purpose, self.rank != rank, array.nbytes * (self.rank != rank))
            for piece in _pieces(array):
                buffers = (_mpi().IN_PLACE, piece) if self.rank == rank else (piece, None)
                self.mpi.Reduce(*buffers, _mpi().SUM, rank)
        return array

    def sum_parts(self, array: Array, edges: Array, local: Array, purpose: str) -> None:
        """Fill `own` with my part of the sum of a flat array, which the edges cut for each rank."""
        traffic.add(purpose, tree_depth(self.size), array.nbytes - local.nbytes)
        for piece, cuts in _windows(array, edges):
            counts = np.diff(cuts)
            self.mpi.Reduce_scatter(piece, local[: counts[self.rank]], counts)
            local = local[counts[self.rank] :]

    def share_parts(self, array: Array, edges: Array, purpose: str) -> None:
        """Give all ranks the part of a flat array that each has filled."""
        mine = array[edges[self.rank] : edges[self.rank + 1]]
        traffic.add(purpose, tree_depth(self.size), array.nbytes - mine.nbytes)
        for piece, cuts in _windows(array, edges):
            self.mpi.Allgatherv(
                _mpi().IN_PLACE, [piece, np.diff(cuts), cuts[:-1], piece.dtype.char]
            )

    def max(self, value: float) -> float:
        return value if self.size == 1 else float(self.mpi.allreduce(value, _mpi().MAX))

    def broadcast(self, value: T, root: int = 0) -> T:
        if self.size == 1:
            return value
        packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.rank == root else b""
        told = self.mpi.bcast(packed if 2 * len(packed) < LONGEST_MESSAGE else len(packed), root)
        if isinstance(told, int):
            told = np.frombuffer(bytearray(packed or told), np.uint8)
            self.broadcast_array(told, root)
        return pickle.loads(told)

    def broadcast_array(self, array: Array, root: int = 0) -> None:
        for piece in _pieces(array) if self.size > 1 else ():
            self.mpi.Bcast(piece, root)

    def gather(self, value: T) -> list[T]:
        """Every rank's value on the root, and an empty list elsewhere."""
        if self.size == 1:
            return [value]
        packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if 2 * sum(sizes := self.all_gather(len(packed))) < LONGEST_MESSAGE:
            return [*map(pickle.loads, self.mpi.gather(packed) or [])]
        if not self.is_root:
            self.send(np.frombuffer(packed, np.uint8), to=0)
            return []
        values = [value]
        for rank, size in enumerate(sizes[1:], 1):
            self.receive(landing := np.empty(size, np.uint8), rank)
            values.append(pickle.loads(landing.data))
        return values

    def all_gather(self, value: T) -> list[T]:
        """Gather small values on all ranks."""
        return [value] if self.size == 1 else list(self.mpi.allgather(value))

    def send(self, array: Array, to: int) -> None:
        """Returns once the receiver has asked, so that messages cannot pile up in its memory."""
        for piece in _pieces(array):
            self.mpi.Ssend(piece, to)

    def receive(self, array: Array, source: int) -> None:
        for piece in _pieces(array):
            self.mpi.Recv(piece, source, 0)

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
        if in_place or self.size == 1:
            self.meet()
            return
        senders = [rank for rank in others if incoming[rank].size]
        requests = [self.mpi.Irecv(piece, r, 0) for r in senders for piece in _pieces(incoming[r])]
        wait(
            requests
            + [self.mpi.Isend(piece, r) for r in receivers for piece in _pieces(outgoing[r])]
        )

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

    def kept_on_root(self, action: Callable[[], T]) -> T:
        """It works like `on_root`, but the other ranks get None, and may only pass it back to
        the root."""
        kept: list[Any] = [None]
        self.on_root(lambda: kept.insert(0, action()))
        return kept[0]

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


def abort_job() -> None:
    _mpi().COMM_WORLD.Abort(1)  # only this one is sure to reach the launcher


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
