"""A solve's chain, from which its poles follow, and the checkpoint that lets it go on."""

from dataclasses import asdict, fields
from pathlib import Path

import h5py
import numpy as np

from ...grid.orbitals import OrbitalSpace
from ...response.lanczos import Progress
from ...response.liouvillian import Vectors
from ...response.packing import Packing
from ...response.poles import Chain
from ...run.atomic import reading_hdf5, writing_hdf5
from ...run.named_arrays import read_arrays, write_arrays
from .orbitals import SUFFIXES, OrbitalReader, reading_orbitals, save_orbitals

_LISTS = ("alphas", "betas", "rows", "densities")
_BLOCKS = ("last", "earlier")


def _write(file: h5py.File, chain: Chain) -> None:
    file.attrs["units"] = "Hartree atomic units"
    arrays = {field.name: np.array(getattr(chain, field.name)) for field in fields(chain)}
    write_arrays(file.create_group("chain"), arrays)


def _read(file: h5py.File, with_densities: bool = True) -> Chain:
    names = [name for name in file["chain"] if with_densities or name != "densities"]
    arrays = read_arrays({name: file["chain"][name] for name in names})
    return Chain(**{k: list(v) if k in _LISTS else v for k, v in arrays.items()})  # type: ignore[arg-type]


def save_chain(path: Path, chain: Chain) -> None:
    with writing_hdf5(path, "response") as file:
        _write(file, chain)


def load_chain(path: Path) -> Chain:
    with reading_hdf5(path, "response") as file:
        return _read(file)


def save_checkpoint(path: Path, space: OrbitalSpace, chain: Chain, progress: Progress) -> None:
    by_suffix = dict(zip(SUFFIXES, progress.vectors, strict=False))

    def describe(file: h5py.File) -> None:
        _write(file, chain)
        write_arrays(
            file, {"sketches": np.array(progress.sketches), "norm": np.array(progress.norm)}
        )
        for suffix, vectors in by_suffix.items():
            write_arrays(file, {f"pairs{suffix}": vectors.pairs})
            write_arrays(file.create_group(f"packing{suffix}"), asdict(vectors.packing))

    sets = {
        name + suffix: (space.interior(block), vectors.packing.members.shape[1])
        for suffix, vectors in by_suffix.items()
        for name, block in zip(_BLOCKS, vectors.blocks, strict=True)
    }
    save_orbitals(path, "response checkpoint", space, sets, describe)


def load_checkpoint(path: Path, space: OrbitalSpace) -> tuple[Chain, Progress]:
    ranks = space.grid.ranks

    def read_vectors(reader: OrbitalReader, suffix: str) -> Vectors:
        file = reader.file
        packing = Packing.none(len(file["pairs"][0]))  # as in format 2
        if "packing" in file:
            packing = Packing(**read_arrays(file[f"packing{suffix}"]))  # type: ignore[arg-type]
        vectors = Vectors.zeros(space, packing)
        vectors.pairs[...] = file[f"pairs{suffix}"][()]
        for name, block in zip(_BLOCKS, vectors.blocks, strict=True):
            reader.fill(name + suffix, space.interior(block))
        return vectors

    def read() -> tuple[Chain, Progress]:
        with reading_orbitals(path, "response checkpoint", space) as reader:
            file = reader.file
            vectors = [
                read_vectors(reader, suffix) for suffix in SUFFIXES if f"pairs{suffix}" in file
            ]
            sketches = list(file["sketches"][()]) if ranks.is_root else []
            progress = Progress(vectors, sketches, float(file["norm"][()]))
            return _read(file, with_densities=ranks.is_root), progress

    return ranks.together(read)
