"""Two ranks against one, in short turns within one job.

The cores of a shared machine change their speed within seconds, so separate runs cannot be
compared to 10%. As a script: mpiexec -n 2 python -m benchmarks.speed_up INPUT_AS_JSON STEPS
"""

import json
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from parallel_tdks.drivers.evolution import Evolution
from parallel_tdks.drivers.grid_run import GridRun
from parallel_tdks.drivers.ground import obtain_ground_state
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.machine import one_blas_thread
from parallel_tdks.parallel.world import world
from parallel_tdks.real_time.propagation import SplitOperator
from parallel_tdks.run.plan import Context
from parallel_tdks.run.planning import Request, make_plan
from parallel_tdks.run.session import Session

ROUNDS = 30


def _stepper(run: GridRun, team: Team, steps: int) -> Callable[[], float]:
    """A function that takes `steps` further whole steps, and gives the seconds for each."""
    hamiltonian, session = Hamiltonian(run.setup.model, team), Session(team.ensemble)
    ground, _ = obtain_ground_state(run.ground, hamiltonian, session)
    job = replace(run.driver.work.jobs[0], steps=steps, energy_every=0)
    propagator = SplitOperator(hamiltonian, ground, run.driver.work.stepping)
    evolution = Evolution(job, propagator, session)

    def take_steps() -> float:
        propagator.step, before = 0, evolution.record.seconds
        return (evolution.run().seconds - before) / steps

    return take_steps


def _meet(ranks: Communicator) -> None:
    ranks.rest_until_all_arrive()
    ranks.mpi.Barrier()  # so that both start a turn awake


def measure(settings: dict[str, object], steps: int) -> dict[str, list[float]]:
    """Seconds per step in each round. The lone rank is rank 0 and rank 1 in turn."""
    ranks = world()
    run = ranks.on_root(
        lambda: make_plan(Request(settings), Context(Path(), 1, 1e11)).execute.__self__
    )
    alone = _stepper(run, Team(Communicator(), Layout()), steps)
    steppers = {
        "1 rank": alone,
        "2 groups": _stepper(run, Team(ranks, Layout(orbital_groups=2)), steps),
        "2 slabs": _stepper(run, Team(ranks, Layout(slabs=2)), steps),
        "2 copies": alone,
    }
    seconds = np.zeros((len(steppers), ROUNDS))
    for turn in range(ROUNDS):
        for row, (name, take_steps) in zip(seconds, steppers.items(), strict=True):
            _meet(ranks)
            row[turn] = take_steps() if name != "1 rank" or turn % 2 == ranks.rank else 0
    return dict(zip(steppers, np.max(ranks.all_gather(seconds), axis=0).tolist(), strict=True))


if __name__ == "__main__":
    with one_blas_thread():
        measured = measure(json.loads(sys.argv[1]), int(sys.argv[2]))
    if world().is_root:
        print(json.dumps(measured))
