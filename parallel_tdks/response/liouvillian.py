"""The orbitals' side of linear response; docs/response.md has the equations.

The change of orbital i is u_i, with δρ = Σ √(2 f_i) ψ_i u_i. It obeys ü = −G ((A + B) u + v), where
G stands for A − B: it has D m(D) in place of D = H − ε_i. Each iteration has the vectors r,
y = m r, z = G r, and w, which is (A + B) z without the local potential.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..grid import single
from ..grid.factors import Factors, product_recipe
from ..grid.mirrors import Images, projector
from ..grid.operator import ZERO, Operator, Sweep
from ..grid.orbitals import OrbitalSpace
from ..kernels.library import constants
from ..kohn_sham.terms.on_orbitals import FilledOrbitals
from ..timing import stopwatch
from .operator import DIFFERENCE, SUM, ResponseOperator
from .packing import Packing

_R, _W, _Y, _Z = range(4)
_SAME_LEVEL = 1e-5  # such pairs would trade electrons only after picoseconds


@dataclass(frozen=True)
class Occupied:
    """One spin of the ground state in single precision."""

    spin: int
    operator: Operator
    images: Images
    orbitals: Array
    levels: Array
    weights: Array  # √(2f)


@dataclass
class Vectors:
    """The last two r, each with its part among occupied pairs."""

    packing: Packing
    blocks: list[Array]
    pairs: Array  # [2, to, from]

    @staticmethod
    def zeros(space: OrbitalSpace, packing: Packing) -> "Vectors":
        members, packs = packing.members.shape
        blocks = [space.zeros(len(space.mine(packs))) for _ in range(2)]
        return Vectors(packing, blocks, np.zeros((2, members, members)))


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
        self._operator = operator
        self._occupied, self.vectors, packing = occupied, vectors, vectors.packing
        self._space = space = occupied.operator.space
        self._mine = mine = space.mine(packing.members.shape[1])
        levels, squares = map(packing.of_members, (occupied.levels, occupied.weights**2))
        self._gaps = levels[:, None] - levels
        moved = (squares - squares[:, None]) * (self._gaps > _SAME_LEVEL) * packing.coupled()
        self._pair_shares = np.sqrt(moved * (moved > 2e-9) / squares)

        # The mass takes a pack's highest level for all its members; D takes each one's own.
        shifts = np.where(packing.members, levels[:, None], -np.inf).max(axis=0)
        self._shifts = shifts[mine]
        offsets = shifts[packing.packs] - levels
        self._offsets = packing.image_weights(offsets * (offsets > 1e-7))[mine]
        self._packed, self._weights = occupied.orbitals, occupied.weights[mine]
        if packing.mirrors:
            self._packed, self._weights = space.zeros(len(mine)), np.ones(len(mine))
            into_packs = packing.rotation * np.sqrt(squares) @ packing.members
            space.mix(occupied.orbitals, into_packs, add_to=self._packed)

        mass = product_recipe(factors, cutoff, _R, _Y, _Z) or [Sweep(_R, _Y, _R, 0)]
        self._recipes = [*mass, Sweep(_Y, _Z, ZERO, 1)], [Sweep(_Z, _W, ZERO, 1)]
        self._w, self._padded = space.zeros(len(mine)), space.zeros()
        self._scratch = space.zeros(2, occupied.operator.at_once)
        length = constants(single.__name__)["BUCKETS"] + -(-space.shape[2] // 16) * 16
        self.sketch = np.zeros((2, length), space.dtype)  # this rank's, of r − y and z
        self._tally = space.kernels.new(
            "tally",
            box=space.slab,
            first_plane=space.planes.start,
            signs=np.random.default_rng(0).choice([-1, 1], length).astype(space.dtype),
            sketches=list(self.sketch),
            density=self._padded,
        )

    def apply_mass(self) -> tuple[Array, Array]:
        """w from r. Gives this rank's sums of r·z and z·w, and z's density."""
        space, packing, tally = self._space, self.vectors.packing, self._tally
        self._padded[...], self.sketch[...], tally.products = 0, 0, (0, 0)
        at_once = self._occupied.operator.at_once
        z = None if self._operator.is_local else self._coupled(self.vectors.blocks[0], DIFFERENCE)
        for first in range(0, len(self._mine), at_once):
            self._take_through(slice(first, first + at_once), z)
        if z is not None:
            self._w += (coupled := self._coupled(z, SUM))
            tally.products[1] += space.dot(z, coupled).sum() / space.grid.cell_volume
        density = self._padded
        if self._pair_shares.any():
            mixed, amplitudes = space.zeros(len(self._mine)), self._gaps * self.vectors.pairs[0]
            matrix = packing.rotation @ (self._pair_shares * amplitudes) @ packing.members
            space.mix(self._occupied.orbitals, matrix, add_to=mixed)
            density += np.einsum("n,n...,n...->...", self._weights, self._packed, mixed)
        if packing.mirrors:  # one member times another's change has a wrong parity
            wanted = projector(packing.mirrors, packing.driven)
            density = self._occupied.images.add(wanted, density, space.zeros())
        with stopwatch("density exchange"):
            return np.array(list(tally.products)), space.collect(density)

    def _coupled(self, block: Array, sign: int) -> Array:
        """Return what the terms on orbitals add to A ± B, without its occupied part."""
        space, orbitals, count = self._space, self._occupied.orbitals, len(self._occupied.levels)
        occupied, changes = (np.array([*space.to_fields(b, count)]) for b in (orbitals, block))
        fields = self._operator.coupling(FilledOrbitals(occupied, np.ones(count)), changes, sign)
        coupled = space.from_fields([*fields])
        (overlaps,) = space.overlaps(orbitals, [coupled], (count, count))
        space.mix(orbitals, -overlaps, add_to=coupled)
        return coupled

    def _take_through(self, some: slice, whole_z: Array | None) -> None:
        """Do so while they are in cache. `whole_z` brings the orbital terms' part, and keeps z."""
        r, w, mine = self.vectors.blocks[0][some], self._w[some], self._mine[some]
        y, z = self._scratch[:, : len(mine)]
        for recipe, sources, targets in zip(self._recipes, (y, z), (z, w), strict=True):
            self._occupied.operator.run(recipe, [r, w, y, z], self._shifts[some])
            for terms in zip(self._offsets[some], sources, targets, strict=True):
                self._occupied.images.add(*terms)
            if whole_z is not None and targets is z:
                z += whole_z[some]
                whole_z[some] = z
        for members in zip(mine, self._weights[some], self._packed[some], r, y, z, w, strict=True):
            self._space.kernels.call("add_to_tally", self._tally, *members)

    def unpacked(self, r: Array, inside: Array, with_partners: bool) -> Array:
        """Return z, and y too if asked, as [z or y, orbital, point] over the points `inside`."""
        space, packing, images = self._space, self.vectors.packing, self._occupied.images
        source, y, z = space.zeros(3, len(r))
        source[...] = r
        self._occupied.operator.run(self._recipes[0], [source, self._w, y, z], self._shifts)
        for terms in zip(self._offsets, y, z, strict=True):
            images.add(*terms)
        blocks = (z, y)[: 1 + with_partners]
        rows = np.empty((len(blocks), len(packing.packs), np.count_nonzero(inside)), space.dtype)
        for block, members in zip(blocks, rows, strict=True):
            for row, number, parity in zip(members, packing.packs, packing.parities, strict=True):
                index, group = divmod(number, space.groups.size)
                self._padded[...] = 0
                if group == space.groups.rank:
                    weights = projector(packing.mirrors, parity ^ packing.driven)
                    images.add(weights, block[index], self._padded)
                row[...] = space.collect(self._padded)[inside]
        return packing.rotation.astype(space.dtype) @ rows if packing.mirrors else rows

    def pair_products(self) -> Array:
        """Return the occupied pairs' part of r·z and z·w."""
        squares = self._gaps * self.vectors.pairs[0] ** 2
        return np.array([squares.sum(), np.vdot(squares, self._gaps**2)])

    def recur(self, potential: Array, a: float, b: float, c: float) -> None:
        """The next r = a (w + coupling) + b r + c r_before, without its occupied part."""
        space, orbitals, packing = self._space, self._occupied.orbitals, self.vectors.packing
        (r, new), pairs = self.vectors.blocks, self.vectors.pairs
        with stopwatch("vectors"):
            space.spread(potential, self._padded)
            arrays = self._weights.astype(space.dtype), self._padded, self._packed, self._w, r, new
            space.kernels.call("recur", space.slab, len(r), a, b, c, *arrays)
        with stopwatch("projection"):
            (overlaps,) = space.overlaps(orbitals, [new], packing.members.shape)
            space.mix(orbitals, -overlaps, add_to=new)
        coupling = (packing.rotation.T @ overlaps)[:, packing.packs] * self._pair_shares
        pairs[...] = coupling + (a * self._gaps**2 + b) * pairs[0] + c * pairs[1], pairs[0].copy()
        self.vectors.blocks.reverse()
