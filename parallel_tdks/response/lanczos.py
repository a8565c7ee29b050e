"""Linear response by Lanczos's method; docs/response.md has the equations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..grid.factors import Factors
from ..grid.mirrors import Images, mirror_matrix
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.observables import variation
from ..kohn_sham.spin import total
from ..kohn_sham.states import GroundState, Levels, ground_densities
from ..timing import stopwatch
from .liouvillian import Liouvillian, Occupied, Vectors
from .operator import ResponseOperator
from .packing import Packing, pack
from .poles import Chain
from .preconditioner import inverse_mass

_ASYMMETRY = 1e-5  # that still counts as none: in hartree, and as a share of a driving potential


@dataclass(frozen=True)
class Probe:
    """It holds what drives a chain, and what it records."""

    potential: Array
    measure: Callable[[Array], Array]  # from a density to this rank's sums over its points
    keep: Callable[[Array], Array | None] | None = None  # to what the root keeps of it
    rows_of: Callable[[Array], Array] | None = None  # from what it keeps to the measured values


@dataclass
class Progress:
    """It holds what a chain needs to go on."""

    vectors: list[Vectors]  # of each spin that has electrons
    sketches: list[Array]  # of every r − y and z, on the root
    norm: float  # of the earlier r; at the start, what the first was divided by


def top_of(levels: Levels) -> float:
    """Return a bound on D."""
    return float(1.02 * (levels.highest - levels.energies[0]) + 0.2)


class Lanczos:
    """All ranks of an ensemble make and use it together, for one chain after another.

    With `mass_of`, the levels of a nearby geometry, it has that geometry's polynomials.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, ground: GroundState, mass_of: Levels | None = None
    ) -> None:
        self.hamiltonian, self.levels = hamiltonian, ground.levels
        mass_of = mass_of or ground.levels
        self.top, self._depth = top_of(mass_of), float(np.ptp(mass_of.energies))
        self._grid, self.space = hamiltonian.grid, hamiltonian.singles[0].space
        densities = ground_densities(hamiltonian, ground)
        self.density, self._operator = total(densities), ResponseOperator(hamiltonian, densities)
        self._weight, self._changed = self.density / self.levels.occupations.sum(), 0 * densities
        self._images, self.mirrors = Images(self.space), hamiltonian.model.mirrors
        if not self._operator.is_local:  # Such a term needs each orbital apart, and whole.
            self.mirrors = 0
            if (self.levels.occupations < 0.9995 * self.levels.capacity).any():
                self._operator.require_local("the response of partly filled levels")
        self._occupied = []
        for spin, energies, occupations, orbitals, _ in ground.channels:
            operator, block = hamiltonian.singles[spin], self.space.zeros(len(orbitals))
            operator.set_potential(potential := self.space.own_planes(ground.potentials[spin]))
            for single, orbital in zip(self.space.interior(block), orbitals, strict=True):
                single[...] = orbital * (np.abs(orbital) > 1e-15)  # whose squares would be denormal
            weights = np.sqrt(2 * occupations)
            self._occupied.append(
                Occupied(spin, operator, self._images, block, levels=energies, weights=weights)
            )
            # The electrons may have less symmetry than the model.
            mirrors, odd = self._images.parities(potential, self._weight, _ASYMMETRY)
            self.mirrors &= mirrors & ~odd

    def start(self, probe: Probe, cutoff: float) -> Chain:
        rms, _, depth = variation(self._grid, self.density, probe.potential)
        potential = probe.potential - self._grid.integrate(self._weight, probe.potential)
        potential /= rms or 1.0
        mirrors, parity = self._images.parities(potential, self._weight, _ASYMMETRY)
        mirrors &= self.mirrors
        packings = (self._packing(occupied, mirrors, parity, cutoff) for occupied in self._occupied)
        vectors = [Vectors.zeros(self.space, packing) for packing in packings]
        self.resume(probe, cutoff, Progress(vectors, [], rms or 1.0))
        for changes in self._changes.values():
            changes.recur(potential, 1, 0, 0)
        return Chain(cutoff, float(self.levels.energies.sum()), depth)

    def resume(self, probe: Probe, cutoff: float, progress: Progress) -> None:
        self._measure, self._keep, self.progress = probe.measure, probe.keep, progress
        span = self.top / cutoff, self._depth / cutoff
        factors: Factors = ()
        if self._operator.is_local:  # Otherwise a compressed D would not keep A − B positive.
            factors = self._grid.ranks.on_root(partial(inverse_mass, *span))
        self._changes = {
            occupied.spin: Liouvillian(occupied, self._operator, vectors, factors, cutoff)
            for occupied, vectors in zip(self._occupied, progress.vectors, strict=True)
        }

    def _packing(self, occupied: Occupied, mirrors: int, parity: int, cutoff: float) -> Packing:
        levels, orbitals = occupied.levels, occupied.orbitals
        if not mirrors:
            return Packing.none(len(levels))
        matrix = mirror_matrix(self.space, self._images, orbitals, len(levels), mirrors)
        choose = partial(pack, mirrors, parity & mirrors, matrix, levels, cutoff)
        return self._grid.ranks.on_root(choose)

    def converge(
        self, chain: Chain, is_done: Callable[[], bool], between: Callable[[], None]
    ) -> None:
        """Lengthen the chain until it is exhausted, or `is_done` says so on the root.

        All ranks call `between` after each iteration but the last; it may save, or raise to stop.
        """
        while True:
            if not chain.is_exhausted:
                self.iterate(chain)
            if self._grid.ranks.on_root(is_done) or chain.is_exhausted:
                return
            between()

    def iterate(self, chain: Chain) -> None:
        """Afterwards the second block of the vectors is the r that it took, times the norm."""
        grid, changes, progress = self._grid, self._changes.values(), self.progress
        products = np.zeros(2)
        with stopwatch("vectors"):
            for spin, liouvillian in self._changes.items():
                part, self._changed[spin] = liouvillian.apply_mass()
                products += part
        potentials, density = self._operator.potentials(self._changed), total(self._changed)
        products[1] += np.vdot(self._changed, potentials)
        sums = grid.integrate_sums(np.r_[products, self._measure(density)])
        square, curvature = sums[:2] + sum(liouvillian.pair_products() for liouvillian in changes)
        if not square > 1e-20:
            if not square > -1e-12:
                raise ComputationError(
                    "the ground state is unstable: an empty level lies below an occupied one; "
                    "raise ground_state.temperature"
                )
            square = curvature = 1e-300
            sums[:], chain.is_exhausted = 0, True
        alpha, beta = float(curvature / square), float(np.sqrt(square))
        before = progress.norm if chain.alphas else np.inf
        chain.betas.append(beta if chain.alphas else beta * progress.norm)
        chain.alphas.append(alpha)
        chain.rows.append(sums[2:] / beta)
        scale = 0 if chain.is_exhausted else 1 / beta
        sketch = grid.ranks.sum(np.hstack([liouvillian.sketch for liouvillian in changes]))
        sketch *= grid.cell_volume**0.5 * scale
        kept = self._keep(density * scale) if self._keep else None
        if grid.ranks.is_root:
            progress.sketches.append(sketch.astype(np.float16))
            chain.densities += [] if kept is None else [kept.astype(np.float32)]
        if not chain.is_exhausted:
            for spin, liouvillian in self._changes.items():
                liouvillian.recur(potentials[spin], 1 / beta, -alpha / beta, -beta / before)
        progress.norm = beta

    def unpacked(self, blocks: list[Array], inside: Array, with_partners: bool) -> list[Array]:
        """For a sum of this chain's r, return [z or y, orbital, point] of each spin."""
        pairs = zip(self._changes.values(), blocks, strict=True)
        return [each.unpacked(block, inside, with_partners) for each, block in pairs]

    def excess_mass(self) -> Array:
        """⟨r_j − y_j|z_k⟩, from the sketches; on the root."""
        sketches = self.progress.sketches
        excess = np.zeros((len(sketches),) * 2)
        for first in range(0, sketches[0].shape[1], 4096):
            part = np.array([sketch[:, first : first + 4096] for sketch in sketches], np.float32)
            excess += part[:, 0] @ part[:, 1].T
        return (excess + excess.T) / 2
