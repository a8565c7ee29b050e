"""Ending the job when a rank dies and its launcher lets the others wait for ever."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .communicator import Communicator, abort_job

_PAUSE, _GRACE = 1.0, 10.0  # seconds; a rank that ends in good order is not that far ahead


def _identity() -> tuple[int, str]:
    """Numbers of processes hold within a container alone."""
    with suppress(OSError):
        return os.getpid(), str(Path("/proc/self/ns/pid").readlink())
    return os.getpid(), ""


def _is_alive(pid: int) -> bool:
    with suppress(OSError):  # one that nobody has waited for still has its number
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


@contextmanager
def watching_neighbour(ranks: Communicator) -> Iterator[None]:
    """Each rank watches the next one on its node."""
    node, done = ranks.node(), threading.Event()
    found = node.all_gather((ranks.rank, *_identity()))
    (rank, pid, container), me = found[(node.rank + 1) % node.size], found[node.rank]

    def watch() -> None:
        while not done.wait(_PAUSE):
            if not (_is_alive(pid) or done.wait(_GRACE)):
                print(f"rank {rank} has died, ending all ranks", file=sys.stderr, flush=True)
                threading.Timer(_PAUSE, os._exit, [1]).start()  # an abort may itself wait
                abort_job()

    if node.size > 1 and container == me[2]:
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
