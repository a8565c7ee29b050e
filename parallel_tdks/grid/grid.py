"""Fields such as densities and potentials, cut into planes over all ranks of an ensemble."""

from functools import cached_property

import numpy as np

from ..aliases import Array, Points
from ..functionals.slopes import REACH, Slopes
from ..kernels.library import Kernels, best_kernels
from ..parallel.communicator import share
from ..parallel.layout import Layout, Team
from .borders import Borders
from .box import Box
from .poisson import PoissonSolver


def plane_edges(planes: int, layout: Layout) -> Array:
    """Every rank's first plane, then the end. The orbital groups of a slab share its planes."""
    slabs = share(planes, layout.slabs)
    starts = [
        first + share(count, layout.orbital_groups)[:-1]
        for first, count in zip(slabs, np.diff(slabs), strict=False)
    ]
    return np.append(np.concatenate(starts), planes)


class Grid:
    """A field is the array [x, y, z] of this rank's planes, which may be none."""

    def __init__(self, box: Box, team: Team, kernels: Kernels | None = None) -> None:
        self.kernels = kernels or best_kernels(__package__)
        self.box, self.team, self.ranks = box, team, team.ensemble
        self.edges = plane_edges(box.shape[0], team.layout)
        self.planes = slice(*map(int, self.edges[self.ranks.rank : self.ranks.rank + 2]))
        self.shape = (self.planes.stop - self.planes.start, *box.shape[1:])
        self.cell_volume = box.spacing**3
        self.points: Points = (
            box.axis(0)[self.planes, None, None],
            box.axis(1)[None, :, None],
            box.axis(2)[None, None, :],
        )

    @cached_property
    def poisson(self) -> PoissonSolver:
        """All ranks must ask for it together, the first time."""
        return PoissonSolver(self.box, self.ranks, self.edges, self.kernels)

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes(self.shape, self.box.spacing, Borders(self.ranks, self.edges, REACH))

    def zeros(self) -> Array:
        return np.zeros(self.shape)

    def offsets_from(self, position: Array) -> Points:
        x, y, z = self.points
        return x - position[0], y - position[1], z - position[2]

    def distance_from(self, position: Array) -> Array:
        x, y, z = self.offsets_from(position)
        return np.asarray(np.sqrt(x**2 + y**2 + z**2))

    def integrate(self, field: Array, weight: Array | None = None) -> float:
        local = field.sum() if weight is None else np.vdot(field, weight)
        return float(self.integrate_sums(np.array([local]))[0])

    def integrate_sums(self, local_sums: Array, purpose: str = "other") -> Array:
        """Integrals from each rank's sums over its own points, in one reduction."""
        return self.ranks.sum(local_sums * self.cell_volume, purpose)

    def max(self, field: Array) -> float:
        return self.ranks.max(float(field.max(initial=-np.inf)))

    def gather(self, field: Array) -> Array | None:
        """Return the whole field on the root, for output only."""
        pieces = self.ranks.gather(field)
        return np.concatenate(pieces) if pieces else None
