"""GPAW, from Debian's package, beside this code on the same grid and ranks."""

import re
import shutil
import subprocess
from pathlib import Path

from parallel_tdks.run.examples import shipped

from .common import RUNS, print_table, shortened, timed


def gpaw() -> None:
    if not (shutil.which("gpaw") and shutil.which("mpiexec.openmpi")):
        print("\nGPAW is skipped: install Debian's gpaw and openmpi-bin")
        return
    ours = timed(shortened("NC6N", 60), 2).step / 0.002
    script = Path(__file__).with_name("gpaw_nc6n.py")
    launcher = ["mpiexec.openmpi", "--allow-run-as-root", "-n", "2", "-x", "OMP_NUM_THREADS=1"]
    printed = subprocess.check_output(
        [*launcher, "/usr/bin/python3", "-P", script, shipped()["nc6n.xyz"], RUNS / "nc6n.gpw"],
        text=True,
    )
    rows = [["parallel_tdks", 2, ours, 1.0]]
    for step, seconds in re.findall(r"seconds per fs (\d+) (\S+)", printed):
        rows.append(["GPAW", step, f"{float(seconds):.0f}", float(seconds) / ours])
    print_table("NC6N on 2 ranks", ["Code", "Time step (as)", "Seconds per fs", "Ratio"], rows)
