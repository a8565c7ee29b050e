"""Orbital groups that help each other, against groups that cannot share memory."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from support import on_nodes, planned_run, tiny, whole_orbitals

from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.kohn_sham.states import GroundState, Levels
from parallel_tdks.light.profiles import Profile
from parallel_tdks.parallel import shared_memory
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.world import world
from parallel_tdks.real_time.propagation import SplitOperator
from parallel_tdks.real_time.propagators import PROPAGATORS
from parallel_tdks.real_time.step_fields import StepFields
from parallel_tdks.real_time.steppers import Stepping

pytestmark = [
    pytest.mark.mpi(min_size=2),
    pytest.mark.skipif(not Path(shared_memory.FOLDER).is_dir(), reason="no shared memory"),
]

RANKS = world().size


def groups_on_nodes(ranks_per_node):
    return Team(on_nodes(ranks_per_node), Layout(orbital_groups=RANKS))


@cache
def two_atoms():
    settings = tiny(
        system={"jellium": None, "structure": ""},
        grid={"box": [11, 10, 10], "spacing": 0.4},
        propagation={"method": "verlet", "time_step": 0.003},
    )
    atoms = Atoms("C2", [[0, 0, 0], [1.2, 0.1, 0]])
    return world().on_root(lambda: planned_run(settings, atoms).setup.model)


class Steps:
    """Arbitrary orbitals near two atoms, in the potential of their own last density."""

    def __init__(self, team, method, count):
        hamiltonian = Hamiltonian(two_atoms(), team)
        noise = np.random.default_rng(0).random((count, *hamiltonian.grid.box.shape)) - 0.5
        orbitals = whole_orbitals(hamiltonian, 0.01 * noise)
        levels = Levels(-np.linspace(0, 1, count), np.linspace(2, 1, count), 0, 0, 0, 0, 0, True, 0)
        ground = GroundState(levels, [orbitals], np.zeros((1, *hamiltonian.grid.shape)))
        self.propagator = SplitOperator(hamiltonian, ground, Stepping(0.1, PROPAGATORS[method]))
        self.orbitals, grid = self.propagator.steppers[0].orbitals, hamiltonian.grid
        light = np.cos([k * grid.distance_from(np.ones(3)) for k in range(1, 5)])
        self.fields = StepFields(self.propagator, [Profile(light[0], light[1:])], True)

    def take(self):
        row, _ = self.fields.update(self.propagator.step, np.array([0.01]), np.zeros(0))
        self.propagator.advance()
        return row, *self.orbitals.parts


def helped_and_unhelped(monkeypatch, method, count, ranks_per_node=RANKS):
    helped = Steps(groups_on_nodes(ranks_per_node), method, count)
    monkeypatch.setattr(shared_memory, "FOLDER", "/no/such")
    unhelped = Steps(groups_on_nodes(ranks_per_node), method, count)
    assert not unhelped.orbitals._desks
    return helped, unhelped


@pytest.mark.skipif(RANKS != 2, reason="partners must run at the same time")
@pytest.mark.parametrize("method", ["verlet", "taylor"])
def test_whole_and_half_done_orbitals_come_back_the_same_to_the_bit(method, monkeypatch):
    helped, unhelped = helped_and_unhelped(monkeypatch, method, 9)
    turns, seen = PROPAGATORS[method].sweeps + 1, np.zeros(2)
    for _ in range(3000):
        assert all(map(np.array_equal, helped.take(), unhelped.take()))
        given = helped.orbitals.turns_given[0]
        seen += world().sum(np.array([given // turns, given % turns], dtype=float))
        if seen.all():
            break
    assert seen.all()


@pytest.mark.parametrize("count", [1, 3 * RANKS + 1], ids=["idle groups", "uneven groups"])
@pytest.mark.parametrize("ranks_per_node", range(2, RANKS + 1))
def test_any_placement_on_nodes(ranks_per_node, count, monkeypatch):
    helped, unhelped = helped_and_unhelped(monkeypatch, "verlet", count, ranks_per_node)
    assert helped.orbitals._desks or world().rank > 1
    for _ in range(4):  # MPI adds up more than two densities in its own order
        pairs = zip(helped.take(), unhelped.take(), strict=True)
        assert all(np.allclose(*pair, rtol=1e-10, atol=1e-13) for pair in pairs)
