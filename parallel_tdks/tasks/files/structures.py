"""Structures, paths and modes as XYZ files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...aliases import Array
from ...run.atomic import replacing, write_text
from ...run.results import Result

TRAJECTORY = "trajectory.xyz"


def structure_files(result: Result) -> dict[str, Callable[[Path], None]]:
    writers: dict[str, Callable[[Path], None]] = {}
    if "path_A" in result.geometry:
        writers[TRAJECTORY] = partial(write_trajectory, result)
        if result.status == "done":
            writers["relaxed.xyz"] = partial(_write_relaxed, result)
    if "modes" in result.geometry:
        writers["modes.xyz"] = partial(_write_modes, result)
    return writers


def _atoms(result: Result, positions: Array) -> Any:
    from ase import Atoms

    atoms = Atoms(result.geometry["atomic_numbers"], positions)
    if not np.allclose(masses := result.geometry["masses_u"], atoms.get_masses(), rtol=1e-9):
        atoms.set_masses(masses)
    return atoms


def _write_frames(frames: list[Any], path: Path) -> None:
    from ase.io.extxyz import write_extxyz  # ase.io.write would ask MPI for its ranks

    with replacing(path) as target:
        write_extxyz(target, frames)


def _write_relaxed(result: Result, path: Path) -> None:
    atoms = _atoms(result, result.geometry["positions_A"])
    if charge := result.input["system"]["charge"]:
        atoms.info["charge"] = charge
    _write_frames([atoms], path)


def write_trajectory(result: Result, path: Path) -> None:
    from ase.calculators.singlepoint import SinglePointCalculator

    frames = [_atoms(result, positions) for positions in result.geometry["path_A"]]
    energies = result.tables["relaxation"]["free_energy_eV"]
    for atoms, energy, forces in zip(
        frames, energies, result.geometry["path_forces_eV_per_A"], strict=True
    ):
        atoms.calc = SinglePointCalculator(atoms, energy=energy, forces=forces)
    _write_frames(frames, path)


def _write_modes(result: Result, path: Path) -> None:
    """Jmol animates the three further columns, and ASE reads them as `arrays["mode"]`."""
    atoms, lines = _atoms(result, result.geometry["positions_A"]), []
    frequencies = result.tables["vibrations"]["frequency_per_cm"]
    for number, (frequency, shape) in enumerate(
        zip(frequencies, result.geometry["modes"], strict=True)
    ):
        columns = "Properties=species:S:1:pos:R:3:mode:R:3"
        lines += [str(len(atoms)), f"number={number} frequency_per_cm={frequency:.1f} {columns}"]
        for atom, move in zip(atoms, shape / np.linalg.norm(shape), strict=True):
            lines.append(
                f"{atom.symbol:2}" + "".join(f" {x:12.6f}" for x in (*atom.position, *move))
            )
    write_text(path, "\n".join(lines) + "\n")
