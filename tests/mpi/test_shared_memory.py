import errno
import os
from pathlib import Path

import pytest

from parallel_tdks.parallel import shared_memory
from parallel_tdks.parallel.shared_memory import FOLDER, shared_zeros
from parallel_tdks.parallel.world import world

pytestmark = [
    pytest.mark.mpi(min_size=2),
    pytest.mark.skipif(not Path(FOLDER).is_dir(), reason="this system has no files in memory"),
]


def test_every_rank_sees_what_another_writes():
    ranks = world()
    arrays = shared_zeros(ranks, 3 * ranks.rank)
    arrays[ranks.rank] += ranks.rank
    ranks.mpi.Barrier()
    assert [list(array) for array in arrays] == [[n] * 3 * n for n in range(ranks.size)]


def test_nothing_is_left_behind(monkeypatch, shared_folder):
    monkeypatch.setattr(shared_memory, "FOLDER", shared_folder)
    arrays = shared_zeros(world(), 10)
    world().mpi.Barrier()
    assert not list(shared_folder.iterdir())
    assert str(shared_folder) in Path("/proc/self/maps").read_text()
    del arrays
    assert str(shared_folder) not in Path("/proc/self/maps").read_text()
    world().mpi.Barrier()


def fail(*arguments):
    raise OSError(errno.ENOSPC, "")


@pytest.mark.parametrize(
    "fault",
    [(shared_memory, "FOLDER", "/no/such"), (os, "posix_fallocate", fail), (Path, "open", fail)],
    ids=["no folder", "full", "hidden"],
)
def test_if_one_rank_cannot_share_none_does(fault, monkeypatch):
    with monkeypatch.context() as patch:
        if world().rank == 1:
            patch.setattr(*fault)
        assert shared_zeros(world(), 10) == []
