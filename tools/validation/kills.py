"""Runs of every grid task, killed at random moments and resumed on other ranks."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from parallel_tdks.parallel.world import world

from .common import RUNS, Row, below, near

_KILLS, _OF_ONE_RUN = 200, 7
_SPHERE = """system = { jellium = { electrons = 5, radius = 3, surface_width = 0.4 }, spin = 3 }
grid = { box = [17, 16, 16], spacing = 1.0 }
"""
_DIPOLE = 'source = { kind = "dipole", position = [0, 9, 0], moment = [0.01, 0, 0], width = 1 }\n'
_CHAIN = 'system.structure = "../chain.xyz"\ngrid = { spacing = 0.4, vacuum = 2.6 }\n'
_XYZ = "4\n\nH -1.4 0.2 0\nH -0.6 0 0\nH 0.6 0 0\nH 1.4 0.2 0\n"
_RESPONSE = 'spectrum = { method = "response", energies = [1, 2, 3], damping = 0.05 }\n'
# Each with what is compared, and how closely its method fixes that.
_TASKS = {
    "ground-state": (_CHAIN, "total_energy_eV", 1e-8),
    "pulse": (f"{_SPHERE}{_DIPOLE}pulse = {{ energy = 2, duration = 2 }}", "mean_force_aN", 1e-5),
    "absorption": (
        f"{_SPHERE}propagation.duration = 0.6\nspectrum.method = 'kick'",
        "polarizability_A3",
        1e-5,
    ),
    "force-spectrum": (_SPHERE + _DIPOLE + _RESPONSE, "mean_force_aN", 5e-3),
    "force-map": (
        f"{_SPHERE}{_DIPOLE}spectrum.energies = 1\nscan.x = [0, 3]",
        "largest_force_aN",
        5e-3,
    ),
    "excitations": (f"{_CHAIN}excitations.states = 2", "energies_eV", 1e-4),
    "relax": (f"{_CHAIN}relax = {{ fixed = [1, 2], max_force = 0.002 }}", "total_energy_eV", 1e-5),
    "vibrations": (f"{_CHAIN}vibrations.raman = false", "frequencies_per_cm", 1e-3),
}
_LAYOUTS = [(1, ""), (2, "slabs = 2"), (2, "orbital_groups = 2"), (2, "ensembles = 2")]
_MAIN = """import sys
from parallel_tdks.cli import main
from parallel_tdks.run import output
output._figures = lambda *_: {}  # they take longer than these runs
sys.exit(main())"""


def _start(task: str, folder: Path, ranks: int, layout: str) -> subprocess.Popen[bytes]:
    folder.mkdir(parents=True, exist_ok=True)
    text = f'task = "{task}"\nground_state.reuse = false\n{_TASKS[task][0]}\n[parallel]\n{layout}'
    (folder / "input.toml").write_text(text)
    launcher = (
        [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks > 1 else []
    )
    arguments = ["run", "input.toml", "--out", "out", "--resume", "--checkpoint-every", "0.02"]
    outside = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "HYDRA", "MPI_"))}
    with (folder / "errors").open("a") as errors:
        return subprocess.Popen(
            [*launcher, sys.executable, "-c", _MAIN, *arguments],
            cwd=folder,
            env=outside,
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )


def _kill(job: subprocess.Popen[bytes]) -> None:
    """It, and all below it."""
    table = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid="], text=True)
    pairs, family = [[*map(int, line.split())] for line in table.splitlines()], [job.pid]
    for parent in family:
        family += [child for child, its_parent in pairs if its_parent == parent]
    for pid in reversed(family):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    job.wait()
    time.sleep(0.1)


def _until_it_logs(job: subprocess.Popen[bytes], log: Path) -> None:
    def size() -> int:
        return log.stat().st_size if log.exists() else 0

    before = size()
    while job.poll() is None and size() == before:
        time.sleep(0.005)


def _answer(task: str, folder: Path) -> np.ndarray:
    return np.array(json.loads((folder / "out/summary.json").read_text())[_TASKS[task][1]])


def _kill_all() -> list[Row]:
    rng, top = random.Random(0), RUNS.resolve() / "kills"
    shutil.rmtree(top, ignore_errors=True)
    top.mkdir(parents=True)
    (top / "chain.xyz").write_text(_XYZ)
    seconds, errors, kills, failures = {}, dict.fromkeys(_TASKS, 0.0), 0, 0
    for task in _TASKS:
        _until_it_logs(job := _start(task, top / task, *_LAYOUTS[0]), top / task / "out/run.log")
        began = time.monotonic()
        job.wait()
        seconds[task] = time.monotonic() - began
    for number in range(10 * _KILLS):
        task, folder = [*_TASKS][number % len(_TASKS)], top / f"run{number}"
        for turn in range(_OF_ONE_RUN + 1):
            job = _start(task, folder, *rng.choice(_LAYOUTS))
            if turn < _OF_ONE_RUN and kills < _KILLS:
                _until_it_logs(job, folder / "out/run.log")
                time.sleep(rng.uniform(0, 0.4 * seconds[task]))
                if job.poll() is None:
                    _kill(job)
                    kills += 1
                    continue
            break
        if job.wait():
            failures += 1
        else:
            ours, whole = _answer(task, folder), _answer(task, top / task)
            errors[task] = max(errors[task], np.abs(ours - whole).max() / np.abs(whole).max())
        if kills == _KILLS:
            break
    return [
        near(
            f"runs that did not finish, after {kills} kills in {number + 1} folders", failures, 0, 0
        ),
        *(
            below(f"{task}: against a run that was not killed", errors[task], _TASKS[task][2])
            for task in _TASKS
        ),
    ]


def kills() -> Iterator[Row]:
    yield from world().on_root(_kill_all)
