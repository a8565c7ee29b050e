"""The two padded functions that pass between fields and orbitals in every time step."""

import numpy as np

from ..aliases import Array
from ..parallel.shared_memory import shared_zeros
from .orbitals import OrbitalSpace


class StepFunctions:
    """Groups on one node have a common angle, and read each other's densities where they lie.

    The two exchanges must alternate: each tells a rank that all others have finished reading what
    it writes next.
    """

    def __init__(self, space: OrbitalSpace) -> None:
        self._space, groups, size = space, space.groups, int(np.prod(space.padded_shape))
        memory = shared_zeros(groups, size * (1 + groups.is_root))
        functions = [numbers.reshape(-1, *space.padded_shape) for numbers in memory]
        self.are_shared = bool(functions)
        # `density_parts` is where the exchange leaves every group's density on my planes.
        if functions:
            self.density, self.angle = functions[groups.rank][0], functions[0][1]
            self.density_parts = [space.shares(own[0])[groups.rank] for own in functions]
        else:
            self.density, self.angle = space.zeros(), space.zeros()
            self.density_parts = space.parts_of_sum(self.density, space.room_for_shares())

    def set_angle(self, weights: Array, fields: list[Array]) -> None:
        """Σ weight · field, on my planes."""
        space, fields = self._space, [np.ascontiguousarray(field, float) for field in fields]
        assert all(field.shape == space.grid.shape for field in fields)
        own = space.shares(self.angle)[space.groups.rank]
        space.kernels.call("combine", space.slab, len(own), len(fields), fields, weights, own)

    def exchange_densities(self) -> None:
        self._exchange(self._space.shares(self.density), self.density_parts, "density")

    def exchange_angle(self) -> None:
        """Give all groups the planes that each has filled."""
        shares, groups = self._space.shares(self.angle), self._space.groups
        self._exchange([shares[groups.rank]] * groups.size, shares, "potential")

    def _exchange(self, outgoing: list[Array], incoming: list[Array], purpose: str) -> None:
        self._space.groups.exchange(outgoing, incoming, purpose, in_place=self.are_shared)
