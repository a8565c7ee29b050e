"""The saved work of a `thermal` run: named arrays, for the minimum and for each temperature."""

from pathlib import Path

from ...aliases import Array
from ...run.atomic import reading_hdf5, writing_hdf5
from ...run.named_arrays import read_arrays, write_arrays


def save_arrays(path: Path | None, arrays: dict[str, Array]) -> None:
    if path:
        with writing_hdf5(path, "thermal point") as file:
            file.attrs["units"] = "Hartree atomic units"
            write_arrays(file, arrays)


def load_arrays(path: Path | None) -> dict[str, Array] | None:
    if not (path and path.exists()):
        return None
    with reading_hdf5(path, "thermal point") as file:
        return read_arrays(file)
