"""The changes u of the occupied orbitals on the whole grid, and a hybrid's A ± B on them:

    (A ± B) u_i = (F − ε_i) u_i − Σ_j v[φ_i φ_j] u_j ∓ Σ_j φ_j v[φ_i u_j] + δV φ_i,

where δV is in A + B alone. Each orbital that a vector changes costs as many potentials v as there
are orbitals.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...grid.folded.orbitals import Orbitals
from ...kohn_sham.hybrid.fock import solve_roughly
from ...response.operator import ResponseOperator
from ...timing import stopwatch
from ...units import EV
from .model import ModelPairs

Vector = list[Orbitals]  # the changes of each spin's occupied orbitals
_STEPS = 14
_NEAREST = 3.0 * EV  # that a gap comes to a state's energy, in the preconditioner


class StateChanges(NamedTuple):
    parity: int
    plus: Vector  # X + Y
    minus: Vector


def combined(vectors: Sequence[Vector], amounts: Array) -> Vector:
    total = [each.blank() for each in vectors[0]]
    for vector, amount in zip(vectors, amounts.astype(np.float32), strict=True):
        for part, each in zip(total, vector, strict=True):
            for row, added in zip(part.rows, each.rows, strict=True):  # A row stays in cache.
                row += amount * added
    return total


def product_row(left: Orbitals, right: Orbitals) -> Array:
    """Return Σ left_i right_i, times the points' weights."""
    return np.asarray(np.einsum("np,np->p", left.rows, right.rows))


class Changes:
    """All ranks use it together."""

    def __init__(self, pairs: ModelPairs, check_stop: Callable[[], None]) -> None:
        self.pairs, self.check_stop = pairs, check_stop
        self.occupied, self.grid = [s.occupied for s in pairs.sets], pairs.sets[0].occupied.grid

    def on_grid(self, amounts: Array, parity: int) -> Vector:
        parts = zip(self.pairs.sets, self.pairs.by_spin(amounts), strict=True)
        return [each.empty.add_to(each.occupied.blank(parity), part.T) for each, part in parts]

    def in_pairs(self, vector: Vector) -> Array:
        parts = zip(self.pairs.sets, vector, strict=True)
        return np.concatenate([part.overlaps(each.empty) for each, part in parts], axis=None)

    def products(self, left: Vector, right: Vector, parity: int) -> Array:
        """Return Σ left_i right_i for each spin."""
        rows = (row[None] / self.grid.weights for row in map(product_row, left, right))
        return self.pairs.as_fields([self.grid.field(row, [parity]) for row in rows])

    def densities(self, vector: Vector, parity: int) -> Array:
        return self.products(self.occupied, vector, parity)

    def as_rows(self, potentials: Array, parity: int) -> list[Array]:
        """Return for each set the part of that parity."""
        fields = (potentials[each.spin] for each in self.pairs.sets)
        return [self.grid.parts(field, [parity])[0].astype(np.float32) for field in fields]

    def applied(
        self, new: Sequence[tuple[int, Vector]], kernel: ResponseOperator, has_b: bool = True
    ) -> Iterator[tuple[Vector, Vector]]:
        """Yield A + B and A − B times each vector, which comes with its parity."""
        pairs = self.pairs
        attractions = [
            fock.exchange.attraction([vector[n] for _, vector in new])
            for n, fock in enumerate(pairs.focks)
        ]
        for parity, vector in new:
            self.check_stop()
            plus, minus = [], []
            for n, potential in enumerate(self._through(vector, parity, kernel)):
                fock, u = pairs.focks[n], vector[n]
                resonant, turned = fock.local_part(u, pairs.sets[n].occupied_levels), u.blank()
                resonant.rows[...] -= fock.exchange.on(u, turned).rows
                resonant.rows[...] -= attractions[n].pop(0).rows
                resonant.rows[...] += (coupling := potential * fock.occupied.rows)
                coupling -= turned.rows
                coupling *= has_b
                np.subtract(resonant.rows, coupling, out=turned.rows)
                resonant.rows[...] += coupling
                for part in (resonant, turned):
                    fock.occupied.remove_from(part)
                plus.append(resonant)
                minus.append(turned)
            yield plus, minus

    def _through(self, vector: Vector, parity: int, kernel: ResponseOperator) -> list[Array]:
        """Return the rows of δV / 2."""
        potentials = kernel.potentials(self.densities(vector, parity))
        return self.as_rows(self.pairs.filling * potentials, parity)

    def by_pbe(
        self, source: Vector, parity: int, energy: float, kernel: ResponseOperator, share: int
    ) -> Vector:
        """Solve roughly with PBE's H − ε − energy + share δV / 2."""
        pairs = self.pairs

        def apply(changes: Vector) -> Vector:
            rows, images = self._through(changes, parity, kernel) if share else [], []
            for n, (fock, each) in enumerate(zip(pairs.focks, pairs.sets, strict=True)):
                shifts = fock.pbe_levels + energy - pairs.rise
                shifts = np.minimum(shifts, each.empty_levels[0] - _NEAREST)
                images.append(image := fock.of_pbe.apply(changes[n], shifts))
                for row, orbital in (
                    zip(image.rows, fock.occupied.rows, strict=True) if share else ()
                ):
                    row += share * rows[n] * orbital
                fock.occupied.remove_from(image)
            return images

        self.check_stop()
        with stopwatch("steps of PBE"):
            return solve_roughly(apply, source, _STEPS)
