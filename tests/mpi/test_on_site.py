"""Ranks share the atoms whose projectors are built on the grid."""

import pytest
from ase.build import molecule
from support import hamiltonian

from parallel_tdks.kohn_sham.ground_state import Convergence
from parallel_tdks.kohn_sham.stability import solve_ground_state
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.world import world

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("key", ["slabs", "orbital_groups"])
def test_levels_equal_those_of_one_rank(key):
    grid = {"projectors": "on-site", "spacing": 0.3, "vacuum": 2.5}
    settings = {"task": "ground-state", "system": {"structure": "the Atoms object"}, "grid": grid}
    water = molecule("H2O")
    water.euler_rotate(20, 50, 70)
    shared, alone = (
        solve_ground_state(hamiltonian(settings, water, team), Convergence()).levels.energies
        for team in (Team(world(), Layout(**{key: world().size})), None)
    )
    assert shared == pytest.approx(alone, abs=1e-7)
