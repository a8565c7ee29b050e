"""Structures, paths and modes as XYZ files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..aliases import Array
from ..run.atomic import replacing, write_text
from ..run.results import Result

TRAJECTORY = "trajectory.xyz"


def structure_files(result: Result) -> dict[str, Callable[[Path], None]]:
    writers: dict[str, Callable[[Path], None]] = {}
    if "path_velocities_A_per_fs" in result.geometry:
        writers[TRAJECTORY] = partial(_write_dynamics, result)
    elif "path_A" in result.geometry:
        writers[TRAJECTORY] = partial(write_trajectory, result)
        if result.status == "done":
            writers["relaxed.xyz"] = partial(_write_relaxed, result)
    if "modes" in result.geometry:
        writers["modes.xyz"] = partial(_write_modes, result)
    return writers


def _atoms(result: Result, positions: Array) -> Any:
    from ase import Atoms

    atoms = Atoms(result.geometry["atomic_numbers"], positions)
    if not np.allclose(
        masses := result.geometry.get("masses_u", atoms.get_masses()), atoms.get_masses(), rtol=1e-9
    ):
        atoms.set_masses(masses)
    return atoms


def _write_frames(frames: list[Any], path: Path, columns: list[str] | None = None) -> None:
    from ase.io.extxyz import write_extxyz  # ase.io.write would ask MPI for its ranks

    with replacing(path) as target:
        write_extxyz(target, frames, columns=columns)


def _add_charge_and_spin(result: Result, atoms: Any) -> None:
    system = result.input["system"]
    if charge := system["charge"]:
        atoms.info["charge"] = charge
    charges = result.geometry.get("initial_charges")
    if charges is not None and abs(charges.sum() - charge) < 0.05:
        atoms.set_initial_charges(charges)
    moment = abs(result.summary.get("magnetic_moment", 0))
    if moment > 0.5 and abs(moment - round(moment)) < 1e-3:
        atoms.info["multiplicity"] = round(moment) + 1
    if system.get("moments") and abs(sum(system["moments"]) - result.magnetic_moment) < 0.5:
        atoms.set_initial_magnetic_moments(system["moments"])


def _columns(atoms: Any, free: Array) -> list[str]:
    others = [name for name in atoms.arrays if name not in ("numbers", "positions")]
    if not free.all():
        others.append("move_mask")
    return ["symbols", "positions", *others]


def final_atoms(result: Result, frame: int = -1) -> Any:
    """Return the structure with the masses, charge, spin and constraints of the run, so that the
    next task has them. Ions that moved in time have their velocities, at this frame."""
    from ase.units import fs

    geometry, velocities = result.geometry, result.geometry.get("path_velocities_A_per_fs")
    atoms = _atoms(
        result, geometry["positions_A"] if velocities is None else geometry["path_A"][frame]
    )
    if velocities is not None:
        atoms.set_velocities(velocities[frame] / fs)
    _add_charge_and_spin(result, atoms)
    if not (free := geometry.get("free_coordinates", np.ones(1, bool))).all():
        atoms.set_constraint(_constraints(free))
    return atoms


def _write_relaxed(result: Result, path: Path) -> None:
    atoms = final_atoms(result)
    _write_frames([atoms], path, _columns(atoms, result.geometry["free_coordinates"]))


def _constraints(free: Array) -> list[Any]:
    from ase.constraints import FixAtoms, FixCartesian

    if (free.any(axis=1) == free.all(axis=1)).all():
        return [FixAtoms(mask=~free[:, 0])]
    return [FixCartesian(atom, ~axes) for atom, axes in enumerate(free)]


def write_trajectory(result: Result, path: Path) -> None:
    from ase.calculators.singlepoint import SinglePointCalculator

    frames = [_atoms(result, positions) for positions in result.geometry["path_A"]]
    energies = result.tables["relaxation"]["free_energy_eV"]
    for atoms, energy, forces in zip(
        frames, energies, result.geometry["path_forces_eV_per_A"], strict=True
    ):
        atoms.calc = SinglePointCalculator(atoms, energy=energy, forces=forces)
    _write_frames(frames, path)


def _write_dynamics(result: Result, path: Path) -> None:
    """Each frame has its momenta and constraints, so that another run can start from it."""
    table = result.tables["energy"]
    frames = [final_atoms(result, frame) for frame in range(len(table["time_fs"]))]
    for atoms, time, energy in zip(frames, table["time_fs"], table["energy_eV"], strict=True):
        atoms.info |= {"time_fs": time, "energy": energy}
    _write_frames(frames, path, _columns(frames[0], result.geometry["free_coordinates"]))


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
