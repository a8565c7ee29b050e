"""The orbitals' side of linear response; docs/response.md has the equations.

The change of orbital i is u_i, with δρ = Σ √(2 f_i) ψ_i u_i. It obeys ü = −G ((A + B) u + v), where
G stands for A − B: it has D m(D) in place of D = H − ε_i. Each iteration has the vectors r,
y = m r, z = G r, and w, which is (A + B) z without the local potential.

Each parity of the driving potential, and each spin, has vectors of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..aliases import Array
from ..grid import single
from ..grid.factors import Factors, product_recipe
from ..grid.folded.algebra import kernels_for
from ..grid.folded.operator import FoldedOperator
from ..grid.folded.orbitals import Orbitals
from ..grid.folded.points import VECTOR
from ..grid.operator import ZERO, Sweep
from ..kernels.library import constants
from ..kohn_sham.terms.on_orbitals import FilledOrbitals
from ..timing import stopwatch
from .operator import DIFFERENCE, SUM, ResponseOperator

# The numbers of the blocks in a recipe. Few blocks keep the sweeps in cache, so they take turns.
_Y, _Z, _W = 0, 1, 2
_SAME_LEVEL = 1e-5  # such pairs would trade electrons only after picoseconds
_LEAST_MOVED = 2e-9  # twice the difference of two occupations
BUCKETS = constants(single.__name__)["BUCKETS"]


@dataclass(frozen=True)
class Occupied:
    """One spin of the ground state in single precision."""

    spin: int
    operator: FoldedOperator
    orbitals: Orbitals
    levels: Array
    weights: Array  # √(2f)

    @cached_property
    def open(self) -> Array:
        """Return the numbers of the orbitals that have room for another's electrons."""
        return np.flatnonzero(self.weights.max() ** 2 - self.weights**2 > _LEAST_MOVED)


@dataclass
class Vectors:
    """The last two r, each with its part among occupied pairs."""

    spin: int
    parity: int  # of the potential's part that drives them
    blocks: list[Orbitals]
    pairs: Array  # [2, to an open orbital, from any]

    @staticmethod
    def zeros(occupied: Occupied, parity: int) -> "Vectors":
        blocks = [occupied.orbitals.blank(parity) for _ in range(2)]
        pairs = np.zeros((2, len(occupied.open), len(occupied.levels)))
        return Vectors(occupied.spin, parity, blocks, pairs)

    def liouvillian(
        self, occupied: Occupied, operator: ResponseOperator, factors: Factors, cutoff: float
    ) -> "Liouvillian":
        return Liouvillian(occupied, operator, self, factors, cutoff)


class Liouvillian:
    """The vectors of one chain, and what an iteration does to them."""

    def __init__(
        self,
        occupied: Occupied,
        operator: ResponseOperator,
        vectors: Vectors,
        factors: Factors,
        cutoff: float,
    ) -> None:
        self._operator, self._occupied, self.vectors = operator, occupied, vectors
        orbitals, levels, squares = occupied.orbitals, occupied.levels, occupied.weights**2
        self._grid, self._kernels = orbitals.grid, kernels_for(np.float32)
        self._open, parities = orbitals.chosen(occupied.open), orbitals.counted_parities
        self._gaps = levels[occupied.open, None] - levels
        moved = (squares - squares[occupied.open, None]) * (self._gaps > _SAME_LEVEL)
        moved *= parities[occupied.open, None] == parities ^ vectors.parity
        self._pair_shares = np.sqrt(moved * (moved > _LEAST_MOVED) / squares)
        self._shifts = levels[orbitals.numbers]
        self._weights = occupied.weights[orbitals.numbers].astype(np.float32)
        mass = product_recipe(factors, cutoff, _Y, _Y, _Z)
        self._recipe = (*mass, Sweep(_Y, _Z, ZERO, 1), Sweep(_Z, _W, ZERO, 1))
        self._w, self._density = orbitals.blank(vectors.parity), self._grid.zeros(dtype=np.float32)
        self._sketch = np.zeros((2, BUCKETS + VECTOR), np.float32)
        signs = np.random.default_rng(0).choice([-1, 1], constants(single.__name__)["SIGNS"])
        self._tally = self._kernels.new(
            "tally",
            length=self._grid.size,
            first_point=self._grid.first,
            signs=np.append(signs, signs[:VECTOR]).astype(np.float32),
            sketches=list(self._sketch),
            density=self._density,
        )

    def add_sketch(self, sketches: Array | None) -> Array:
        """Return those of the other vectors with this rank's part of these: of r − y, and of z."""
        sketch, wrapped = np.split(self._sketch, [BUCKETS], axis=1)
        sketch = sketch + np.pad(wrapped, ((0, 0), (0, BUCKETS - VECTOR)))
        return sketch if sketches is None else sketches + sketch

    def apply_mass(self) -> tuple[Array, Array]:
        """Make w from r. Return this rank's sums of r·z and z·w, and z's density as a row."""
        r, orbitals, tally = self.vectors.blocks[0], self._occupied.orbitals, self._tally
        self._density[...], self._sketch[...], tally.products = 0, 0, (0, 0)
        labels = (16 * orbitals.numbers + 2 * self.vectors.parity + self.vectors.spin).tolist()
        for row, swept in self._swept(r) if self._operator.is_local else self._coupled(r):
            arrays = orbitals.rows[row], r.rows[row], swept, self._w.rows[row]
            self._kernels.call("add_to_tally", tally, labels[row], self._weights[row], *arrays)
        density = self._density.astype(float)
        if self._pair_shares.any():
            amounts = (
                self._pair_shares * self._gaps * self.vectors.pairs[0] * self._occupied.weights
            )
            density += self._open.product_rows(amounts, orbitals, self.vectors.parity)
        return np.array(list(tally.products)), density / self._grid.weights

    def _swept(self, r: Orbitals) -> Iterator[tuple[int, Array]]:
        return self._occupied.operator.run(r, [self._recipe] * len(r), self._shifts, (_Y, _Z, _W))

    def _coupled(self, r: Orbitals) -> Iterator[tuple[int, Array]]:
        """With terms on orbitals there is no mass, and y is r."""
        z = self._whole_operator(r, DIFFERENCE)
        w = self._whole_operator(z, SUM)
        return enumerate(map(np.array, zip(r.rows, z.rows, w.rows, strict=True)))

    def _whole_operator(self, changes: Orbitals, sign: int) -> Orbitals:
        """Return A ± B times the changes, without the local potential."""
        occupied = self._occupied
        filled = FilledOrbitals(occupied.orbitals, np.ones(len(changes)))
        occupied.orbitals.remove_from(coupled := self._operator.coupling(filled, changes, sign))
        coupled.rows[...] += occupied.operator.apply(changes, occupied.levels).rows
        return coupled

    def changes_of(self, r: Orbitals) -> tuple[Orbitals, Orbitals]:
        """Return z and y for any r."""
        z, y = r.blank(), r.blank()
        for row, swept in self._swept(r):
            y.rows[row], z.rows[row] = swept[:2]
        return z, y

    def pair_products(self) -> Array:
        """Return the occupied pairs' part of r·z and z·w."""
        squares = self._gaps * self.vectors.pairs[0] ** 2
        return np.array([squares.sum(), np.vdot(squares, self._gaps**2)])

    def recur(self, potential: Array, a: float, b: float, c: float) -> None:
        """The next r = a (w + coupling) + b r + c r_before, without its occupied part.

        The potential is the row of its part of this parity.
        """
        orbitals, (r, new), pairs = self._occupied.orbitals, self.vectors.blocks, self.vectors.pairs
        with stopwatch("vectors"):
            arrays = potential.astype(np.float32), orbitals.rows, self._w.rows, r.rows, new.rows
            self._kernels.call("recur", self._grid.size, len(r), a, b, c, self._weights, *arrays)
        with stopwatch("projection"):
            coupling = orbitals.remove_from(new, self._occupied.open) * self._pair_shares
        pairs[...] = coupling + (a * self._gaps**2 + b) * pairs[0] + c * pairs[1], pairs[0].copy()
        self.vectors.blocks.reverse()
