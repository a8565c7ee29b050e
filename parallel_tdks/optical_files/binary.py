"""Fields in Meep's HDF5 files and Lumerical's MATLAB files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from ..aliases import Array
from .field import FieldData

MAX_NUMBERS = 100_000_000


def _whole(data: Any) -> Array:
    if data.size > MAX_NUMBERS:
        raise ValueError(f"an array in it has more than {MAX_NUMBERS:,} numbers; export less")
    return np.asarray(data)


def _meep(file: h5py.File) -> FieldData:
    """`output_dft` writes ex_0.r, ex_0.i and so on; `output_efield`, ex.r and ex.i, or ex."""

    def component(name: str) -> Array:
        if f"{name}.r" in file:
            return _whole(file[f"{name}.r"]) + 1j * _whole(file[f"{name}.i"])
        if name not in file:
            raise ValueError(f"it has no {name}; write all three components")
        return _whole(file[name]) + 0j

    count = sum(bool(re.fullmatch(r"ex_\d+\.r", name)) for name in file)
    sets = [
        [component(f"e{a}{end}") for a in "xyz"] for end in [f"_{n}" for n in range(count)] or [""]
    ]
    if len({part.shape for part in sets[0]}) > 1:
        raise ValueError("its components lie on different grids; leave yee_grid off")
    if sets[0][0].ndim != 3:
        raise ValueError("its fields are not three-dimensional")
    axes = [_whole(file[a]).ravel() for a in "xyz"] if set("xyz") <= set(file) else None
    return FieldData("Meep", np.moveaxis(np.array(sets), 1, -1), axes)


def _matlab_array(data: Any) -> Array:
    """Version 7.3 is HDF5, with the axes in reverse."""
    if not isinstance(data, h5py.Dataset):
        return np.asarray(data)
    values = _whole(data)
    return (values["real"] + 1j * values["imag"] if values.dtype.names else values).T


def _lumerical(variables: Mapping[str, Any]) -> FieldData:
    """Return a monitor's dataset, with E[point, component, frequency]; or its Ex, Ey, Ez [x, y,
    z, f]."""
    places = [variables, *(v for v in variables.values() if isinstance(v, Mapping))]
    found = [
        p for p in places if set("xyz") <= set(p) and ("E" in p or {"Ex", "Ey", "Ez"} <= set(p))
    ]
    found = [p for p in found if not isinstance(p.get("E"), Mapping) or "Ex" in p]
    if len(found) != 1:
        raise ValueError("it must hold one dataset with x, y, z and E, or x, y, z, Ex, Ey and Ez")
    (entry,) = found
    axes = [_matlab_array(entry[a]).real.ravel() for a in "xyz"]
    hertz = _matlab_array(entry["f"]).real.ravel() if "f" in entry else np.zeros(0)
    if "Ex" in entry:
        parts = [_matlab_array(entry[f"E{a}"]).ravel("F") for a in "xyz"]
    else:
        parts = [part.ravel("F") for part in _matlab_array(entry["E"]).swapaxes(0, 1)]
    data = FieldData("Lumerical", np.stack(parts, -1) + 0j, None, None, "m", "V/m", hertz=hertz)
    shape = [len(axis) for axis in axes]
    if len(data.values) % np.prod(shape) == 0:
        data.axes = axes
        data.values = data.values.reshape(-1, *shape[::-1], 3).transpose(0, 3, 2, 1, 4)
    elif len(set(shape)) == 1:  # an unstructured dataset
        data.points, data.values = np.column_stack(axes), data.values.reshape(-1, shape[0], 3)
    else:
        raise ValueError("its field does not fill its x, y and z")
    return data


def read_binary(path: Path, start: bytes) -> FieldData | None:
    """Return None if it is neither kind. `start` is the file's beginning."""
    try:
        if h5py.is_hdf5(path):
            with path.open("rb") as raw, h5py.File(raw, "r") as file:
                is_meep = any(re.fullmatch(r"e[xyz](_\d+)?(\.[ri])?", name) for name in file)
                return _meep(file) if is_meep else _lumerical(file)
        if start.startswith(b"MATLAB 5") or path.suffix.lower() == ".mat":
            return _lumerical(loadmat(path, simplify_cells=True))
    except ValueError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise ValueError(f"it is damaged ({error})") from None
    return None
