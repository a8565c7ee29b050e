"""The potentials that a map has solved for, on the nodes of its lattice."""

from pathlib import Path

from ...aliases import Array
from ...run.atomic import reading_hdf5, writing_hdf5
from ...run.named_arrays import write_arrays


def save_potentials(path: Path, potentials: Array) -> None:
    """[potential, x, y, z]"""
    with writing_hdf5(path, "potentials") as file:
        write_arrays(file, {"potentials": potentials})


def load_potentials(path: Path) -> Array:
    with reading_hdf5(path, "potentials") as file:
        return file["potentials"][()]
