"""What a real cluster does differently: its nodes, launchers, disks and locks."""

import json
import os
import signal
import subprocess
import sys
import threading

import pytest
from support import ROOT, absorption, command, spectrum, tiny, write_input

import parallel_tdks as tdks
from parallel_tdks.cli import main
from parallel_tdks.kernels.library import supported_variants
from parallel_tdks.parallel import world as world_module
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.run import disk_speed, lock
from parallel_tdks.stopping import StopRequest

pytestmark = pytest.mark.usefixtures("no_figures")
GROUND = tiny(task="ground-state", pulse=None, source=None, propagation=None, output=None)
LARGE = absorption(
    system={"jellium": {"electrons": 2018, "radius": 26.3}},
    grid={"spacing": 0.14, "box": 110},
    propagation=None,
    spectrum={"axes": "x"},
)


def check(tmp_path, capsys, settings, flags):
    status = main(["check", str(write_input(tmp_path, settings)), *flags.split()])
    return status, "".join(capsys.readouterr())


def test_check_knows_the_nodes(tmp_path, capsys):
    status, text = check(tmp_path, capsys, LARGE, "--ranks 2048")
    assert (status, "few nodes have" in text, "not given" in text) == (0, True, True)
    status, text = check(
        tmp_path, capsys, LARGE, "--ranks 256 --ranks-per-node 128 --node-memory 256GB"
    )
    assert (status, "each has 2 GB; use more nodes (" in text) == (2, True)
    size = text.split("nodes (")[1].split()[0]
    status, text = check(
        tmp_path, capsys, LARGE, f"--ranks {size} --ranks-per-node 128 --node-memory 256g"
    )
    assert (status, "predicted" in text) == (0, True)


def test_idle_ranks_are_counted(tmp_path, capsys):
    text = check(
        tmp_path, capsys, tiny(grid={"spacing": 0.5, "box": 24}, propagation=None), "--ranks 512"
    )[1]
    assert "ranks hold no orbital; at most 48 can (4 groups × 12 slabs)" in text


def test_the_walltime_goes_by_the_measured_speed(tmp_path):
    stop = StopRequest(4 * 3600)
    assert not stop.reason(1e12)
    disk_speed.measure_disk(stop, 1e8, tmp_path, Communicator())
    assert [*tmp_path.iterdir()] == []
    assert (stop.reason(3600 * stop.write_speed), bool(stop.reason(7200 * stop.write_speed))) == (
        "",
        True,
    )
    with pytest.raises(tdks.InputError, match=r"--walltime: a checkpoint of 1e\+07 GB"):
        disk_speed.measure_disk(stop, 1e16, tmp_path, Communicator())


@pytest.mark.parametrize(
    ("task", "copies"), [("1", 1), (str(os.getpid()), 4)], ids=["its shell", "itself"]
)
def test_srun_with_a_terminal(task, copies, monkeypatch):
    for name in world_module._SIZE_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    for name, value in {
        "STEP_NUM_TASKS": "4",
        "PROCID": "0",
        "PTY_PORT": "1",
        "TASK_PID": task,
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert world_module._launched_copies()[1] == copies


@pytest.mark.parametrize("is_alive", [True, False])
def test_a_lock_that_holds_within_a_node_alone(is_alive, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.04)
    monkeypatch.setattr(lock, "SILENCE", 30 if is_alive else 0.1)
    (tmp_path / lock.LOCK).touch()
    (owner := tmp_path / lock.OWNER).write_text("far-away abc 1")
    if is_alive:
        threading.Timer(1.5, owner.write_text, ["far-away abc 2"]).start()
        with pytest.raises(tdks.InputError, match="another job, on far-away"), lock.lock(tmp_path):
            pass
    else:
        assert (tdks.run(GROUND, tmp_path).status, owner.exists()) == ("done", False)


def test_ranks_with_different_kernels_agree_on_one(tmp_path):
    uneven = GROUND | {"grid": {"box": 25, "spacing": 1.0}, "parallel": {"slabs": 2}}
    script = f"import parallel_tdks as tdks; print(tdks.run({uneven}).status)"
    first, second = (
        ["-n", "1", "-env", "TDKS_KERNEL", name, sys.executable, "-c", script]
        for name in (supported_variants()[0], "portable")
    )
    printed = subprocess.check_output(
        [command(ranks=2)[0], *first, ":", *second], text=True, timeout=120
    )
    assert printed.count("done") == 2


def test_a_rank_that_dies_ends_the_job_although_the_launcher_waits(tmp_path):
    script = (
        "import os, parallel_tdks as tdks\n"
        "from parallel_tdks.real_time.propagation import SplitOperator\n"
        "from parallel_tdks.parallel import watchdog, world\n"
        "watchdog._GRACE = watchdog._PAUSE = 0.2\n"
        "if world.world().rank == 1:\n"
        "    SplitOperator.advance = lambda *_: os.kill(os.getpid(), 9)\n"
        f"tdks.run({tiny(parallel={'slabs': 2})})\n"
    )
    # Each rank's shell outlives it, so the launcher learns nothing.
    launch = [
        *command(ranks=2)[:3],
        "bash",
        "-c",
        '"$@"; sleep 60',
        "rank",
        sys.executable,
        "-c",
        script,
    ]
    process = subprocess.run(launch, capture_output=True, text=True, timeout=50)
    assert (process.returncode != 0, "rank 1 has died" in process.stderr) == (True, True)


def template(name, folder, *arguments, tdks_does='echo "$@" >>calls', **env):
    """With stand-ins for SLURM's commands, and for tdks."""
    stand_ins = {
        "srun": 'exec "$@"',
        "squeue": 'echo "$LEFT"',
        "scontrol": 'echo "$@" >>calls',
        "tdks": tdks_does,
    }
    for stub, text in stand_ins.items():
        (folder / stub).write_text(f"#!/bin/bash\n{text}\n")
        (folder / stub).chmod(0o755)
    env |= {"PATH": f"{folder}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    return subprocess.Popen(["bash", ROOT / f"jobs/{name}.slurm", *arguments], cwd=folder, env=env)


@pytest.mark.parametrize(
    ("left", "flag"), [("UNLIMITED", ""), ("NOT_SET", ""), ("3:59:58", "--walltime 3:59:58 ")]
)
def test_requeue_with_and_without_a_limit(left, flag, tmp_path):
    assert template("requeue", tmp_path, "a $b.toml", "o//", LEFT=left).wait() == 0
    assert (tmp_path / "calls").read_text() == f"run --out=o --resume {flag}-- a $b.toml\n"


@pytest.mark.parametrize("fresh", [True, False])
def test_requeue_sees_a_stop_behind_a_killed_rank(fresh, tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"status": "stopped"}))
    does = ("echo >>summary.json; " if fresh else "") + "exit 137"
    assert template("requeue", tmp_path, "a", ".", tdks_does=does, LEFT="9").wait() == (
        75 if fresh else 137
    )
    assert (tmp_path / "calls").exists() == fresh


def test_a_template_passes_the_warning_signal_on(tmp_path):
    os.mkfifo(tmp_path / "ready")
    does = "trap 'exit 75' USR1; sleep 0.2; echo $SLURM_KILL_BAD_EXIT >ready\n"
    does += "for n in {1..400}; do sleep 0.05; done"
    job = template("single", tmp_path, "a", "o", tdks_does=does)
    assert (tmp_path / "ready").read_text() == "1\n"
    job.send_signal(signal.SIGUSR1)
    assert job.wait(20) == 75


def test_the_templates_can_be_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (main(["jobs"]), main(["jobs", "Single.slurm"]), main(["jobs", "nothing"])) == (0, 0, 2)
    assert {own.name for own in tmp_path.iterdir()} == {own.name for own in ROOT.glob("jobs/*")}


def test_merge_takes_the_overwrite_that_it_advises(tmp_path):
    path, out = (
        str(write_input(tmp_path, spectrum([2], pulse={"energy": None, "duration": 0.3}))),
        tmp_path / "o",
    )
    assert main(["run", path, f"--out={out}/.parts/1"]) == 0
    merge = ["merge", f"--out={out}", path, f"{out}/.parts/1"]
    assert (main(merge), main([*merge, "--overwrite"])) == (2, 0)
    assert main(["merge", f"--out={out}", path, str(out), "--overwrite"]) == 2
