import pytest
from hypothesis import settings

from parallel_tdks.parallel.machine import one_blas_thread
from parallel_tdks.run import output

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _single_threaded():
    with one_blas_thread():
        yield


@pytest.fixture
def tmp_path(tmp_path_factory):
    """A folder without neighbours, whose ground states a run would reuse."""
    folder = tmp_path_factory.mktemp("test") / "folder"
    folder.mkdir()
    return folder


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than the small runs themselves."""
    monkeypatch.setattr(output, "_figures", lambda *_: {})
