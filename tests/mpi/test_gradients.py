"""A GGA needs planes beyond a rank's own, and those may come from several ranks."""

import numpy as np
import pytest
from support import relative_error, serial_team

from parallel_tdks.grid.box import Box
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.kohn_sham.systems import JelliumSphere, Model
from parallel_tdks.kohn_sham.terms import TERMS
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.world import world

RANKS = world().size


@pytest.mark.mpi
@pytest.mark.parametrize(("functional", "spins"), [("pbe", 1), ("pbe", 2), ("lb94", 2)])
@pytest.mark.parametrize(("planes", "layout"), [(19, Layout(RANKS)), (8, Layout(1, RANKS))])
def test_potential_and_response_equal_those_of_one_rank(planes, layout, functional, spins):
    model = Model(JelliumSphere(8, 3, 0.5), 8, Box((planes, 11, 13), 0.8), functional, terms=TERMS)
    density, change = np.random.default_rng(0).uniform(0.01, 0.02, (2, spins, *model.box.shape))

    def fields(team):
        h = Hamiltonian(model, team)
        own = density[:, h.grid.planes]
        return [h.potential(own), h.response(own)(change[:, h.grid.planes])]

    ours, whole = fields(Team(world(), layout)), fields(serial_team())
    for part, reference in zip(ours, whole, strict=True):
        assert relative_error(np.concatenate(world().all_gather(part), axis=1), reference) < 1e-9
