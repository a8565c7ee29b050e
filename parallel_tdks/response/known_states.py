"""States that are known beforehand, as part of a Lanczos chain.

Each is an oscillator of its own, with an amplitude among the chain's vectors. The changes u of the
orbitals then answer for the rest alone, and so are held to ⟨(X − Y)_n|u⟩ = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..grid.folded.orbitals import Orbitals
from .liouvillian import Liouvillian


@dataclass(frozen=True)
class KnownStates:
    energies: Array
    parities: Array
    rows: Array  # [state, point]: √(2ω) times its transition density, times the points' weights
    partners: list[dict[int, Orbitals]]  # X − Y, by spin
    levels: dict[int, Array]  # of each spin's occupied orbitals, for the rest


class Constraint:
    """It keeps z = G r clear of the known states, for the vectors of one parity."""

    def __init__(self, known: KnownStates, changes: Sequence[Liouvillian]) -> None:
        self._changes, members = changes, known.parities == changes[0].vectors.parity
        partners = [known.partners[n] for n in np.flatnonzero(members)]
        self._partners = [[each[part.vectors.spin] for part in changes] for each in partners]
        self._images = [
            [part.changes_of(u)[0] for part, u in zip(changes, each, strict=True)]
            for each in self._partners
        ]
        self._inverse = np.linalg.inv([*map(self._overlaps, self._partners)])

    def _overlaps(self, vector: Sequence[Orbitals]) -> Array:
        sums = [
            sum(
                np.vecdot(a.rows, b.rows).sum(dtype=float)
                for a, b in zip(each, vector, strict=True)
            )
            for each in self._images
        ]
        return vector[0].grid.whole.integrate_sums(np.array(sums))

    def impose(self) -> None:
        vector = [part.vectors.blocks[0] for part in self._changes]
        amounts = (self._inverse @ self._overlaps(vector)).astype(np.float32)
        for amount, partner in zip(amounts, self._partners, strict=True):
            for r, u in zip(vector, partner, strict=True):
                for row, removed in zip(r.rows, u.rows, strict=True):
                    row -= amount * removed
