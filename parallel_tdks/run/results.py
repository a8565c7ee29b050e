"""The result of a task, in memory and in the output folder."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import registry
from ..aliases import Array
from ..version import __version__
from .atomic import FORMAT_VERSION, reading_hdf5, replacing, write_text, writing_hdf5
from .corrections import Doubt
from .named_arrays import read_arrays, write_arrays

RESULTS, SUMMARY = "results.h5", "summary.json"
DOUBTS = "doubts"

Table = dict[str, Array]  # columns of equal length, with the unit in each name


def columns(pattern: str, values: Array, labels: Any = "xyz") -> Table:
    """`columns("force_{}_aN", forces)` names the three columns of an array."""
    return {pattern.format(label): column for label, column in zip(labels, values.T, strict=True)}


@dataclass(repr=False)
class Result:
    """What a task has computed. The keys of `summary` are also its attributes.

    Parameters
    ----------
    summary : dict
        The main numbers, with the unit in each name, and the list `warnings`.
    tables : dict
        Each table maps its columns' names to arrays of one length.
    fields, geometry : dict
        Arrays on the grid, as [x, y, z] or [component, x, y, z]; and where grid and atoms are.
    input : dict
        The input, with its defaults filled in.
    monomer : Monomer or None
        The states and transition charges that `excitations` has found.
    emission : object or None
        The states of a photon map with their rates, from which its spectra are computed.

    Examples
    --------
    >>> tdks.Result({"total_energy_eV": -3.2}).total_energy_eV
    -3.2
    """

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)
    geometry: dict[str, Array] = field(default_factory=dict)
    input: dict[str, Any] = field(default_factory=dict)
    monomer: Any = None  # of the task `excitations`; see registry.ATTACHMENTS
    emission: Any = None

    def __getattr__(self, name: str) -> Any:
        summary = self.__dict__.get("summary", {})
        if name not in summary:
            raise AttributeError(f"this result has no {name}; its summary has {', '.join(summary)}")
        return summary[name]

    def __repr__(self) -> str:
        return f"Result({self.summary}, tables={list(self.tables)}, fields={list(self.fields)})"

    @property
    def atoms(self) -> Any:
        """The structure as ASE's `Atoms`: the relaxed one of `relax`, or the last of ions that
        move."""
        structures = registry.beside(self.task, "structures")
        if not (structures and len(self.geometry.get("atomic_numbers", ()))):
            raise AttributeError("atoms")
        return structures.final_atoms(self)

    def map(self, column: str) -> Any:
        """Return a column of a scan, such as "force_z_aN", as xarray's array with named axes.

        The first axis is the energy, the state or the mode. Then come those of `x_A`, `y_A` and
        `z_A` that were scanned, or `position` for a list of places.
        """
        return registry.load("output.labelled").labelled_map(self, column)

    def plot(self) -> dict[str, Any]:
        """Return the figures by their names, as matplotlib's. A notebook shows them."""
        return registry.load("run.figures").drawn(self)

    def warn(self, message: str) -> None:
        """Add a message to `warnings`."""
        self.summary.setdefault("warnings", []).append(message)


def add_doubt(result: Result, doubt: Doubt) -> None:
    """Until a run ends, its doubts of its own settings wait in the summary."""
    result.summary.setdefault(DOUBTS, []).append(doubt)


def doubts_of(result: Result) -> list[Doubt]:
    return [*result.summary.get(DOUBTS, [])]


def plain(value: Any) -> Any:
    """NumPy values, tuples, complex numbers and paths as what JSON and TOML hold."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex | np.complexfloating):
        return [float(value.real), float(value.imag)]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def save_results(folder: Path, result: Result) -> None:
    with writing_hdf5(folder / RESULTS, "results") as file:
        file["summary"], file["input"] = json.dumps(result.summary), json.dumps(result.input)
        groups = {f"tables/{name}": table for name, table in result.tables.items()}
        file.create_group("tables", track_order=True)
        for name, module in registry.ATTACHMENTS.items():
            if attached := getattr(result, name):
                registry.load(module).write(file.create_group(name), attached)
        for path, arrays in {
            **groups,
            "fields": result.fields,
            "geometry": result.geometry,
        }.items():
            write_arrays(file.create_group(path, track_order=True), arrays)


def save_table(path: Path, table: Table) -> None:
    with replacing(path) as partial:
        rows = np.column_stack(list(table.values()))
        np.savetxt(partial, rows, fmt="%.15g", delimiter=",", header=",".join(table), comments="")


def save_summary(folder: Path, result: Result) -> None:
    versions = {"format_version": FORMAT_VERSION, "package_version": __version__}
    write_text(
        folder / SUMMARY, json.dumps(result.summary | versions, indent=1, allow_nan=False) + "\n"
    )


def load_results(folder: str | Path) -> Result:
    """Read the result of an earlier run, from this release or any before it.

    Parameters
    ----------
    folder : str or Path
        The output folder, or its file results.h5.

    Returns
    -------
    Result
        It is the one that the run returned.

    Examples
    --------
    >>> _ = tdks.ground_state(tdks.Jellium(2, 2.2), grid={"spacing": 1}, out="pair")
    >>> tdks.load_results("pair").occupations
    [2.0]
    """
    path = Path(folder)
    with reading_hdf5(path if os.path.isfile(path) else path / RESULTS, "results") as file:  # noqa: PTH113
        result = Result(
            summary=json.loads(file["summary"][()]),
            tables={name: read_arrays(group) for name, group in file["tables"].items()},
            fields=read_arrays(file["fields"]),
            geometry=read_arrays(file["geometry"]),
            input=json.loads(file["input"][()]),
        )
        for name, module in registry.ATTACHMENTS.items():
            if name in file:
                setattr(result, name, registry.load(module).read(file[name]))
    if "photon_map" in result.tables and not result.emission:
        result.emission = registry.load(registry.ATTACHMENTS["emission"]).migrate(result)
    return result
