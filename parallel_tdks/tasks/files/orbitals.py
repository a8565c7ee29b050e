"""Orbitals to and from HDF5, with no rank holding more than one slab of one foreign orbital."""

from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from ...aliases import Array
from ...errors import ComputationError
from ...grid.orbitals import OrbitalSpace
from ...run.atomic import writing_hdf5

SUFFIXES = ("", "_down")  # of each spin's names


def _pieces(space: OrbitalSpace, count: int) -> list[tuple[int, int, slice]]:
    """Each orbital's slabs in the order of the file: orbital, owner, planes."""
    groups, edges = space.groups.size, space.grid.edges[:: space.groups.size]
    return [
        (n, slab * groups + n % groups, slice(int(edges[slab]), int(edges[slab + 1])))
        for n in range(count)
        for slab in range(space.slabs.size)
    ]


def save_orbitals(
    path: Path,
    kind: str,
    space: OrbitalSpace,
    sets: dict[str, tuple[Array, int]],
    describe: Callable[[h5py.File], None],
) -> None:
    """`sets` gives each data set's local functions, unpadded, and its total count.

    The ensemble's root writes, and calls `describe` for everything else. A failure reaches all.
    """
    ranks, box = space.grid.ranks, space.grid.box
    if not ranks.is_root:
        if ranks.broadcast(False):
            for functions, _ in sets.values():
                for function in functions:
                    ranks.send(np.ascontiguousarray(function), to=0)
        ranks.on_root(lambda: None)
        return

    def write() -> None:
        opened = False
        try:
            with writing_hdf5(path, kind) as file:
                opened = ranks.broadcast(True)
                describe(file)
                for name, (functions, count) in sets.items():
                    table = file.create_dataset(
                        name,
                        (count, *box.shape),
                        space.dtype,
                        chunks=(1, 1, *box.shape[1:]),
                        fletcher32=True,
                    )
                    for n, owner, planes in _pieces(space, count):
                        piece = np.empty((planes.stop - planes.start, *box.shape[1:]), space.dtype)
                        if owner:
                            ranks.receive(piece, owner)
                        else:
                            piece[...] = functions[n // space.groups.size]
                        table[n, planes] = piece
        except ComputationError:
            if not opened:
                ranks.broadcast(False)
            raise

    ranks.on_root(write)


def read_orbitals(table: h5py.Dataset, space: OrbitalSpace, functions: Array) -> None:
    """Fill this rank's unpadded functions."""
    for function, n in zip(functions, space.mine(len(table)), strict=True):
        function[...] = table[n, space.planes]
