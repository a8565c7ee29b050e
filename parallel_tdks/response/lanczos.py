"""Linear response by Lanczos's method; docs/response.md has the equations.

The change of orbital i is u_i, with δρ = Σ √(2 f_i) ψ_i u_i. It obeys ü = −G (K u + v), where
G = D m(D) stands for D = H − ε_i. Each iteration has the vectors r, y = m r, z = D y and w = D z.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid import single
from ..grid.factors import product_recipe
from ..grid.operator import ZERO, Sweep
from ..kernels.library import constants
from ..kohn_sham.ground_state import GroundState, ground_density
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.observables import Meter, variation
from ..light.profiles import Profile
from ..timing import stopwatch
from .mass import inverse_mass
from .poles import Chain

_R, _W, _Y, _Z = range(4)
_SAME_LEVEL = 1e-5  # such pairs would trade electrons only after picoseconds


@dataclass
class Vectors:
    """What a chain needs to go on: its last two r, each with its part among occupied pairs."""

    blocks: list[Array]
    pairs: Array  # [2, to, from]
    sketches: list[Array]  # of every r − y and z, on the root
    norm: float = 1.0  # of the earlier r; at the start, what the first was divided by


class Lanczos:
    """All ranks of an ensemble make and use it together, for one chain after another."""

    def __init__(self, hamiltonian: Hamiltonian, ground: GroundState) -> None:
        self.hamiltonian, self.levels = hamiltonian, ground.levels
        self._grid, self._operator = hamiltonian.grid, hamiltonian.single
        self.space = space = self._operator.space
        self._operator.set_potential(hamiltonian.space.own_planes(ground.potential))
        self._ground_density = ground_density(hamiltonian, ground)
        self._response = hamiltonian.response(self._ground_density)

        energies, occupations = ground.levels.energies, ground.levels.occupations
        self._count, self._mine = len(energies), space.mine(len(energies))
        self._weights = np.sqrt(2 * occupations)
        self._gaps = energies[:, None] - energies
        moved = (occupations - occupations[:, None]) * (self._gaps > _SAME_LEVEL)
        self._pair_weights = np.sqrt(2 * moved * (moved > 1e-9))

        self._orbitals, self._w = space.zeros(len(self._mine)), space.zeros(len(self._mine))
        for own, orbital in zip(space.interior(self._orbitals), ground.orbitals, strict=True):
            own[...] = orbital * (np.abs(orbital) > 1e-15)  # whose squares would be denormal
        self._scratch = space.zeros(2, self._operator.at_once)
        self._padded, self._for_meter = space.zeros(), hamiltonian.space.zeros()
        length = constants(single.__name__)["BUCKETS"] + -(-space.shape[2] // 16) * 16
        self._sketch = np.zeros((2, length), space.dtype)
        self._tally = space.kernels.new(
            "tally",
            box=space.slab,
            first_plane=space.planes.start,
            signs=np.random.default_rng(0).choice([-1, 1], length).astype(space.dtype),
            sketches=list(self._sketch),
            density=self._padded,
        )
        blocks = [space.zeros(len(self._mine)) for _ in range(2)]
        self.vectors = Vectors(blocks, np.zeros((2, *self._gaps.shape)), [])

    @property
    def top(self) -> float:
        """A bound on D."""
        return float(1.02 * (self.levels.highest - self.levels.energies[0]) + 0.2)

    def prepare(self, profiles: list[Profile], measures_force: bool, cutoff: float) -> None:
        wide = self.hamiltonian.space
        self._measured = wide.shares(self._for_meter)[wide.groups.rank]
        zero = self._grid.zeros()
        self.meter = Meter(self.hamiltonian, profiles, measures_force, [self._measured], zero)
        depth = float(np.ptp(self.levels.energies))
        factors = self._grid.ranks.on_root(lambda: inverse_mass(self.top / cutoff, depth / cutoff))
        self._recipe = product_recipe(factors, cutoff, _R, _Y, _Z) or [Sweep(_R, _Y, _R, 0)]
        self._recipe += [Sweep(_Y, _Z, ZERO, 1), Sweep(_Z, _W, ZERO, 1)]

    def start(self, profile: int, cutoff: float) -> Chain:
        potential = self.meter.profiles[profile].potential
        rms, _, depth = variation(self._grid, self._ground_density, potential)
        mean = self._grid.integrate(self._ground_density, potential) / self.levels.occupations.sum()
        for values in (*self.vectors.blocks, self._w, self.vectors.pairs):
            values[...] = 0
        self.vectors.sketches.clear()
        self.vectors.norm = rms or 1.0
        self._recur((potential - mean) / self.vectors.norm, np.zeros_like(self._gaps), 1, 0, 0)
        return Chain(cutoff, float(self.levels.energies.sum()), depth)

    def iterate(self, chain: Chain, keeps_density: bool) -> None:
        grid, pairs = self._grid, self.vectors.pairs[0]
        moved = self._gaps * pairs
        with stopwatch("vectors"):
            products, density = self._apply_mass()
            if self._pair_weights.any():
                density += self._pair_density(self._pair_weights * moved)
        potential = self._response(density)
        self._measured[:, : grid.shape[1], : grid.shape[2]] = density
        sums = grid.integrate_sums(np.r_[products, np.vdot(density, potential), self.meter.sums()])
        square = sums[0] + np.vdot(pairs, moved)
        if not square > 1e-20:
            if not square > -1e-12:
                raise ComputationError(
                    "the ground state is unstable: an empty level lies below an occupied one; "
                    "raise ground_state.temperature"
                )
            square, chain.is_exhausted = 1e-300, True
            sums[:] = 0
        beta = float(np.sqrt(square))
        alpha = float((sums[1] + sums[2] + np.vdot(moved, self._gaps * moved)) / square)
        before = self.vectors.norm if chain.alphas else np.inf
        chain.betas.append(beta if chain.alphas else beta * self.vectors.norm)
        chain.alphas.append(1.0 if chain.is_exhausted else alpha)
        chain.rows.append(sums[3:] / beta)
        sketch = grid.ranks.sum(self._sketch) * (
            0 if chain.is_exhausted else grid.cell_volume**0.5 / beta
        )
        whole = grid.gather((density / beta).astype(np.float32)) if keeps_density else None
        if grid.ranks.is_root:
            self.vectors.sketches.append(sketch.astype(np.float16))
            chain.densities += [] if whole is None else [whole]
        if not chain.is_exhausted:
            self._recur(potential, self._gaps * moved, 1 / beta, -alpha / beta, -beta / before)
        self.vectors.norm = beta

    def excess_mass(self) -> Array:
        """⟨r_j − y_j|z_k⟩, from the sketches; on the root."""
        sketches = self.vectors.sketches
        excess = np.zeros((len(sketches),) * 2)
        for first in range(0, self._sketch.shape[1], 4096):
            part = np.array([sketch[:, first : first + 4096] for sketch in sketches], np.float32)
            excess += part[:, 0] @ part[:, 1].T
        return (excess + excess.T) / 2

    def _apply_mass(self) -> tuple[list[float], Array]:
        """w from r; and r·z, z·w and z's density, while each z is in cache."""
        r, mine, tally = self.vectors.blocks[0], self._mine, self._tally
        self._padded[...], self._sketch[...], tally.products = 0, 0, (0, 0)
        for first in range(0, len(mine), self._operator.at_once):
            some = slice(first, first + self._operator.at_once)
            y, z = self._scratch[:, : len(mine[some])]
            self._operator.run(
                self._recipe, [r[some], self._w[some], y, z], self.levels.energies[mine[some]]
            )
            functions = zip(self._orbitals[some], r[some], y, z, self._w[some], strict=True)
            for n, own in zip(mine[some], functions, strict=True):
                self.space.kernels.call("add_to_tally", tally, n, self._weights[n], *own)
        with stopwatch("density exchange"):
            return list(tally.products), self.space.collect(self._padded)

    def _pair_density(self, amplitudes: Array) -> Array:
        mixed = self.space.zeros(len(self._mine))
        self.space.mix(self._orbitals, amplitudes, add_to=mixed)
        return self.space.collect(np.einsum("n...,n...->...", self._orbitals, mixed))

    def _recur(self, potential: Array, pair_w: Array, a: float, b: float, c: float) -> None:
        """The next r = a (w + coupling) + b r + c r_before, without its occupied part."""
        space, (r, new), pairs = self.space, self.vectors.blocks, self.vectors.pairs
        with stopwatch("vectors"):
            weights = self._weights[self._mine].astype(space.dtype)
            space.spread(potential, self._padded)
            arrays = weights, self._padded, self._orbitals, self._w, r, new
            space.kernels.call("recur", space.slab, len(r), a, b, c, *arrays)
        with stopwatch("projection"):
            (overlaps,) = space.overlaps(self._orbitals, [new], self._count)
            space.mix(self._orbitals, -overlaps, add_to=new)
        coupling = overlaps * self._pair_weights / self._weights
        pairs[...] = coupling + a * pair_w + b * pairs[0] + c * pairs[1], pairs[0].copy()
        self.vectors.blocks.reverse()
