"""The chains of formats 2 to 9, which can go on only as they began.

Their ground states have no parities. Orbitals of different parities were added up into *packs*, and
the mass took each pack's highest level. Their sketches go by the points' places in the box.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..aliases import Array
from ..grid.factors import Factors
from ..grid.folded.orbitals import Orbitals
from .liouvillian import Liouvillian, Occupied, Vectors
from .operator import ResponseOperator

_BUCKETS = 32768


@dataclass(frozen=True)
class Packing:
    mirrors: int
    driven: int  # the potential's parity
    rotation: Array  # [orbital, member]; it mixes only degenerate orbitals
    parities: Array  # of each member
    packs: Array  # the number of each member's pack

    def members_of(self, occupied: Occupied) -> Occupied:
        members = occupied.orbitals.add_to(occupied.orbitals.blank(), self.rotation)
        levels, squares = np.array([occupied.levels, occupied.weights**2]) @ self.rotation**2
        return replace(occupied, orbitals=members, levels=levels, weights=np.sqrt(squares))


@dataclass
class PackedVectors(Vectors):
    """They are those of the members."""

    packing: Packing

    def liouvillian(
        self, occupied: Occupied, operator: ResponseOperator, factors: Factors, cutoff: float
    ) -> Liouvillian:
        return _OfPacks(self.packing.members_of(occupied), operator, self, factors, cutoff)


def _scramble(keys: Array) -> Array:
    """SplitMix64's finaliser, as in grid/single/c/lanczos.h."""
    keys = (keys ^ keys >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> 27) * np.uint64(0x94D049BB133111EB)
    return keys ^ keys >> 31


class _OfPacks(Liouvillian):
    vectors: PackedVectors

    def _swept(self, r: Orbitals) -> Iterator[tuple[int, Array]]:
        grid, packs, levels = r.grid, self.vectors.packing.packs, self._occupied.levels
        shifts = np.array([levels[packs == pack].max() for pack in packs])
        length = _BUCKETS + -(-grid.box.shape[2] // 16) * 16
        signs, self._earlier = (
            np.random.default_rng(0).choice([-1, 1], length),
            np.zeros((2, length)),
        )
        x, y, z = grid.indices
        for row, swept in self._occupied.operator.run(r, [self._recipe] * len(r), shifts, range(3)):
            offset = shifts[row] - levels[row]  # D takes each member's own level.
            swept[2] += 2 * offset * swept[1] + offset**2 * swept[0]
            swept[1] += offset * swept[0]
            keys = _scramble((packs[row] << 32 | x << 16 | y).astype(np.uint64)).astype(int)
            factors = signs[(keys >> 24 & _BUCKETS - 16) + z] * np.where(keys < 0, 1, -1)
            for sketch, values in zip(
                self._earlier, (r.rows[row] - swept[0], swept[1]), strict=True
            ):
                sketch += np.bincount(
                    (keys & _BUCKETS - 16) + z, factors * values[: len(z)], length
                )
            yield row, swept

    def add_sketch(self, sketches: Array | None) -> Array:
        return self._earlier if sketches is None else np.hstack([sketches, self._earlier])
