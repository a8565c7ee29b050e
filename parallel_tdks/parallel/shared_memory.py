"""Arrays that all ranks of a node can read and write.

They are files in memory that never have a name, so that no kill can leave one behind. An MPI window
would do, but only all its ranks together can free one.
"""

import mmap
import os
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from ..aliases import Array
from .communicator import Communicator

FOLDER = "/dev/shm"


def shared_zeros(ranks: Communicator, size: int) -> list[Array]:
    """Every rank's `size` zeros, which start on a page; or none, unless all ranks can share."""
    if ranks.size == 1 or ranks.node().size < ranks.size:
        return []
    with ExitStack() as files:
        name, arrays, sizes = None, [], ranks.all_gather(size)
        with suppress(OSError, AttributeError):  # only Linux has all of this
            if shutil.disk_usage(FOLDER).free > 4 * 8 * sum(sizes):  # MPI needs some room too
                file = files.enter_context(TemporaryFile(dir=FOLDER))
                # Reserved now, since a process that touches what is not there is killed.
                os.posix_fallocate(file.fileno(), 0, 8 * max(size, 1))
                name = f"/proc/{os.getpid()}/fd/{file.fileno()}", _identity(os.fstat(file.fileno()))
        names = ranks.all_gather(name)
        if all(names):
            with suppress(OSError):  # ranks in separate containers do not see each other's files
                arrays = [_mapped(*n, count) for n, count in zip(names, sizes, strict=True) if n]
        return arrays if all(ranks.all_gather(bool(arrays))) else []


def shared_by_node(ranks: Communicator, size: int) -> tuple[Communicator, list[Array]]:
    """Return the ranks who share memory with me, and the zeros of each.

    If a node cannot, all are alone.
    """
    arrays = shared_zeros(node := ranks.node(), size)
    if all(ranks.all_gather(bool(arrays) or node.size == 1)) and arrays:
        return node, arrays
    return Communicator(), [np.frombuffer(mmap.mmap(-1, 8 * max(size, 1)), count=size)]


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _mapped(name: str, identity: tuple[int, int], size: int) -> Array:
    if _identity(Path(name).stat()) != identity:  # the same process number in another container
        raise FileNotFoundError(name)
    with Path(name).open("r+b") as file:
        return np.frombuffer(mmap.mmap(file.fileno(), 0), count=size)
