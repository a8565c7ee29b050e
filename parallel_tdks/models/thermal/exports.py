"""Trajectories as extended XYZ."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ...run.atomic import replacing
from ...run.results import Result


def exports(result: Result) -> dict[str, Callable[[Path], None]]:
    return {f"{name[:-2]}.xyz": partial(_write, result, name) for name in result.fields}


def _write(result: Result, name: str, path: Path) -> None:
    from ase import Atoms
    from ase.io.extxyz import write_extxyz  # ase.io.write would ask MPI for its ranks

    frames = [Atoms(result.geometry["atomic_numbers"], frame) for frame in result.fields[name]]
    with replacing(path) as target:
        write_extxyz(target, frames)
