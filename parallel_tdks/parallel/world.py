"""Starting MPI, and ending all ranks when one fails."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial

from ..errors import InputError, TdksError
from .communicator import Communicator, abort_job
from .watchdog import watching_neighbour

# What each launcher tells its processes, innermost launcher first.
_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)


def _is_in_a_shell_of_srun() -> bool:
    """`srun --pty` makes a shell its first task, and what is typed there runs once."""
    is_first = "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_PROCID", "0") == "0"
    return is_first and os.environ.get("SLURM_TASK_PID") != str(os.getpid())


def _launched_copies() -> tuple[str, int]:
    for name in _SIZE_VARIABLES[: -1 if _is_in_a_shell_of_srun() else None]:
        if os.environ.get(name, "").isdigit():
            return name, int(os.environ[name])
    return "", 1


def _abort_after_output() -> None:
    sys.stderr.flush()
    time.sleep(0.5)  # launchers drop the output that they have not yet forwarded
    abort_job()


def _end_all_ranks(show: Callable[..., object], *exception: object) -> None:
    """A user's script that fails on one rank would leave the others waiting for it."""
    show(*exception)
    if not hasattr(sys, "ps1") and not sys.flags.inspect:  # A prompt goes on after an error.
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        _abort_after_output()


@cache
def world() -> Communicator:
    """All ranks of the job; a single rank where there is no MPI library."""
    variable, copies = _launched_copies()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        sys.modules.pop("mpi4py", None)  # or ASE, which looks there, would try it again
        ranks, library = Communicator(), "no MPI library was found"
    else:
        ranks = Communicator(MPI.COMM_WORLD.Dup())
        library = f"mpi4py loaded {MPI.get_vendor()[0]}, which sees each as rank 0 of 1"
    if copies > 1 and ranks.size == 1:
        raise InputError(
            f"the launcher started {copies} copies ({variable}={copies}), but {library}. "
            "Use the mpiexec of that library or the right `srun --mpi=`; "
            "on a machine without MPI install the [mpich] extra and use the mpiexec it brings"
        )
    if ranks.size > 1:
        sys.excepthook = partial(_end_all_ranks, sys.excepthook)
    return ranks


@contextmanager
def all_ranks_or_none(ranks: Communicator) -> Iterator[None]:
    """Abort the job on an unforeseen exception, for which the other ranks would wait for ever."""
    try:
        with watching_neighbour(ranks):
            yield
    except TdksError:
        raise
    except BaseException:
        if ranks.size > 1:
            report = f"rank {ranks.rank} failed, ending all ranks\n{traceback.format_exc()}"
            print(report, file=sys.stderr)
            _abort_after_output()
        raise
