"""What one rank of an ensemble exchanges in a time step. The ensemble begins a node."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..functionals.slopes import REACH
from ..grid.borders import wanted_planes
from ..grid.grid import plane_edges
from ..grid.poisson import PENCIL, pencil_count
from ..grid.projectors import spans_two_slabs_at_most
from ..parallel.communicator import Traffic, share, tree_depth
from ..parallel.ghosts import CACHE_LINE
from ..parallel.layout import Layout
from .workload import Workload


class Transfer(NamedTuple):
    purpose: str
    messages: int
    size: int
    is_within_node: bool
    # In shared memory many pieces take one meeting, and it is the reader who spends the time.
    waits: int | None = None
    read: int | None = None


class Transfers:
    def __init__(self, work: Workload, layout: Layout, rank: int) -> None:
        self._work, self._layout, self._rank = work, layout, rank
        self._edges = plane_edges(work.box.shape[0], layout)
        self._planes = np.diff(self._edges)
        self._slab, self._group = divmod(rank, layout.orbital_groups)
        places = np.arange(layout.ranks_per_ensemble).reshape(-1, layout.slabs).T
        self._nodes = places // work.ranks_per_node  # [slab, group]

    def __iter__(self) -> Iterator[Transfer]:
        yield from self._of_sweeps()
        for _ in self._work.channels:
            yield from self._among_groups()
        yield from self._of_fields()
        depth, size = tree_depth(self._nodes.size), 8 * self._work.measured
        yield Transfer("observables", depth, depth * size, not self._nodes.any())

    def traffic(self) -> Traffic:
        sent = Traffic()
        for transfer in self:
            sent.add(transfer.purpose, int(transfer.messages), int(transfer.size))
        return sent

    def _of_sweeps(self) -> Iterator[Transfer]:
        work, layout, nodes = self._work, self._layout, self._nodes[:, self._group]
        calls = work.calls(self._group, layout)
        functions = work.sweeps * work.orbitals_of(self._group, layout)
        parcel = work.ghost_bytes(layout)
        overlaps = work.number_bytes * CACHE_LINE * -(-work.projectors // CACHE_LINE)
        if spans_two_slabs_at_most(work.projector_radius, work.box, layout.slabs):
            parcel += overlaps
        else:
            depth = tree_depth(layout.slabs)
            yield Transfer(
                "projectors", depth * calls, depth * functions * overlaps, not np.ptp(nodes)
            )
        for other in {self._slab - 1, self._slab + 1} & {*range(layout.slabs)}:
            yield Transfer(
                "ghost planes", calls, functions * parcel, nodes[other] == nodes[self._slab]
            )

    def _among_groups(self) -> Iterator[Transfer]:
        nodes, group = self._nodes[self._slab], self._group
        sizes = self._work.plane_bytes * self._planes.reshape(self._nodes.shape)[self._slab]
        group_size, whole, others = sizes[group], sizes.sum(), np.delete(sizes, group)
        sharing = np.flatnonzero(nodes == nodes[group])
        depth = tree_depth(len(sharing))
        if len(sharing) == len(nodes):
            yield Transfer(
                "density",
                int(np.count_nonzero(others)),
                whole - group_size,
                True,
                depth,
                group_size * len(others),
            )
            yield Transfer(
                "potential",
                len(others) * bool(group_size),
                len(others) * group_size,
                True,
                depth,
                whole - group_size,
            )
            return
        counts = np.unique(nodes, return_counts=True)[1]
        first, last = (
            8
            * np.pad(share(whole // 8, counts.min()), (0, len(sharing)), "edge")[
                group - sharing[0] :
            ][:2]
        )
        start = sizes[: sharing[0]].sum()
        foreign = last - first - np.ptp(np.clip([start, start + sizes[sharing].sum()], first, last))
        yield Transfer("density", 2 * depth, (len(sharing) - 1) * (last - first), True)
        yield Transfer("potential", 2 * depth, 0, True, read=(whole - last + first))
        for purpose in ("density", "potential") if last > first else ():
            yield Transfer(f"{purpose} between nodes", tree_depth(len(counts)), foreign, False)

    def _of_fields(self) -> Iterator[Transfer]:
        work, rank, planes, nx = self._work, self._rank, self._planes, self._work.box.shape[0]
        if not planes[rank]:
            return
        solvers = np.flatnonzero(planes).tolist()
        is_shared = not np.ptp(self._nodes.ravel()[solvers])
        pencils = np.diff(share(pencil_count(work.box), len(solvers))).tolist()
        local = pencils.pop(solvers.index(rank))
        messages = len(pencils) - pencils.count(0) + (len(pencils) if local else 0)
        size = 8 * PENCIL * (planes[rank] * sum(pencils) + (nx - planes[rank]) * local)
        waits = 2 * tree_depth(len(solvers)) if is_shared else None
        yield Transfer("Poisson transposes", messages, size, is_shared, waits)
        if work.uses_gradient:  # for each spin the density, and then a flux
            borders = [len(wanted_planes(self._edges, rank, to, REACH)) for to in solvers]
            size, times = 8 * sum(borders) * work.box.shape[1] * work.box.shape[2], 2 * work.spins
            yield Transfer(
                "density gradient",
                times * (len(borders) - borders.count(0)),
                times * size,
                is_shared,
            )


def of_busiest_rank(work: Workload, layout: Layout) -> Transfers:
    """Return the transfers of the first group of an inner slab."""
    return Transfers(work, layout, layout.orbital_groups if layout.slabs > 2 else 0)
