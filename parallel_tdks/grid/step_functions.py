"""The two padded functions that pass between fields and orbitals in every time step."""

import numpy as np

from ..aliases import Array
from ..parallel.communicator import share, traffic, tree_depth
from ..parallel.ghosts import GHOSTS
from ..parallel.shared_memory import shared_by_node
from .orbitals import OrbitalSpace


class StepFunctions:
    """Groups on one node have a common angle, and read each other's densities where they lie.

    Between nodes, each group of a node takes one stretch of the slab: it adds up the node's
    densities there, and exchanges that stretch with its like on the other nodes.

    The two exchanges must alternate: each tells a rank that all others have finished reading what
    it writes next.
    """

    def __init__(self, space: OrbitalSpace) -> None:
        self._space, groups, size = space, space.groups, int(np.prod(space.padded_shape))
        self._node, memory = shared_by_node(groups, 3 * size if groups.node().is_root else size)
        if self._node.size == 1:
            memory = [space.zeros(3).ravel()]
        functions = [numbers.reshape(-1, *space.padded_shape) for numbers in memory]
        self.density, (_, self.angle, total) = functions[self._node.rank][0], functions[0]
        densities = [function[0] for function in functions]
        self._spans_nodes = self._node.size < groups.size
        # Where the exchange leaves the parts of the density on my planes.
        parts = [total] if self._spans_nodes else densities
        self.density_parts = [space.shares(part)[groups.rank] for part in parts]
        if self._spans_nodes:
            self._find_stretch(densities, total)

    def _find_stretch(self, densities: list[Array], total: Array) -> None:
        space, groups, node = self._space, self._space.groups, self._node
        places, sizes = zip(*groups.all_gather((node.rank, node.size)), strict=True)
        self._like, whole = groups.split(places), space.share_edges
        first, last = np.pad(share(whole[-1], min(sizes)), (0, node.size), "edge")[node.rank :][:2]
        starts = [edge for edge, place in zip(whole, places, strict=False) if not place]
        self._edges = np.clip([*starts, whole[-1]], first, last) - first
        *self._densities, self._total, self._angle = (
            field[GHOSTS:].ravel()[first:last] for field in (*densities, total, self.angle)
        )
        self._sum = np.zeros(last - first) if node.size > 1 else self._densities[0]

    def set_angle(self, weights: Array, fields: list[Array]) -> None:
        """Σ weight · field, on my planes."""
        space, fields = self._space, [np.ascontiguousarray(field, float) for field in fields]
        assert all(field.shape == space.grid.shape for field in fields)
        share = space.shares(self.angle)[space.groups.rank]
        space.kernels.call("combine", space.slab, len(share), len(fields), fields, weights, share)

    def exchange_densities(self) -> None:
        if not self._spans_nodes:
            self._space.groups.exchange(self._space.shares(self.density), [], "density", True)
            return
        traffic.add(
            "density", 2 * tree_depth(self._node.size), (self._node.size - 1) * self._sum.nbytes
        )
        self._node.meet()
        if self._sum.size:
            if self._node.size > 1:
                np.add(self._densities[0], self._densities[1], out=self._sum)
            for part in self._densities[2:]:
                self._sum += part
            share = self._total[slice(*self._edges[self._like.rank :][:2])]
            self._like.sum_parts(self._sum, self._edges, share, "density between nodes")
        self._node.meet()

    def exchange_angle(self) -> None:
        """Give all groups the planes that each has filled."""
        groups = self._space.groups
        if not self._spans_nodes:
            groups.exchange(
                [self._space.shares(self.angle)[groups.rank]] * groups.size, [], "potential", True
            )
            return
        traffic.add("potential", 2 * tree_depth(self._node.size), 0)
        self._node.meet()
        if self._angle.size:
            self._like.share_parts(self._angle, self._edges, "potential between nodes")
        self._node.meet()
