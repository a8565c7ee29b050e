"""What a time step costs a rank under a layout: messages, bytes, memory and, roughly, time."""

from dataclasses import dataclass

import numpy as np

from ..functionals.slopes import REACH
from ..grid.borders import wanted_planes
from ..grid.box import Box
from ..grid.grid import plane_edges
from ..grid.orbitals import batch_size, padded_shape
from ..grid.partners import heaviest_load
from ..grid.poisson import PENCIL, pencil_count
from ..grid.projectors import spans_two_slabs_at_most
from ..parallel.communicator import Traffic, share, tree_depth
from ..parallel.ghosts import CACHE_LINE, GHOSTS
from ..parallel.layout import Layout

_PROGRAM_BYTES = 120e6  # Python and its libraries


@dataclass(frozen=True)
class Speeds:
    """Seconds for each unit of work. Only their ratios matter in the choice of a layout."""

    sweep: float = 1.9e-9  # per point of a real function
    phase_and_density: float = 2e-9  # per point of an orbital
    fields: float = 35e-9  # per point: Poisson, exchange-correlation, observables
    gradient: float = 25e-9  # per point, more for a GGA
    transposes: float = 40e-9  # per point of an orbital, to mix it with those of other groups
    call: float = 2e-6  # per sweep over a batch
    message: float = 2e-6
    byte: float = 0.2e-9  # as between two cores, or over a network of 5 GB/s per rank


@dataclass(frozen=True)
class Workload:
    box: Box
    channels: tuple[int, ...]  # the orbitals of each spin that has any
    subspace: int  # states in the eigensolver
    projectors: int
    sweeps: int
    measured: int  # numbers in the reduction of each step
    projector_radius: float = 0.0  # the largest
    snapshots: int = 0
    lanes: int = 4
    mixes_orbitals: bool = False  # after its sweeps, as the eigensolver and linear response do
    absorbs: bool = False  # which keeps the ground state's orbitals
    uses_gradient: bool = False
    spins: int = 1

    @property
    def orbitals(self) -> int:
        return sum(self.channels)

    @property
    def max_slabs(self) -> int:
        """Ghost planes come from the next slab alone."""
        return max(1, self.box.shape[0] // GHOSTS)

    def _orbitals_of(self, group: int, layout: Layout) -> int:
        return sum(len(range(group, count, layout.orbital_groups)) for count in self.channels)

    def _calls(self, group: int, layout: Layout) -> int:
        batch = batch_size(self.box, layout.slabs) * layout.orbital_groups
        return self.sweeps * sum(len(range(group, count, batch)) for count in self.channels)

    def traffic(self, layout: Layout, rank: int) -> Traffic:
        """What one rank of an ensemble sends in a step."""
        sent, groups = Traffic(), layout.orbital_groups
        slab, group = divmod(rank, groups)
        planes = np.diff(edges := plane_edges(self.box.shape[0], layout)).tolist()
        plane_bytes = 8 * int(np.prod(padded_shape(self.box, 0, self.lanes)[1:]))
        calls, channels = self._calls(group, layout), len(self.channels)
        functions = self.sweeps * self._orbitals_of(group, layout)

        neighbours = (slab > 0) + (slab < layout.slabs - 1)
        parcel, overlaps = GHOSTS * plane_bytes, 8 * CACHE_LINE * -(-self.projectors // CACHE_LINE)
        if spans_two_slabs_at_most(self.projector_radius, self.box, layout.slabs):
            parcel += overlaps
        else:
            depth = tree_depth(layout.slabs)
            sent.add("projectors", depth * calls, depth * functions * overlaps)
        sent.add("ghost planes", neighbours * calls, neighbours * functions * parcel)
        others = planes[slab * groups : rank] + planes[rank + 1 : (slab + 1) * groups]
        size = channels * plane_bytes
        sent.add("density", channels * (len(others) - others.count(0)), sum(others) * size)
        if planes[rank]:
            sent.add("potential", channels * len(others), len(others) * planes[rank] * size)
            solvers, before = len(planes) - planes.count(0), rank - planes[:rank].count(0)
            pencils = np.diff(share(pencil_count(self.box), solvers)).tolist()
            own = pencils.pop(before)
            messages = len(pencils) - pencils.count(0) + (len(pencils) if own else 0)
            values = planes[rank] * sum(pencils) + (self.box.shape[0] - planes[rank]) * own
            sent.add("Poisson transposes", messages, 8 * PENCIL * values)
        if self.uses_gradient:  # the density, and then a flux
            borders = [len(wanted_planes(edges, rank, to, REACH)) for to in range(len(planes))]
            size = 8 * sum(borders) * self.box.shape[1] * self.box.shape[2]
            times = 2 * self.spins
            sent.add("density gradient", times * (len(borders) - borders.count(0)), times * size)
        depth = tree_depth(layout.ranks_per_ensemble)
        sent.add("observables", depth, depth * 8 * self.measured)
        return sent

    def busiest_traffic(self, layout: Layout) -> Traffic:
        """That of the first group in an inner slab."""
        return self.traffic(layout, layout.orbital_groups if layout.slabs > 2 else 0)

    def seconds(self, layout: Layout, speeds: Speeds) -> dict[str, float]:
        """The slowest rank's time for a step, by cause."""
        nx, ny, nz = self.box.shape
        planes, orbitals = -(-nx // layout.slabs), self._orbitals_of(0, layout)
        per_point = self.sweeps * speeds.sweep + speeds.phase_and_density
        load = sum(heaviest_load(count, layout) for count in self.channels)
        sent = self.busiest_traffic(layout)
        return {
            "orbitals": load * planes * ny * nz * per_point + self._calls(0, layout) * speeds.call,
            "transposes": self.mixes_orbitals
            * (1 - 1 / layout.orbital_groups)
            * orbitals
            * planes
            * ny
            * nz
            * speeds.transposes,
            "fields": -(-planes // layout.orbital_groups)
            * ny
            * nz
            * self.spins
            * (speeds.fields + self.uses_gradient * speeds.gradient),
            **{
                purpose: count * speeds.message + sent.bytes[purpose] * speeds.byte
                for purpose, count in sent.messages.items()
            },
        }

    def memory(self, layout: Layout) -> float:
        """Bytes on the fullest rank, in the ground state or in the propagation."""
        nx, ny, nz = self.box.shape
        planes = -(-nx // layout.slabs)
        function = 8 * float(np.prod(padded_shape(self.box, planes, self.lanes)))
        field = 8.0 * self.spins * -(-planes // layout.orbital_groups) * ny * nz
        batch = batch_size(self.box, layout.slabs)
        states = -(-self.subspace // (layout.orbital_groups * layout.ensembles))
        ground_state = 2 * states * function + 32 * field
        blocks = (3 + self.absorbs) * self._orbitals_of(0, layout)
        propagation = (blocks + 4 * batch) * function + 12 * field
        propagation += 8.0 * 4 * self.snapshots * self.box.points  # on an ensemble's root
        # Two posts, each with four parcels to send and four received.
        parcels = 16 * batch * GHOSTS * function / (planes + 2 * GHOSTS) if layout.slabs > 1 else 0
        fields = (24 + 14 * self.uses_gradient) * field
        return _PROGRAM_BYTES + 7 * function + fields + parcels + max(ground_state, propagation)


def possible_layouts(work: Workload, ranks: int) -> list[Layout]:
    """Groups without an orbital are allowed, so that there is a layout for any rank count."""
    divisors = [n for n in range(1, ranks + 1) if ranks % n == 0]
    return [
        Layout(slabs, ranks // (slabs * ensembles), ensembles)
        for ensembles in divisors
        for slabs in divisors
        if slabs <= work.max_slabs and ranks % (slabs * ensembles) == 0
    ]


def fastest_layout(work: Workload, layouts: list[Layout], jobs: int, memory: float) -> Layout:
    """The fastest that fits in `memory` bytes per rank; if none fits, the smallest."""

    def total_seconds(layout: Layout) -> float:
        return -(-max(jobs, 1) // layout.ensembles) * sum(work.seconds(layout, Speeds()).values())

    fitting = [layout for layout in layouts if work.memory(layout) <= memory]
    return min(fitting, key=total_seconds) if fitting else min(layouts, key=work.memory)
