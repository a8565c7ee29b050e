"""The files of a propagation: its record, and the checkpoints that let it go on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from ...aliases import Array
from ...real_time.propagation import SplitOperator
from ...real_time.record import Record
from ...run.atomic import reading_hdf5, writing_hdf5
from .orbitals import SUFFIXES, Sets, reading_orbitals, save_sets

_SCALARS = ("time_step", "kick", "deepest_potential", "seconds", "timed_steps")
_ADDED_LATER: dict[str, Any] = {
    "energy_error": 0.0,
    "metal_error": 0.0,
    "at_walls": 0.0,
    "left_at_walls": 0.0,
    "moved": 0.0,
    "ground_levels": 0.0,
}


def _write(file: h5py.File, record: Record) -> None:
    file.attrs.update(
        {name: getattr(record, name) for name in (*_SCALARS, *_ADDED_LATER)},
        units="Hartree atomic units",
    )
    file.create_dataset("rows", data=record.rows, fletcher32=True)
    file["energy_steps"], file["energies"] = list(record.energies), list(record.energies.values())
    if record.ion_forces:
        file["force_steps"] = list(record.ion_forces)
        file.create_dataset("ion_forces", data=[*record.ion_forces.values()], fletcher32=True)
    if record.ions:
        file["ion_steps"] = list(record.ions)
        file.create_dataset("ions", data=[*record.ions.values()], fletcher32=True)
    if record.pulls:
        file["pull_steps"] = list(record.pulls)
        file.create_dataset("pulls", data=[*record.pulls.values()], fletcher32=True)
    for name, values in record.state.items():
        file.create_dataset(f"state/{name}", data=values, fletcher32=bool(values.size))
    snapshots = file.create_group("snapshots")
    for step, fields in record.snapshots.items():
        snapshots.create_dataset(str(step), data=fields, fletcher32=True)


def _read(file: h5py.File, with_snapshots: bool = True) -> Record:
    steps, energies = file["energy_steps"][()].tolist(), file["energies"][()].tolist()
    forces = (
        (file["force_steps"][()].tolist(), file["ion_forces"][()]) if "ion_forces" in file else ()
    )
    ions = (file["ion_steps"][()].tolist(), file["ions"][()]) if "ions" in file else ()
    pulls = (file["pull_steps"][()].tolist(), file["pulls"][()]) if "pulls" in file else ()
    return Record(
        pulls=dict(zip(*pulls, strict=True)),
        ions=dict(zip(*ions, strict=True)),
        state={name: values[()] for name, values in file.get("state", {}).items()},
        ion_forces=dict(zip(*forces, strict=True)),
        rows=file["rows"][()],
        energies=dict(zip(steps, energies, strict=True)),
        snapshots={
            int(step): data[()] for step, data in file["snapshots"].items() if with_snapshots
        },
        **{name: file.attrs[name].item() for name in _SCALARS},
        **{name: type(old)(file.attrs.get(name, old)) for name, old in _ADDED_LATER.items()},
    )


def save_point(path: Path, record: Record) -> None:
    with writing_hdf5(path, "point") as file:
        _write(file, replace(record, state={}))


def load_point(path: Path) -> Record:
    with reading_hdf5(path, "point") as file:
        return _read(file)


def _sets(propagator: SplitOperator, blocks: list[list[Array]]) -> Sets:
    return {
        name + SUFFIXES[stepper.spin]: (stepper.stored_space.interior(block), stepper.count)
        for stepper, of_spin in zip(propagator.steppers, blocks, strict=True)
        for name, block in zip(stepper.stored_names, of_spin, strict=True)
    }


def save_checkpoint(path: Path, propagator: SplitOperator, record: Record) -> None:
    space = propagator.steppers[0].stored_space
    sets = _sets(propagator, [stepper.stored() for stepper in propagator.steppers])
    save_sets(path, "checkpoint", space, lambda file: _write(file, record), on_slabs=sets)


def load_checkpoint_record(path: Path) -> Record:
    with reading_hdf5(path, "checkpoint") as file:
        return _read(file)


def load_checkpoint(path: Path, propagator: SplitOperator) -> Record:
    """Sets the propagator's state."""
    space, blocks = propagator.hamiltonian.space, [each.stored() for each in propagator.steppers]

    def read() -> Record:
        with reading_orbitals(path, "checkpoint", space) as reader:
            for name, (functions, _) in _sets(propagator, blocks).items():
                reader.fill(name, functions)
            return _read(reader.file, with_snapshots=space.grid.ranks.is_root)

    record = space.grid.ranks.together(read)
    for stepper, filled in zip(propagator.steppers, blocks, strict=True):
        stepper.restore(filled)
    propagator.step = record.steps
    return record
