"""Monomer files."""

from pathlib import Path

import h5py

from ...errors import InputError
from ...excited.monomer import Monomer
from ...run.atomic import reading_hdf5, writing_hdf5
from ...run.named_arrays import read_arrays, write_arrays

MONOMER = "monomer.h5"


def write(group: h5py.Group, monomer: Monomer) -> None:
    group.attrs["method"] = monomer.method
    write_arrays(group, monomer.arrays())


def read(group: h5py.Group) -> Monomer:
    try:
        return Monomer(**read_arrays(group), method=group.attrs["method"])
    except InputError as error:
        raise ValueError(error) from None  # which the file's reader reports as damage


def save_monomer(path: str | Path, monomer: Monomer) -> None:
    """Write a monomer to a file that `exciton_array` can use.

    Parameters
    ----------
    path : str or Path
        The HDF5 file, which is replaced if it exists.
    monomer : Monomer
        The states and their charges.

    Returns
    -------
    None

    Examples
    --------
    >>> charges = [[[0, 0], [0.4, -0.4]], [[0.4, -0.4], [0, 0]]]
    >>> monomer = tdks.Monomer([0, 3.0], [[0, 0.5, 0], [0, -0.5, 0]], charges)
    >>> tdks.save_monomer("monomer.h5", monomer)
    """
    with writing_hdf5(Path(path), "monomer") as file:
        write(file, monomer)


def load_monomer(path: str | Path) -> Monomer:
    """Read a monomer.

    Parameters
    ----------
    path : str or Path
        A monomer file, or the output folder of a run of `excitations`.

    Returns
    -------
    Monomer
        The states and their charges.

    Examples
    --------
    >>> charges = [[[0, 0], [0.4, -0.4]], [[0.4, -0.4], [0, 0]]]
    >>> monomer = tdks.Monomer([0, 3.0], [[0, 0.5, 0], [0, -0.5, 0]], charges)
    >>> tdks.save_monomer("monomer.h5", monomer)
    >>> tdks.load_monomer("monomer.h5").energies_eV.tolist()
    [0.0, 3.0]
    """
    path = Path(path)
    with reading_hdf5(path / MONOMER if path.is_dir() else path, "monomer") as file:
        return read(file)
