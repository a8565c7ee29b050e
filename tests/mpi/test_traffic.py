"""The model behind `tdks check --ranks` against the messages that a step really sends."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from support import on_nodes, planned_run, tiny

from parallel_tdks.cost.layouts import possible_layouts
from parallel_tdks.cost.transfers import Transfers
from parallel_tdks.drivers.evolution import Evolution
from parallel_tdks.drivers.jobs import Job
from parallel_tdks.grid.folded.orbitals import Orbitals
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.kohn_sham.states import GroundState, Levels
from parallel_tdks.parallel.communicator import traffic
from parallel_tdks.parallel.layout import Team
from parallel_tdks.parallel.world import world
from parallel_tdks.planning.work.layout import workload
from parallel_tdks.real_time.propagation import SplitOperator
from parallel_tdks.run.session import Session


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("ranks_per_node", "system"),
    [(1, {"functional": "pbe", "spin": 2}), *((n, {}) for n in range(2, world().size + 1))],
)
def test_counted_messages_equal_the_model(ranks_per_node, system):
    ranks = on_nodes(ranks_per_node)
    settings = tiny(
        system={"jellium": None, "structure": ""} | system,
        grid={"box": [37 * 0.4, 9, 10], "spacing": 0.4},
        propagation={"method": "verlet", "time_step": 0.003},
    )
    run = ranks.on_root(lambda: planned_run(settings, Atoms("C13", [[x, 0, 0] for x in range(13)])))
    work = workload(run.setup, run.driver.work.stepping, run.driver.work.jobs)
    work = replace(work, ranks_per_node=ranks_per_node)
    for layout in possible_layouts(work, ranks.size):
        if layout.ensembles > 1:
            continue
        h = Hamiltonian(run.setup.model, Team(ranks, layout))
        spins = np.repeat([0, 1], work.channels) if system else None
        levels = Levels(*np.ones((2, work.orbitals)), 0, 0, 0, 0, 0, True, 0, spins)
        orbitals = [Orbitals.zeros(h.folded(0), np.zeros(n, int), float) for n in work.channels]
        ground = GroundState(levels, orbitals, np.zeros((work.spins, *h.grid.shape)))
        propagator, counts = SplitOperator(h, ground, run.driver.work.stepping), []
        for steps in (1, 2):
            job = Job("count", steps, run.driver.work.jobs[0].beams)
            evolution = Evolution(job, propagator, Session(ranks))
            traffic.clear()
            evolution.start()
            evolution.run()
            counts.append((traffic.messages.copy(), traffic.bytes.copy()))
        predicted = Transfers(work, layout, h.grid.ranks.rank).traffic()
        assert counts[1][0] - counts[0][0] == +predicted.messages
        assert counts[1][1] - counts[0][1] == +predicted.bytes
