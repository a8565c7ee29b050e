"""What the machine offers a rank: memory and threads."""

import ctypes
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def node_memory() -> int:
    """Bytes that the ranks of this node may use together: the RAM, or a tighter cgroup limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for level in (group, *group.parents):
                for file in (level / "memory.max", "memory" / level / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(("/sys/fs/cgroup" / file).read_text()))
    return min(limits)


def peak_memory() -> int:
    """Return the largest resident size of this process so far, in bytes."""
    # On Linux getrusage also counts the parent's size at the fork.
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Ranks already fill the cores. A thread count set in the environment is respected."""
    told = any(name in os.environ for name in THREAD_VARIABLES)
    with threadpool_limits(None if told else 1):
        yield


def keep_freed_memory() -> None:
    """Let glibc keep the arrays of one field for the next; fresh pages cost a run up to 8%."""
    with suppress(OSError, AttributeError):
        set_option, trim_threshold, mmap_threshold = ctypes.CDLL(None).mallopt, -1, -3
        set_option(mmap_threshold, 32 << 20)
        set_option(trim_threshold, 128 << 20)
