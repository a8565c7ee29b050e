"""Sums over pairs of orbitals, with v[ρ] the potential of a density under the hybrid's kernel."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...aliases import Array
from ...grid.folded.orbitals import Orbitals
from ...grid.folded.pair_potentials import PairPotentials

_BYTES_AT_ONCE = 1_500_000  # of pair densities on a rank, which so stay in cache


def present_rows(functions: Orbitals) -> Array:
    """Return which rows are not zero. Only those cost anything."""
    return np.asarray(functions.grid.ranks.sum(np.array(functions.rows.any(axis=1), float)) > 0)


class Exchange:
    """It serves the occupied orbitals φ of one spin. All ranks use it together."""

    def __init__(self, potentials: PairPotentials, occupied: Orbitals) -> None:
        self._potentials, self._occupied, grid = potentials, occupied, occupied.grid
        each = max(2, _BYTES_AT_ONCE // (4 * grid.total))
        self._at_once = each * grid.ranks.size

    def with_each(self, row: Array, parity: int, count: int) -> Iterator[tuple[slice, Array]]:
        """Yield some of the first `count` rows of φ at a time, and v[φ times that row]."""
        occupied = self._occupied
        for first in range(0, count, self._at_once):
            some = slice(first, min(first + self._at_once, count))
            yield (
                some,
                self._potentials(occupied.rows[some] * row, occupied.parities[some] ^ parity),
            )

    def attraction(self, blocks: Sequence[Orbitals]) -> list[Orbitals]:
        """Return Σ_j v[φ_i φ_j] u_j for each set u, whose rows go with those of φ."""
        occupied, results = self._occupied, [each.blank() for each in blocks]
        present = np.array([*map(present_rows, blocks)])
        # A potential serves both orders of its pair, which pays if most rows are present.
        is_dense = 2 * np.count_nonzero(used := present.any(axis=0)) > len(occupied)
        for j in range(len(occupied)) if is_dense else np.flatnonzero(used).tolist():
            count = j + 1 if is_dense else len(occupied)
            for some, potentials in self.with_each(occupied.rows[j], occupied.parities[j], count):
                earlier = slice(some.start, min(some.stop, j))
                for block, result, has in zip(blocks, results, present, strict=True):
                    if has[j]:
                        result.rows[some] += potentials * block.rows[j]
                    if is_dense and has[earlier].any():
                        own = potentials[: earlier.stop - earlier.start]
                        result.rows[j] += np.einsum("np,np->p", own, block.rows[earlier])
        return results

    def on(self, functions: Orbitals, turned: Orbitals | None = None) -> Orbitals:
        """Return Σ_k φ_k v[φ_k u] for each function u.

        If they go with the rows of φ, `turned` gets Σ_j φ_j v[φ_k u_j] in its row k.
        """
        occupied, result = self._occupied, functions.blank()
        for j in np.flatnonzero(present_rows(functions)):
            pairs = self.with_each(functions.rows[j], functions.parities[j], len(occupied))
            for some, potentials in pairs:
                result.rows[j] += np.einsum("np,np->p", potentials, occupied.rows[some])
                if turned is not None:
                    potentials *= occupied.rows[j]
                    turned.rows[some] += potentials
        return result
