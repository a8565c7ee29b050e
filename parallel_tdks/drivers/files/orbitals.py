"""Orbitals to and from HDF5. The first rank of each node writes what that node holds.

Functions on slabs go into a data set of the whole box. Folded ones go into a group, which has the
rows of each rank under the number of its first point.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np

from ...aliases import Array
from ...errors import ComputationError
from ...grid.folded.orbitals import Orbitals
from ...grid.folded.points import FoldedGrid
from ...grid.grid import Grid
from ...grid.orbitals import OrbitalSpace
from ...parallel.ranges import common_part
from ...run.atomic import reading_hdf5, writing_hdf5
from ...run.file_sets import PARTS, named_parts, part_names, remove_strays

SUFFIXES = ("", "_down")  # of each spin's names
Sets = dict[str, tuple[Array, int]]  # each one's local functions, unpadded, and its total count
_PART, _WRITERS = "part", "writers"


def _slabs(space: OrbitalSpace) -> list[slice]:
    edges = space.grid.edges[:: space.groups.size].tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def _write_node(file: h5py.File, space: OrbitalSpace, sets: Sets, members: list[int]) -> None:
    """Write into data sets of the whole shape, where what is not written takes no room."""
    node, shape, groups = space.grid.ranks.node(), space.grid.box.shape, space.groups.size
    for name, (functions, count) in sets.items():
        options = {"chunks": (1, 1, *shape[1:]), "fletcher32": True} if count else {}
        table = file.create_dataset(name, (count, *shape), space.dtype, **options)
        for sender, rank in enumerate(members):
            planes = _slabs(space)[rank // groups]
            piece = np.empty((planes.stop - planes.start, *shape[1:]), space.dtype)
            for index, n in enumerate(range(rank % groups, count, groups)):
                if sender:
                    node.receive(piece, sender)
                else:
                    piece[...] = functions[index]
                table[n, planes] = piece


def _write_rows(file: h5py.File, name: str, orbitals: Orbitals, members: list[int]) -> None:
    grid, dtype = orbitals.grid, orbitals.rows.dtype
    for sender, rank in enumerate(members):
        first, last = grid.ranges[rank]
        if last == first or not len(orbitals):
            continue
        shape, row = (len(orbitals), last - first), np.empty(last - first, dtype)
        table = file.create_dataset(
            f"{name}/{first}", shape, dtype, chunks=(1, min(shape[1], 2**18)), fletcher32=True
        )
        for n, own in enumerate(orbitals.rows):
            if sender:
                grid.ranks.node().receive(row, sender)
            table[n] = row if sender else own[: grid.count]


def _describe_rows(file: h5py.File, name: str, orbitals: Orbitals, writers: Array) -> None:
    group = file.require_group(name)
    group["parities"], group["numbers"] = orbitals.parities, orbitals.numbers
    group["edges"], group[_WRITERS] = orbitals.grid.edges, writers
    group.attrs["precision"] = orbitals.rows.dtype.name


def fields_set(grid: Grid, fields: Array) -> tuple[OrbitalSpace, tuple[Array, int]]:
    """Return a space, and these fields as one of its sets."""
    space = OrbitalSpace(grid)
    return space, (space.interior(space.from_fields([*fields])), len(fields))


def save_sets(
    path: Path,
    kind: str,
    space: OrbitalSpace,
    describe: Callable[[h5py.File], None],
    *,
    on_slabs: Sets | None = None,
    folded: dict[str, Orbitals] | None = None,
) -> None:
    """The ensemble's root calls `describe` for everything else. A failure reaches all ranks."""
    ranks, node = space.grid.ranks, space.grid.ranks.node()
    sets, folded = on_slabs or {}, folded or {}
    numbers = {label: number for number, label in enumerate(dict.fromkeys(ranks.nodes))}
    writers = np.array([numbers[label] for label in ranks.nodes])

    def begin() -> list[str]:
        remove_strays(path)
        return [path.name, *part_names(path, len(numbers) - 1)]

    names, mine = ranks.on_root(begin), writers[ranks.rank]
    try:
        with ExitStack() as held:

            def open_file() -> h5py.File | None:
                target = path.with_name(names[mine])
                return (
                    held.enter_context(writing_hdf5(target, _PART if mine else kind))
                    if node.is_root
                    else None
                )

            if (file := ranks.together(open_file)) is not None:
                _write_node(file, space, sets, members := np.flatnonzero(writers == mine).tolist())
                for name, orbitals in folded.items():
                    _write_rows(file, name, orbitals, members)
            else:
                for function in (
                    function for functions, _ in sets.values() for function in functions
                ):
                    node.send(np.ascontiguousarray(function), to=0)
                for orbitals in folded.values():
                    for row in orbitals.rows if orbitals.grid.count else ():
                        node.send(row[: orbitals.grid.count], to=0)
            ranks.rest_until_all_arrive()
            ranks.together(held.close if mine else lambda: None)  # the parts come first

            def finish() -> None:
                assert file is not None
                describe(file)
                for name, orbitals in folded.items():
                    _describe_rows(file, name, orbitals, writers)
                if names[1:]:
                    thickness = [slab_range.stop - slab_range.start for slab_range in _slabs(space)]
                    file.attrs[PARTS] = " ".join(names[1:])
                    file[_WRITERS] = np.repeat(writers.reshape(len(thickness), -1).T, thickness, 1)
                held.close()

            ranks.on_root(finish)
    except ComputationError:
        ranks.on_root(partial(remove_strays, path))
        raise
    ranks.on_root(partial(remove_strays, path))


class OrbitalReader:
    """Each rank reads its own planes, from whichever files hold them."""

    def __init__(self, path: Path, file: h5py.File, space: OrbitalSpace, held: ExitStack) -> None:
        self.file, self._space, self._held, self._opened = file, space, held, {0: file}
        self._paths = [path, *named_parts(path, file)]
        # [orbital mod groups, plane], as they were when it was written
        self._writers = (
            file[_WRITERS][()] if _WRITERS in file else np.zeros((1, space.grid.box.shape[0]), int)
        )

    def _read(self, name: str, n: int, planes: slice, function: Array) -> Array:
        writers = self._writers[n % len(self._writers), planes]
        starts = np.flatnonzero(np.diff(writers, prepend=-1, append=-1))
        for first, last in pairwise(starts):
            table = self._part(writers[first])[name]
            function[first:last] = table[n, planes.start + first : planes.start + last]
        return function

    def fill(self, name: str, functions: Array) -> None:
        """Read this rank's unpadded functions on its slab."""
        for function, n in zip(functions, self._space.mine(len(self.file[name])), strict=True):
            self._read(name, n, self._space.planes, function)

    def field(self, name: str, number: int) -> Array:
        grid = self._space.grid
        return self._read(name, number, grid.planes, grid.zeros())

    def whole_functions(self, name: str, count: int, grid: FoldedGrid) -> Orbitals:
        """Read functions on slabs onto a grid without mirrors."""
        made, (x, y, z) = Orbitals.zeros(grid, np.zeros(count, int), float), grid.indices
        if grid.count:
            planes = slice(x[0], x[-1] + 1)
            function = np.empty((x[-1] + 1 - x[0], *grid.box.shape[1:]))
            for n, row in enumerate(made.rows):
                row[: grid.count] = self._read(name, n, planes, function)[x - x[0], y, z]
        return made

    def folded(self, name: str, grid: FoldedGrid) -> Orbitals:
        group, own = self.file[name], grid.ranges[grid.ranks.rank]
        parities, edges = group["parities"][()], group["edges"][()].tolist()
        if edges[-1] != grid.total:
            raise ValueError("its orbitals are those of another grid")
        rows = grid.zeros(len(parities), dtype=np.dtype(group.attrs["precision"]))
        for theirs, writer in zip(pairwise(edges), group[_WRITERS][()], strict=True):
            if (target := rows[:, common_part(own, theirs)]).size:
                table = self._part(writer)[f"{name}/{theirs[0]}"]
                for n, row in enumerate(target):
                    row[...] = table[n, common_part(theirs, own)]
        return Orbitals(grid, rows, parities, group["numbers"][()])

    def _part(self, number: int) -> h5py.File:
        if number not in self._opened:
            self._opened[number] = self._held.enter_context(
                reading_hdf5(self._paths[number], _PART)
            )
        return self._opened[number]


@contextmanager
def reading_orbitals(path: Path, kind: str, space: OrbitalSpace) -> Iterator[OrbitalReader]:
    with reading_hdf5(path, kind) as file, ExitStack() as held:
        yield OrbitalReader(path, file, space, held)
