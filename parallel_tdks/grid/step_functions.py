"""The two padded functions that pass between fields and orbitals in every time step."""

import numpy as np

from ..aliases import Array
from ..parallel.shared_memory import shared_zeros
from .orbitals import OrbitalSpace


class StepFunctions:
    """Groups on one node have a common angle, and read each other's densities where they lie.

    `spread_angle` and `collect_density` must alternate: each tells a rank that all others have
    finished reading what it writes next.
    """

    def __init__(self, space: OrbitalSpace) -> None:
        self._space, groups, size = space, space.groups, int(np.prod(space.padded_shape))
        memory = shared_zeros(groups, size * (1 + groups.is_root))
        functions = [numbers.reshape(-1, *space.padded_shape) for numbers in memory]
        self._my_planes_of_all = [space.shares(own[0])[groups.rank] for own in functions]
        if functions:
            self.density, self.angle = functions[groups.rank][0], functions[0][1]
        else:
            self.density, self.angle = space.zeros(), space.zeros()

    def spread_angle(self, potential: Array, duration: float) -> None:
        space = self._space
        if self._my_planes_of_all:
            own = space.fill_share(potential, self.angle, duration)
            space.groups.hand_over([own] * space.groups.size, "potential")
        else:
            space.spread(potential, self.angle, duration)

    def collect_density(self) -> Array:
        space = self._space
        if not self._my_planes_of_all:
            return space.collect(self.density)
        space.groups.hand_over(space.shares(self.density), "density")
        return space.add_shares(self._my_planes_of_all)
