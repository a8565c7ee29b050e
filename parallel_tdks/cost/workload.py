"""The size of a calculation, as far as its cost and its memory go."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..grid.box import Box
from ..grid.folded.fold import folded_box, usable_mirrors
from ..grid.orbitals import batch_size, padded_shape
from ..parallel.ghosts import GHOSTS
from ..parallel.layout import Layout


@dataclass(frozen=True)
class Workload:
    box: Box
    channels: tuple[int, ...]  # the orbitals of each spin that has any
    subspace: int  # states in the eigensolver, of all spins
    projectors: int
    sweeps: int
    measured: int  # numbers in the reduction of each step
    projector_radius: float = 0.0  # the largest
    projector_points: float = 0.0  # that they cover, each counted
    length: float = float("inf")  # along x, over which the projectors lie
    snapshots: int = 0
    lanes: int = 4
    mixes_orbitals: bool = False  # after its sweeps, as the eigensolver and linear response do
    responds: bool = False
    mirrors: int = 0  # of the ground state, as `grid.mirrors` counts
    driven: int = 1  # the parities that a solve of linear response drives
    is_rough: bool = False  # The ground state stays in single precision.
    is_single: bool = False  # in precision, as long time steps are
    folds: int = 0  # the mirror planes of which they keep one side, as `grid.mirrors` counts
    absorbs: bool = False  # which keeps the ground state's orbitals
    moves_atoms: bool = False  # which keeps the eigensolver beside all else
    solves_at_rest: bool = False  # and not at each geometry
    uses_gradient: bool = False
    spins: int = 1
    ranks_per_node: int = 1  # that can share memory

    @property
    def orbitals(self) -> int:
        return sum(self.channels)

    @property
    def max_slabs(self) -> int:
        """Ghost planes come from the next slab alone."""
        return max(1, self.box.shape[0] // GHOSTS)

    @cached_property
    def swept_points(self) -> float:
        """The walk through the box costs something outside the domain too."""
        return 0.3 * self.box.points + 0.7 * int(np.diff(self.box.spans()).clip(0).sum())

    @cached_property
    def blocks(self) -> int:
        """Return how many parities the ground state has."""
        return int(2 ** usable_mirrors(self.mirrors, self.box).bit_count())

    @cached_property
    def folded(self) -> Box:
        return folded_box(self.box, usable_mirrors(self.mirrors, self.box))

    @cached_property
    def folded_points(self) -> int:
        return int(np.diff(self.folded.spans()).clip(0).sum())

    def folded_slabs(self, layout: Layout) -> int:
        """The solvers turn slabs that the folded box cannot hold into orbital groups."""
        return max(1, min(layout.slabs, self.folded.shape[0] // (GHOSTS + (self.mirrors & 1))))

    @property
    def plane_bytes(self) -> int:
        return 8 * int(np.prod(padded_shape(self.box, 0, self.lanes)[1:]))

    @property
    def number_bytes(self) -> int:
        """Return the size of a number of an orbital."""
        return 4 if self.is_single else 8

    def swept_box(self, layout: Layout) -> Box:
        return folded_box(self.box, usable_mirrors(self.folds, self.box, layout.slabs))

    def swept_share(self, layout: Layout) -> float:
        return self.swept_box(layout).points / self.box.points if self.folds else 1.0

    def ghost_bytes(self, layout: Layout) -> int:
        """Return those of an orbital's planes that go to one neighbour."""
        _, rows, row = padded_shape(self.swept_box(layout), 0, self.lanes * 8 // self.number_bytes)
        return GHOSTS * rows * row * self.number_bytes

    def planes(self, layout: Layout) -> int:
        return -(-self.box.shape[0] // layout.slabs)

    def covered(self, layout: Layout) -> float:
        """Return the projectors' points in the fullest slab."""
        length = min(self.length, self.box.lengths[0])
        return self.projector_points * min(1, self.planes(layout) * self.box.spacing / length)

    def orbitals_of(self, group: int, layout: Layout) -> int:
        return sum(len(range(group, count, layout.orbital_groups)) for count in self.channels)

    def calls(self, group: int, layout: Layout) -> int:
        """Sweeps over a batch, in a step."""
        batch = batch_size(self.swept_box(layout), layout.slabs) * layout.orbital_groups
        return self.sweeps * sum(len(range(group, count, batch)) for count in self.channels)
