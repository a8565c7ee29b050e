"""Saved ground states."""

import json
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

from ...grid.orbitals import OrbitalSpace
from ...kohn_sham.states import GroundState, Levels
from ...run.atomic import reading_hdf5
from ...run.identity import Identity
from .orbitals import SUFFIXES, reading_orbitals, save_orbitals

_KIND = "ground state"


def save_ground_state(
    path: Path, space: OrbitalSpace, state: GroundState, identity: Identity
) -> None:
    def describe(file: h5py.File) -> None:
        file.attrs["units"] = "Hartree atomic units"
        file["physics"] = json.dumps(identity)
        for name, value in asdict(state.levels).items():
            if value is not None:
                file[f"levels/{name}"] = value

    sets = {
        f"orbitals{SUFFIXES[channel.spin]}": (channel.orbitals, len(channel.energies))
        for channel in state.channels
    }
    count = len(state.potentials)
    sets["potential"] = state.potentials[space.mine(count)], count
    save_orbitals(path, _KIND, space, sets, describe)


def read_header(path: Path) -> tuple[Identity, Levels]:
    with reading_hdf5(path, _KIND) as file:
        values = {name: data[()] for name, data in file["levels"].items()}
        levels = Levels(**{name: v if np.ndim(v) else v.item() for name, v in values.items()})
        return json.loads(file["physics"][()]), levels


def load_ground_state(path: Path, space: OrbitalSpace) -> GroundState:
    levels = space.grid.ranks.on_root(lambda: read_header(path)[1])

    def read() -> GroundState:
        orbitals = [np.empty((len(space.mine(count)), *space.shape)) for count in levels.counts]
        state = GroundState(levels, orbitals, np.empty((len(orbitals), *space.shape)))
        with reading_orbitals(path, _KIND, space) as reader:
            reader.fill("potential", state.potentials, np.arange(len(orbitals)))
            for channel in state.channels:
                reader.fill(f"orbitals{SUFFIXES[channel.spin]}", channel.orbitals)
        return state

    return space.grid.ranks.together(read)
