"""Where system and potential share mirror planes, orbitals of different parities share a function.

Their changes then have different parities too, so they stay apart under H, and mirror images tell
them apart where that is needed. Three mirrors put up to eight orbitals into one *pack*.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..grid.mirrors import projector, with_parities

_SPREADS = (0.003, 0.02, 0.05, 0.1, 0.2)


@dataclass(frozen=True)
class Packing:
    mirrors: int
    driven: int  # the potential's parity
    rotation: Array  # [orbital, member]; it mixes only degenerate orbitals
    parities: Array  # of each member
    packs: Array  # the number of each member's pack

    @staticmethod
    def none(count: int) -> "Packing":
        return Packing(0, 0, np.eye(count), np.zeros(count, int), np.arange(count))

    @property
    def members(self) -> Array:
        """Return [member, pack]: whether it belongs to it."""
        return self.packs[:, None] == np.arange(self.packs.max() + 1)

    def of_members(self, values: Array) -> Array:
        """Levels or occupations."""
        return values @ self.rotation**2

    def coupled(self) -> Array:
        """Return [member, member]: whether the potential joins the two."""
        return self.parities[:, None] == self.parities ^ self.driven

    def image_weights(self, factors: Array) -> Array:
        """Return [pack, image]: they multiply the change of each member by its factor."""
        parts = [projector(self.mirrors, parity ^ self.driven) for parity in self.parities]
        return self.members.T @ (factors[:, None] * parts)


def _numbers(parities: Array, levels: Array, spread: float) -> Array:
    """Return each orbital's pack.

    From the top down, each pack takes the highest of each parity within `spread`.
    """
    packs = np.full(len(levels), -1)
    for top in np.argsort(-levels):
        if packs[top] < 0:
            number, free = packs.max() + 1, (packs < 0) & (levels >= levels[top] - spread)
            for parity in set(parities[free]):
                packs[np.argmax(np.where(free & (parities == parity), levels, -np.inf))] = number
    return packs


def pack(mirrors: int, driven: int, matrix: Array, levels: Array, cutoff: float) -> Packing:
    """`matrix` is the orbitals' `mirror_matrix`."""
    rotation, parities, error = with_parities(matrix, levels)
    if error > 1e-4:  # a degenerate level is cut
        return Packing.none(len(levels))
    # A spread of levels raises the stiff modes, and so the iterations, by that share of the cutoff.
    choices = {s: _numbers(parities, levels @ rotation**2, s * cutoff) for s in _SPREADS}
    best = min(choices, key=lambda spread: (choices[spread].max() + 2) * (1 + spread))
    return Packing(mirrors, driven, rotation, parities, choices[best])
