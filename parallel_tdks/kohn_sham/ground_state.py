"""The self-consistent ground state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter

import numpy as np

from ..aliases import Array
from ..mixing import PulayMixer
from ..units import EV
from .eigensolver import Subspace, highest_level
from .hamiltonian import Hamiltonian
from .occupations import fermi_filling, filling_gap, lowest_filling
from .screening import screened

# A weak source changes the density by one part in 10⁶, and any error in the orbitals
# beats against that. Errors of self-consistency do not: see propagation.py.
ORBITAL_TOLERANCE = 1e-10
_FOREIGN = 2e-5  # in hartree: far above what another machine's rounding makes of a potential
_START_TEMPERATURE = 0.1 * EV
_BUFFER = 0.5 * EV  # the subspace reaches at least this far above the occupied levels


@dataclass(frozen=True)
class Convergence:
    tolerance: float = 1e-7 * EV  # on the change of the potential, rms over the density
    max_iterations: int = 300
    temperature: float = 0.01 * EV  # of the occupations of an open shell


@dataclass(frozen=True)
class Levels:
    """The part of a ground state that is the same on every rank."""

    energies: Array  # occupied, ascending
    occupations: Array
    lowest_empty: float
    highest: float  # the top of the grid's spectrum
    total_energy: float
    residual: float
    iterations: int
    converged: bool
    seconds: float


@dataclass(frozen=True)
class GroundState:
    levels: Levels
    orbitals: Array  # [this rank's orbitals, x, y, z] on its slab, without padding
    potential: Array  # on the whole slab; the orbitals are its eigenfunctions


def ground_density(hamiltonian: Hamiltonian, state: GroundState) -> Array:
    space, occupations = hamiltonian.space, state.levels.occupations
    padded = space.zeros()
    for electrons, orbital in zip(
        occupations[space.mine(len(occupations))], state.orbitals, strict=True
    ):
        space.interior(padded)[...] += electrons * orbital**2
    return space.collect(padded)


def expectations(
    hamiltonian: Hamiltonian, state: GroundState, factor: Array | float = 1.0
) -> tuple[Array, Array]:
    """⟨φ|H − ε|φ⟩ and |(H − ε) φ|² for each φ = factor · ψ, with the factor on the whole slab."""
    space, energies = hamiltonian.space, state.levels.energies
    hamiltonian.operator.set_potential(space.own_planes(state.potential))
    mine, scratch = space.mine(len(energies)), space.zeros(2, space.batch)
    means, squares = np.zeros((2, len(mine)))
    for batch in space.batches(len(mine)):
        functions, applied = scratch[:, : batch.stop - batch.start]
        space.interior(functions)[...] = factor * state.orbitals[batch]
        hamiltonian.operator.apply(functions, applied, energies[mine[batch]])
        means[batch], squares[batch] = space.dot(functions, applied), space.dot(applied, applied)
    return space.per_orbital(means, len(energies)), space.per_orbital(squares, len(energies))


def solves(hamiltonian: Hamiltonian, state: GroundState, convergence: Convergence) -> bool:
    """Whether a saved state is this Hamiltonian's, whatever its label says."""
    density = ground_density(hamiltonian, state)
    change = hamiltonian.potential(density) - hamiltonian.space.own_planes(state.potential)
    rms = np.sqrt(hamiltonian.grid.integrate(density, change**2) / hamiltonian.model.electrons)
    residual = np.sqrt(expectations(hamiltonian, state)[1].max())
    return bool(residual < _FOREIGN and rms < _FOREIGN + 30 * convergence.tolerance)


def subspace_size(electrons: float) -> int:
    return int(np.ceil(electrons / 2)) + 5 + int(electrons / 30)


class _Filling:
    """Cools from warm occupations, which keep levels that cross from trading electrons abruptly,
    to whole occupations where the gap allows, and to the final temperature otherwise."""

    def __init__(self, electrons: float, final_temperature: float) -> None:
        self._electrons, self._final = electrons, final_temperature
        self._temperature = max(_START_TEMPERATURE, final_temperature)
        self._whole = self._whole_failed = False

    @property
    def is_final(self) -> bool:
        return self._whole or self._temperature == self._final

    def occupations(self, levels: Array) -> Array:
        if self._whole:
            return lowest_filling(levels, self._electrons)
        return fermi_filling(levels, self._electrons, self._temperature)

    def update(self, levels: Array, residual: float) -> bool:
        """Take the next stage if it is due; tell whether that moves electrons."""
        before, gap = self.occupations(levels), filling_gap(levels, self._electrons)
        if self._whole:
            self._whole_failed = gap < 2 * self._final
            self._whole = not self._whole_failed
        elif gap > 4 * self._final + 10 * residual and not self._whole_failed:
            self._whole = gap > 4 * self._temperature
        if not self.is_final and residual < 0.03 * self._temperature:
            self._temperature = max(self._temperature / 3.2, self._final)
        return bool(np.abs(self.occupations(levels) - before).sum() > residual)


def solve_ground_state(
    hamiltonian: Hamiltonian,
    convergence: Convergence,
    start: GroundState | None = None,
    go_on: Callable[[int, float], bool] = lambda iteration, residual: True,
) -> GroundState:
    """Iterate until converged, out of iterations, or `go_on` says no: see `levels.converged`."""
    began = perf_counter()
    grid, space, electrons = hamiltonian.grid, hamiltonian.space, hamiltonian.model.electrons
    guess = hamiltonian.model.system.neutral_density(grid).clip(1e-20)
    guess *= electrons / grid.integrate(guess)
    potential = space.own_planes(start.potential) if start else hamiltonian.potential(guess)
    subspace = Subspace(hamiltonian, potential, np.sqrt(guess))
    subspace.grow(
        max(subspace_size(electrons), len(start.levels.energies) + 4 if start else 0),
        start.orbitals if start else None,
    )
    _settle(subspace, int(np.ceil(electrons / 2)))
    mixer = PulayMixer(guess, 0.8, 16, grid.integrate_sums, partial(screened, grid, guess))
    filling = _Filling(electrons, convergence.temperature)

    iteration = 0
    while True:
        iteration += 1
        occupations = filling.occupations(subspace.levels)
        occupations = occupations[occupations > 0]
        occupied = len(occupations)
        density = hamiltonian.density(occupations, subspace.block[: len(space.mine(occupied))])
        returned = hamiltonian.potential(density)
        residual = np.sqrt(grid.integrate(density, (returned - potential) ** 2) / electrons)
        converged = residual < convergence.tolerance and filling.is_final
        if not go_on(iteration, residual) or converged or iteration == convergence.max_iterations:
            break
        potential = mixer.next_input(potential, returned)
        if filling.update(subspace.levels, residual):
            mixer.forget()
        subspace.set_potential(potential)
        _refine(subspace, int(np.count_nonzero(occupations > 1e-3)))

    converged = converged and _polish(subspace, occupied)
    block, energies = subspace.block[: len(space.mine(occupied))], subspace.levels[:occupied]
    density = hamiltonian.density(occupations, block)
    levels = Levels(
        energies,
        occupations,
        lowest_empty=float(subspace.levels[min(occupied, len(subspace.levels) - 1)]),
        highest=highest_level(hamiltonian.single),
        total_energy=hamiltonian.total_energy(float(occupations @ energies), potential, density),
        residual=float(residual),
        iterations=iteration,
        converged=bool(converged),
        seconds=perf_counter() - began,
    )
    slab_potential = space.interior(space.spread(potential, space.zeros())).copy()
    return GroundState(grid.ranks.broadcast(levels), space.interior(block).copy(), slab_potential)


def _settle(subspace: Subspace, occupied: int) -> None:
    """Bring random functions down to the bottom of the spectrum."""
    for _ in range(30):
        top = subspace.levels[-1]
        subspace.refine(occupied, gain=16)
        if top - subspace.levels[-1] < 4.0 * EV:
            return


def _refine(subspace: Subspace, occupied: int, gain: float = 16) -> None:
    """The filter cannot tell the occupied states from the rest without a buffer above them."""
    count = len(subspace.levels)
    if subspace.levels[-1] - subspace.levels[occupied - 1] < _BUFFER and count < 2 * occupied + 20:
        subspace.grow(count + 4 + count // 10)
        _settle(subspace, occupied)
    subspace.refine(occupied, gain)


def _polish(subspace: Subspace, occupied: int) -> bool:
    for _ in range(40):
        excess = subspace.residual(occupied) / ORBITAL_TOLERANCE
        if excess < 1:
            return True
        _refine(subspace, occupied, gain=10 * excess)
    return False
