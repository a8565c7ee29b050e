"""Ranks on several nodes, which the communicator is merely told of."""

import errno
from contextlib import suppress

import numpy as np
import pytest
from support import on_nodes, random_functions, relative_error, tiny

import parallel_tdks as tdks
from parallel_tdks.drivers.files.orbitals import reading_orbitals, save_sets
from parallel_tdks.grid.box import Box
from parallel_tdks.grid.folded import rayleigh_ritz
from parallel_tdks.grid.grid import Grid
from parallel_tdks.grid.orbitals import OrbitalSpace
from parallel_tdks.kohn_sham.systems import Model
from parallel_tdks.parallel import communicator
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.world import world
from parallel_tdks.run import atomic
from parallel_tdks.run.file_sets import adopt, is_whole
from parallel_tdks.run.planning import Request
from parallel_tdks.run.runner import Options, run_request

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.usefixtures("no_figures")]
RANKS, BOX = world().size, Box((19, 8, 9), 1.0)
LAYOUTS = [Layout(slabs, RANKS // slabs) for slabs in range(1, 5) if RANKS % slabs == 0]
HALF = (RANKS + 1) // 2


def test_slabs_stay_within_a_node_however_the_ranks_were_dealt():
    if RANKS % 2 == 0:
        team = Team(on_nodes(HALF, in_turn=True), Layout(HALF, 2))
        assert (len(set(team.slabs.nodes)), len(set(team.groups.nodes))) == (1, 2)
    assert Team(on_nodes(HALF, in_turn=True), Layout(RANKS)).ensemble.nodes[0] == 0


def save(path, ranks, layout, offset=0):
    space = OrbitalSpace(Grid(BOX, Team(ranks, layout)))
    block = space.interior(random_functions(space, space.mine(5) + offset))
    save_sets(path, "test", space, lambda file: None, on_slabs={"five": (block, 5)})


def is_read_back(path, layout):
    space = OrbitalSpace(Grid(BOX, Team(world(), layout)))
    expected = space.interior(random_functions(space, space.mine(5)))
    with reading_orbitals(path, "test", space) as reader:
        reader.fill("five", found := np.empty(expected.shape))
    return all(world().all_gather(np.array_equal(found, expected)))


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_each_node_writes_one_file_and_any_layout_reads_them(layout, shared_folder):
    for offset in (7, 0):
        save(path := shared_folder / "set.h5", on_nodes(HALF, in_turn=True), layout, offset)
    assert len([*shared_folder.iterdir()]) == 2
    world().meet()
    world().on_root(lambda: adopt(path, shared_folder / "copy/set.h5"))
    assert all(is_read_back(shared_folder / "copy/set.h5", other) for other in LAYOUTS)
    world().on_root(lambda: next(shared_folder.glob("*.part")).unlink())
    assert not is_whole(path)
    world().meet()


@pytest.mark.parametrize("full", [0, HALF], ids=["the root's", "another node's"])
def test_a_full_disk_leaves_the_last_set(full, shared_folder, monkeypatch):
    save(path := shared_folder / "set.h5", on_nodes(HALF), LAYOUTS[0])
    before = world().on_root(lambda: sorted(shared_folder.iterdir()))
    if world().rank == full:
        monkeypatch.setattr(atomic._DeferringFile, "failure", OSError(errno.ENOSPC, "No space"))
    with pytest.raises(tdks.ComputationError, match="No space"):
        save(path, on_nodes(HALF), LAYOUTS[0], offset=7)
    assert sorted(shared_folder.iterdir()) == before
    assert is_read_back(path, LAYOUTS[-1])


class Watched:
    """An MPI communicator that notes its longest message."""

    longest = 0

    def __init__(self, mpi):
        self._mpi = mpi

    def __getattr__(self, name):
        if not callable(found := getattr(self._mpi, name)):
            return found

        def call(*arguments):
            for own in (own[0] if isinstance(own, list) and own else own for own in arguments):
                with suppress(TypeError):  # all that is no buffer
                    Watched.longest = max(Watched.longest, memoryview(own).nbytes)
            return Watched(found(*arguments)) if name == "Split" else found(*arguments)

        return call


@pytest.mark.parametrize("ranks_per_node", sorted({1, HALF, RANKS}))
def test_a_run_with_short_messages(ranks_per_node, shared_folder, monkeypatch):
    settings = tiny(pulse={"duration": 0.3}, output={"snapshots": [0.2]})
    serial = world().on_root(lambda: run_request(Request(settings), Options(), Communicator()))
    monkeypatch.setattr(communicator, "LONGEST_MESSAGE", 12_000)
    monkeypatch.setattr(Watched, "longest", 0)
    ranks = Communicator(Watched(world().mpi.Dup()), on_nodes(ranks_per_node).nodes)
    for duration in (0.15, 0.3):
        more = {
            "propagation": {"method": "verlet", "time_step": 0.015, "duration": duration},
            "parallel": {"slabs": 1},
        }
        more["output"] = {"snapshots": ([0.2] if duration > 0.2 else [])}
        result = run_request(Request(settings | more), Options(shared_folder, resume=True), ranks)
    assert 4000 < world().max(Watched.longest) <= 12_000
    assert result.eigenvalues_eV == pytest.approx(serial.eigenvalues_eV, abs=2e-7)  # each has 1e-7
    assert relative_error(result.mean_force_aN, serial.mean_force_aN) < 1e-6
    for name, field in result.fields.items():
        # Each run has its own error of 1e-11 in the orbitals, which beats against this weak pulse.
        assert relative_error(field, serial.fields[name]) < 1e-5


@pytest.mark.parametrize("key", ["slabs", "orbital_groups"])
def test_a_subspace_so_large_that_the_ranks_share_its_matrices(key, monkeypatch):
    settings = tiny(task="ground-state")
    serial = world().on_root(lambda: run_request(Request(settings), Options(), Communicator()))
    monkeypatch.setattr(rayleigh_ritz, "LEAST_COLUMNS", 3)
    monkeypatch.setattr(Model, "mirrors", 0)
    result = tdks.run(settings | {"parallel": {key: RANKS}})
    assert result.eigenvalues_eV == pytest.approx(serial.eigenvalues_eV, abs=1e-7)
