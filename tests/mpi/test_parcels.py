"""Slabs against one rank, whether their neighbours share a node with them or not."""

import shutil
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support import on_nodes, random_functions, relative_error, serial_team

from parallel_tdks.grid.box import Box
from parallel_tdks.grid.grid import Grid
from parallel_tdks.grid.operator import Operator, PhaseAndDensity
from parallel_tdks.grid.orbitals import OrbitalSpace
from parallel_tdks.grid.projectors import Site
from parallel_tdks.parallel.communicator import traffic
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.shared_memory import shared_zeros
from parallel_tdks.parallel.world import world
from parallel_tdks.real_time.propagators import PROPAGATORS

pytestmark = pytest.mark.mpi

RANKS, ORBITALS = world().size, 5
BOX = Box((7 * RANKS + 2, 9, 10), 0.5)


def slabs_on_nodes(ranks_per_node):
    return Team(on_nodes(ranks_per_node), Layout(slabs=RANKS))


def two_steps(team, radius, method="verlet", before_step=lambda: None):
    space = OrbitalSpace(Grid(BOX, team))
    space.batch = 2  # so that a pair of batches is followed by a lone, short one

    def shapes(offsets):
        return np.cos(offsets.T)

    positions = [np.array([x, 0.2, -0.1]) for x in BOX.axis(0)[::3] + 0.1]
    operator = Operator(space, [Site(at, radius, np.array([1, -2, 3]), shapes) for at in positions])
    potential, angle = random_functions(space, np.array([98, 99]))
    operator.set_potential(space.interior(potential))
    parts = [random_functions(space, np.arange(ORBITALS) + n) for n in (0, ORBITALS)]
    around = PhaseAndDensity(0.1 * angle, np.full(ORBITALS, 2.0), space.zeros())
    for _ in range(2):
        before_step()
        operator.run(PROPAGATORS[method].recipe(0.02), parts, np.linspace(-1, 0, ORBITALS), around)
    return space.planes, space.interior(np.concatenate([*parts, around.density[None]]))


@pytest.mark.parametrize("method", ["verlet", "taylor"])
@pytest.mark.parametrize("radius", [1.7, 2.6], ids=["atoms on two slabs", "atoms on three"])
@pytest.mark.parametrize("ranks_per_node", [1, 2, 3, 4])
def test_any_placement_on_nodes(ranks_per_node, radius, method):
    traffic.clear()
    planes, ours = two_steps(slabs_on_nodes(ranks_per_node), radius, method)
    assert bool(traffic.messages["projectors"]) == (RANKS > 2 and radius > 2)
    assert relative_error(ours, two_steps(serial_team(), radius, method)[1][:, planes]) < 1e-13


def test_a_very_late_neighbour():
    def dawdle():
        time.sleep(0.2 * (world().rank % 2))

    planes, ours = two_steps(slabs_on_nodes(RANKS), 1.7, before_step=dawdle)
    assert relative_error(ours, two_steps(serial_team(), 1.7)[1][:, planes]) < 1e-13


def test_a_container_with_little_shared_memory(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    team = slabs_on_nodes(RANKS)
    assert shared_zeros(team.slabs, 100) == []
    planes, ours = two_steps(team, 1.7)
    assert relative_error(ours, two_steps(serial_team(), 1.7)[1][:, planes]) < 1e-13
