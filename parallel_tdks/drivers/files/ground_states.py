"""Saved ground states."""

import json
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

from ...grid.folded.orbitals import Orbitals
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.states import GroundState, Levels
from ...run.atomic import reading_hdf5
from ...run.identity import Identity
from .orbitals import SUFFIXES, OrbitalReader, fields_set, reading_orbitals, save_sets

_KIND = "ground state"


def save_ground_state(path: Path, state: GroundState, identity: Identity) -> None:
    def describe(file: h5py.File) -> None:
        file.attrs["units"] = "Hartree atomic units"
        file.attrs["mirrors"] = state.mirrors
        file["physics"] = json.dumps(identity)
        for name, value in asdict(state.levels).items():
            if value is not None:
                file[f"levels/{name}"] = value

    grid = state.orbitals[0].grid.whole
    folded = {f"orbitals{s}": each for s, each in zip(SUFFIXES, state.orbitals, strict=False)}
    space, potentials = fields_set(grid, state.potentials)
    save_sets(path, _KIND, space, describe, on_slabs={"potential": potentials}, folded=folded)


def read_header(path: Path) -> tuple[Identity, Levels]:
    with reading_hdf5(path, _KIND) as file:
        values = {name: data[()] for name, data in file["levels"].items()}
        levels = Levels(**{name: v if np.ndim(v) else v.item() for name, v in values.items()})
        return json.loads(file["physics"][()]), levels


def _mirrors(path: Path) -> int | None:
    """Up to format 9 the orbitals fill the whole box, and have no parities."""
    with reading_hdf5(path, _KIND) as file:
        return int(file.attrs["mirrors"]) if "mirrors" in file.attrs else None


def load_ground_state(path: Path, hamiltonian: Hamiltonian) -> GroundState:
    ranks = hamiltonian.grid.ranks
    levels, mirrors = ranks.on_root(lambda: (read_header(path)[1], _mirrors(path)))
    grid = hamiltonian.folded(mirrors or 0)

    def orbitals(reader: OrbitalReader, name: str, count: int) -> Orbitals:
        if mirrors is None:
            return reader.whole_functions(name, count, grid)
        return reader.folded(name, grid)

    def read() -> GroundState:
        with reading_orbitals(path, _KIND, hamiltonian.space) as reader:
            counts = zip(SUFFIXES, levels.counts, strict=False)
            of_spins = [orbitals(reader, f"orbitals{suffix}", count) for suffix, count in counts]
            potentials = [reader.field("potential", spin) for spin in range(len(of_spins))]
        return GroundState(levels, of_spins, np.array(potentials))

    return ranks.together(read)
