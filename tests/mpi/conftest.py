import shutil
import tempfile
from pathlib import Path

import pytest

from parallel_tdks.parallel.world import world


@pytest.fixture
def shared_folder():
    """One temporary folder for all ranks."""
    folder = Path(world().on_root(tempfile.mkdtemp))
    yield folder
    world().gather(None)  # Other ranks may still read it.
    world().on_root(lambda: shutil.rmtree(folder))


def pytest_itemcollected(item):
    """Even rank counts cover every layout. Odd ones add uneven shares and an unpaired group."""
    if world().size % 2 and item.originalname not in ("test_force", "test_any_placement_on_nodes"):
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    """A failure on one rank would leave the others waiting."""
    report = (yield).get_result()
    if report.failed and world().size > 1:
        print(report.longreprtext, flush=True)
        world().mpi.Abort(1)
