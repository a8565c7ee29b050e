"""Whole processes under signals, kills, full disks and wrong launchers."""

import json
import os
import random
import resource
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import WITHOUT_MPI, command, relative_error, spectrum, tdks_process, tiny, write_input

import parallel_tdks as tdks
from parallel_tdks.run.lock import lock

LONG = tiny(propagation={"duration": 9000})


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def log_of(folder):
    return (folder / "run.log").read_text() if (folder / "run.log").exists() else ""


def start(*arguments, ranks=1):
    return subprocess.Popen(
        command("-m", "parallel_tdks", "run", *arguments, ranks=ranks),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def family(pid):
    """A process that this test started, and all below it."""
    table = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid="], text=True)
    pairs, found = [tuple(map(int, line.split())) for line in table.splitlines()], [pid]
    for parent in found:
        found += [child for child, its_parent in pairs if its_parent == parent]
    return found


def is_free(folder):
    with suppress(tdks.InputError), lock(folder):
        return True
    return False


@pytest.mark.parametrize(
    ("settings", "table", "kills"),
    [
        (tiny(pulse={"duration": 9}), "time_series", 4),
        (spectrum([1, 2, 3, 4, 5], pulse={"energy": None, "duration": 0.9}), "force_spectrum", 4),
    ],
    ids=["pulse", "scan"],
)
@pytest.mark.slow
def test_killed_at_many_moments_and_resumed_on_other_ranks(tmp_path, settings, table, kills):
    """With a checkpoint at every step, most moments fall inside a write."""
    path, out, rng = write_input(tmp_path, settings), tmp_path / "out", random.Random(1)
    for kill in range(kills):
        word, seen = "checkpoint" if kill else "iteration", log_of(out)
        job = start(
            path, "--out", out, "--resume", "--checkpoint-every", "0.0001", ranks=1 + kill % 2
        )
        wait_until(lambda: job.poll() is not None or word in log_of(out)[len(seen) :])  # noqa: B023
        members = family(job.pid)
        time.sleep(rng.uniform(0, 0.25))
        for pid in reversed(members):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        assert job.wait() not in (1, 2)
        wait_until(lambda: is_free(out))
    assert tdks_process("run", path, "--out", out, "--resume", ranks=3).returncode == 0
    assert "resumed at step" in log_of(out)
    assert not list(out.rglob("*.partial"))

    saved, whole = (
        np.genfromtxt(out / f"{table}.csv", delimiter=",", names=True),
        tdks.run(settings),
    )
    for column in (saved.dtype.names[0], "force_y_aN"):
        assert relative_error(saved[column], whole.tables[table][column]) < 1e-6


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGUSR1, 2)])
def test_a_signal_stops_the_run_in_good_order(tmp_path, number, ranks):
    out = tmp_path / "out"
    job = start(write_input(tmp_path, LONG), "--out", out, ranks=ranks)
    try:
        wait_until((out / "ground_state.h5").exists)
        job.send_signal(number)
        assert job.wait(120) == 75
    finally:
        job.kill()
    assert (out / "checkpoints/pulse.h5").exists()
    assert json.loads((out / "summary.json").read_text())["status"] == "stopped"


@pytest.mark.slow
def test_walltime_stops_the_run_and_every_try_gets_further(tmp_path):
    path, out = write_input(tmp_path, LONG), tmp_path / "out"
    for _ in range(2):
        process = tdks_process("run", path, "--out", out, "--resume", "--walltime", "0:01")
        assert (process.returncode, "walltime" in process.stderr) == (75, True)
    assert "unfinished" in log_of(out) or "resumed at step" in log_of(out)


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint(tmp_path):
    out, longer = tmp_path / "out", tiny(propagation={"duration": 4.5})
    tdks.run(tiny(), out)
    checkpoint = (out / "checkpoints/pulse.h5").read_bytes()

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(checkpoint) // 2,) * 2)

    arguments = (
        "run",
        write_input(tmp_path, longer),
        "--out",
        out,
        "--resume",
        "--checkpoint-every",
        "0.001",
    )
    process = tdks_process(*arguments, env=WITHOUT_MPI, preexec_fn=limit_file_size)
    assert process.returncode == 1
    assert "could not be written" in process.stderr
    assert "Traceback" not in process.stderr
    assert (out / "checkpoints/pulse.h5").read_bytes() == checkpoint
    assert tdks.run(longer, out, resume=True).simulated_fs == pytest.approx(4.5)


def test_an_exception_on_one_rank_ends_all(tmp_path):
    script = Path(tmp_path / "script.py")
    script.write_text(
        "import parallel_tdks as tdks\n"
        "from parallel_tdks.real_time.propagation import SplitOperator\n"
        "from parallel_tdks.parallel.world import world\n"
        "if world().rank == 1:\n"
        "    SplitOperator.advance = lambda *_: 1 / 0\n"
        f"tdks.run({tiny()})\n"
    )
    process = subprocess.run(command(script, ranks=2), capture_output=True, text=True, timeout=120)
    assert process.returncode != 0
    assert "rank 1 failed" in process.stderr


def test_a_script_that_fails_on_one_rank_between_runs_ends_all(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from parallel_tdks.parallel.world import world\nworld().broadcast(1 / world().rank)\n"
    )
    process = subprocess.run(command(script, ranks=2), capture_output=True, text=True, timeout=120)
    assert process.returncode != 0
    assert "ZeroDivisionError" in process.stderr


def test_bad_input_on_many_ranks_is_one_message(tmp_path):
    process = tdks_process(
        "run", write_input(tmp_path, tiny(gird={})), "--out", tmp_path / "out", ranks=2
    )
    assert (process.returncode, len(process.stderr.splitlines())) == (2, 1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("env", "ranks"),
    [({"OMPI_COMM_WORLD_SIZE": "4"}, 1), ({"SLURM_STEP_NUM_TASKS": "8"}, 1), (WITHOUT_MPI, 2)],
)
def test_a_launcher_of_another_mpi_is_refused(tmp_path, env, ranks):
    process = tdks_process(
        "run", write_input(tmp_path, tiny()), "--out", tmp_path / "out", env=env, ranks=ranks
    )
    assert (process.returncode, "the launcher started" in process.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
