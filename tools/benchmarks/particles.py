"""Icosahedra of silver: their cost as they grow, and the estimates of `tdks check`."""

import os
import subprocess
import time
from pathlib import Path

from ase.cluster import Icosahedron
from validation.common import Input

from .common import RUNS, print_table
from .estimates import ESTIMATED, estimated, estimated_and_run


def _spectrum(shells: int) -> Input:
    atoms = Icosahedron("Ag", shells)
    RUNS.mkdir(parents=True, exist_ok=True)
    atoms.write(path := (RUNS / f"Ag{len(atoms)}.xyz").resolve(), "xyz")
    return {
        "task": "absorption",
        "system": {"structure": str(path), "functional": "pbe", "spin": "none"},
        "spectrum": {"energies": {"start": 2, "stop": 4.5, "step": 0.01}, "axes": "x"},
    }


def _ground_state_of_gpaw(structure: str) -> float | str:
    if not (folder := os.environ.get("TDKS_GPAW")):
        return "skipped: TDKS_GPAW names no conda environment with gpaw"
    programs, script = Path(folder) / "bin", Path(__file__).with_name("gpaw_silver.py")
    launcher = [programs / "mpiexec", "--allow-run-as-root", "-n", "2", "-x", "OMP_NUM_THREADS=1"]
    began = time.perf_counter()
    subprocess.check_output(
        [*launcher, programs / "gpaw", "python", script, "ground-state", structure]
    )
    return time.perf_counter() - began


def particles() -> None:
    """The two largest are only estimated."""
    rows = []
    for shells, name in enumerate(["Ag13", "Ag55", "Ag147"], 2):
        row, summary = estimated_and_run(_spectrum(shells))
        rows.append([name, *row, summary["seconds_ground_state"], summary["response_iterations"]])
    print_table(
        "Spectra on 2 ranks", ["Particle", *ESTIMATED, "Ground state (s)", "Iterations"], rows
    )
    predicted = [
        [name, *estimated(_spectrum(shells))] for shells, name in ((5, "Ag309"), (6, "Ag561"))
    ]
    print_table("Predicted, not measured", ["Particle", "Seconds", "GB"], predicted)
    print(
        "\nGPAW's ground state of Ag55 (s):",
        _ground_state_of_gpaw(_spectrum(3)["system"]["structure"]),
    )
