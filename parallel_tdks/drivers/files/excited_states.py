"""Excited states with their densities, so that another tip or scan solves nothing again."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...aliases import Array
from ...excited.monomer import Monomer
from ...grid.orbitals import OrbitalSpace
from ...run.atomic import reading_hdf5
from ...run.file_sets import is_whole
from ...run.named_arrays import read_arrays, write_arrays
from . import monomers
from .orbitals import reading_orbitals, save_sets

_KIND = "excited states"


@dataclass(frozen=True)
class ExcitedStates:
    energies: Array
    multiplicity: str | None
    symmetries: list[str]  # They are missing before format 9.
    point_group: str
    monomer: Monomer | None  # Triplets have none.
    densities: dict[str, Array]  # this rank's planes, and those of natural transition orbitals
    makeup: dict[str, Array]  # small arrays that tell what the states are made of


def save_excited_states(
    path: Path, space: OrbitalSpace, states: ExcitedStates, request: dict[str, Any]
) -> None:
    def describe(file: h5py.File) -> None:
        about: dict[str, Any] = {
            "request": request,
            "multiplicity": states.multiplicity,
        }
        about |= {"symmetries": states.symmetries, "point_group": states.point_group}
        file.attrs["about"] = json.dumps(about | {"densities": [*states.densities]})
        file.attrs["units"] = "Hartree atomic units"
        write_arrays(file, {"energies": states.energies})
        write_arrays(file.create_group("makeup"), states.makeup)
        if states.monomer:
            monomers.write(file.create_group("monomer"), states.monomer)

    block, count = space.from_fields([*states.densities.values()]), len(states.densities)
    save_sets(path, _KIND, space, describe, on_slabs={"densities": (space.interior(block), count)})


def saved_request(path: Path) -> dict[str, Any] | None:
    if not is_whole(path):
        return None
    with reading_hdf5(path, _KIND) as file:
        return dict(json.loads(file.attrs["about"])["request"])


def load_excited_states(path: Path, space: OrbitalSpace) -> ExcitedStates:
    def read() -> tuple[dict[str, Any], Array, Monomer | None, Array]:
        with reading_orbitals(path, _KIND, space) as reader:
            about = json.loads((file := reader.file).attrs["about"])
            block = space.zeros(len(space.mine(len(about["densities"]))))
            reader.fill("densities", space.interior(block))
            monomer = monomers.read(file["monomer"]) if "monomer" in file else None
            about["makeup"] = read_arrays(file["makeup"]) if "makeup" in file else {}
            return about, np.array(file["energies"]), monomer, block

    about, energies, monomer, block = space.grid.ranks.together(read)
    fields = space.to_fields(block, len(names := about["densities"]))
    densities = dict(zip(names, fields, strict=True))
    return ExcitedStates(
        energies=energies,
        multiplicity=about["multiplicity"],
        symmetries=about.get("symmetries", []),
        point_group=about.get("point_group", ""),
        monomer=monomer,
        densities=densities,
        makeup=about["makeup"],
    )
