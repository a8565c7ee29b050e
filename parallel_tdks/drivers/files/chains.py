"""A solve's chain, from which its poles follow, and the checkpoint that lets it go on."""

from dataclasses import asdict, fields
from pathlib import Path

import h5py
import numpy as np

from ...grid.folded.orbitals import Orbitals
from ...grid.orbitals import OrbitalSpace
from ...response.earlier_formats import PackedVectors, Packing
from ...response.lanczos import Lanczos, Progress
from ...response.liouvillian import Occupied, Vectors
from ...response.poles import Chain
from ...run.atomic import reading_hdf5, writing_hdf5
from ...run.named_arrays import read_arrays, write_arrays
from .orbitals import SUFFIXES, OrbitalReader, reading_orbitals, save_sets

_LISTS = ("alphas", "betas", "rows", "densities")
_KIND = "response checkpoint"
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


def save_checkpoint(path: Path, chain: Chain, progress: Progress) -> None:
    named = {f"vectors/{n}": vectors for n, vectors in enumerate(progress.vectors)}

    def describe(file: h5py.File) -> None:
        _write(file, chain)
        file.attrs["mirrors"] = grid.mirrors
        write_arrays(
            file, {"sketches": np.array(progress.sketches), "norm": np.array(progress.norm)}
        )
        for name, vectors in named.items():
            group = file.require_group(name)
            group.attrs.update(spin=vectors.spin, parity=vectors.parity)
            group["pairs"] = vectors.pairs
            if isinstance(vectors, PackedVectors):
                write_arrays(group.create_group("packing"), asdict(vectors.packing))

    folded = {
        f"{name}/{age}": block
        for name, vectors in named.items()
        for age, block in zip(_BLOCKS, vectors.blocks, strict=True)
    }
    grid = progress.vectors[0].blocks[0].grid
    save_sets(path, _KIND, OrbitalSpace(grid.whole), describe, folded=folded)


def _packing(group: h5py.Group) -> Packing:
    return Packing(**read_arrays(group))  # type: ignore[arg-type]


def _read_vectors(reader: OrbitalReader, lanczos: Lanczos) -> list[Vectors]:
    found: list[Vectors] = []
    for n in range(len(reader.file["vectors"])):
        group = reader.file[name := f"vectors/{n}"]
        blocks = [reader.folded(f"{name}/{age}", lanczos.folded) for age in _BLOCKS]
        parts = int(group.attrs["spin"]), int(group.attrs["parity"]), blocks, group["pairs"][()]
        has_packs = "packing" in group
        found.append(
            PackedVectors(*parts, _packing(group["packing"])) if has_packs else Vectors(*parts)
        )
    return found


def _read_packs(reader: OrbitalReader, suffix: str, lanczos: Lanczos, spin: int) -> PackedVectors:
    """Return those of formats 2 to 9, still in their packs and with all their pairs."""
    pairs = reader.file[f"pairs{suffix}"][()]
    count = len(pairs[0])
    packing = Packing(0, 0, np.eye(count), np.zeros(count, int), np.arange(count))  # as in format 2
    if "packing" in reader.file:
        packing = _packing(reader.file[f"packing{suffix}"])
    packs = int(packing.packs.max()) + 1
    blocks = [reader.whole_functions(age + suffix, packs, lanczos.folded) for age in _BLOCKS]
    return PackedVectors(spin, 0, blocks, pairs, packing)


def _unpack(vectors: PackedVectors, lanczos: Lanczos) -> None:
    packing = vectors.packing
    folded, parities = (
        lanczos.hamiltonian.folded(packing.mirrors),
        packing.parities ^ packing.driven,
    )
    for n, block in enumerate(vectors.blocks):
        members = Orbitals.of_fields(folded, block.fields(packing.packs), parities, np.float32)
        vectors.blocks[n] = members.on(lanczos.folded)
    vectors.pairs = vectors.pairs[:, packing.members_of(lanczos.occupied[vectors.spin]).open]


def _fits(vectors: Vectors, occupied: Occupied) -> bool:
    return np.array_equal(vectors.blocks[0].parities, occupied.orbitals.parities ^ vectors.parity)


def load_checkpoint(path: Path, lanczos: Lanczos) -> tuple[Chain, Progress | None]:
    """There is no progress if the ground state has other parities than it had."""
    space, ranks = lanczos.hamiltonian.space, lanczos.hamiltonian.grid.ranks

    def read() -> tuple[Chain, Progress | None, bool]:
        with reading_orbitals(path, _KIND, space) as reader:
            file, vectors = reader.file, list[Vectors]()
            chain = _read(file, with_densities=ranks.is_root)
            if file.attrs.get("mirrors", 0) != lanczos.mirrors:
                return chain, None, False
            if is_packed := "vectors" not in file:
                for spin, suffix in zip(lanczos.occupied, SUFFIXES, strict=False):
                    vectors.append(_read_packs(reader, suffix, lanczos, spin))
            else:
                vectors = _read_vectors(reader, lanczos)
            sketches = list(file["sketches"][()]) if ranks.is_root else []
            return chain, Progress(vectors, sketches, float(file["norm"][()])), is_packed

    chain, progress, is_packed = ranks.together(read)
    for vectors in progress.vectors if progress else ():
        if is_packed and isinstance(vectors, PackedVectors):
            _unpack(vectors, lanczos)
        if not _fits(vectors, lanczos.occupied[vectors.spin]):
            return chain, None
    return chain, progress
