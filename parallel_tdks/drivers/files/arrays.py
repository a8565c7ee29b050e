"""Saved work that is a few small arrays, in atomic units."""

from pathlib import Path

from ...aliases import Array
from ...run.atomic import reading_hdf5, writing_hdf5
from ...run.named_arrays import read_arrays, write_arrays


def save_arrays(path: Path, kind: str, arrays: dict[str, Array]) -> None:
    with writing_hdf5(path, kind) as file:
        write_arrays(file, arrays)


def load_arrays(path: Path, kind: str) -> dict[str, Array]:
    with reading_hdf5(path, kind) as file:
        return read_arrays(file)
