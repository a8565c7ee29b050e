"""From a self-consistent state to a stable one (Bauernschmitt and Ahlrichs, JCP 104, 9047).

Self-consistency also converges on saddle points, such as a stretched bond with equal spins, and on
the nearest of several moments. The orbitals near the Fermi level show where the energy might fall.
A new solve starts from there, and its state is kept only if it does lie lower.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product
from time import perf_counter

import numpy as np

from ..aliases import Array
from ..functionals.names import form_of, has_energy
from ..functionals.pointwise import evaluate
from ..units import EV
from .ground_state import Convergence, Frontier, GoOn, SelfConsistency
from .hamiltonian import Hamiltonian
from .spin import Moment
from .states import GroundState
from .systems import Model, Molecule

_FRONTIER = 3  # orbitals on either side
_SOFT = 0.3  # of the gap: the orbitals that are left out may still make such a rotation unstable
_WORTH_A_FLIP = 1.5 * EV  # with frozen orbitals, which relaxation may still bring below zero
_LOWER = 1e-3 * EV
_TRIAL = {"tolerance": 3e-4 * EV, "orbital_tolerance": 1e-4, "max_iterations": 60}

Solved = tuple[SelfConsistency, GroundState]


def _pairs(frontiers: list[Frontier]) -> list[tuple[Frontier, int, int]]:
    return [
        (frontier, int(i), int(a))
        for frontier in frontiers
        for i, a in product(
            np.flatnonzero(frontier.shares > 0.99), np.flatnonzero(frontier.shares < 0.01)
        )
    ]


def _softest_rotation(solver: SelfConsistency) -> tuple[float, Array | None]:
    """Return the least eigenvalue of A + B; and if that is soft, densities far along its
    eigenvector."""
    hamiltonian, densities = solver.hamiltonian, solver.densities
    if not (pairs := _pairs(solver.frontier(_FRONTIER))):
        return 0.0, None
    response, sums = hamiltonian.response(densities), []
    for pair, i, a in pairs:
        change = np.zeros(densities.shape)
        change[pair.spin] = pair.orbitals[i] * pair.orbitals[a]
        potentials = response(change)
        sums.append(
            [np.vdot(potentials[o.spin] * o.orbitals[j], o.orbitals[b]) for o, j, b in pairs]
        )
    gaps = np.array([pair.levels[a] - pair.levels[i] for pair, i, a in pairs])
    matrix = np.diag(gaps) + 2 * hamiltonian.grid.integrate_sums(np.array(sums))
    values, vectors = hamiltonian.grid.ranks.broadcast(tuple(np.linalg.eigh(matrix)))
    if values[0] > _SOFT * (gaps @ vectors[:, 0] ** 2):
        return float(values[0]), None
    turned = densities.copy()
    for (pair, i, a), share in zip(pairs, vectors[:, 0], strict=True):
        angle = np.pi / 4 * share
        new = np.cos(angle) * pair.orbitals[i] + np.sin(angle) * pair.orbitals[a]
        turned[pair.spin] += new**2 - pair.orbitals[i] ** 2
    return float(values[0]), turned.clip(0)


def _spin_flips(solver: SelfConsistency, state: GroundState) -> Iterator[tuple[float, Array]]:
    """Return the moment and the densities after one electron turns over, where that may pay."""
    hamiltonian, parity = solver.hamiltonian, solver.hamiltonian.model.electrons % 2
    potentials, terms = state.potentials, hamiltonian.static_terms
    moment = parity + 2 * round((state.levels.moment - parity) / 2)
    before, tried = hamiltonian.total_energy(terms, 0, potentials, solver.densities), set()
    for source, target in permutations(solver.frontier(1), 2):
        after = moment + (2 if target.spin == 0 else -2)
        if (
            source.shares[0] < 0.5
            or abs(after) in tried
            or abs(after) > hamiltonian.model.electrons
        ):
            continue
        densities = solver.densities.copy()
        densities[source.spin] -= source.shares[0] * source.orbitals[0] ** 2
        densities[target.spin] += source.shares[0] * target.orbitals[-1] ** 2
        band = source.shares[0] * (target.levels[-1] - source.levels[0])
        cost = hamiltonian.total_energy(terms, band, potentials, densities.clip(0)) - before
        tried.add(abs(after))
        if hamiltonian.grid.ranks.broadcast(cost < _WORTH_A_FLIP):
            yield float(after), densities.clip(0)


def _triplet_curvature(solver: SelfConsistency) -> float:
    """Return the curvature of the energy, as the two spins turn the highest orbitals in opposite
    senses.

    It is taken with the LDA's kernel, pair by pair, and so shows only a marked instability.
    """
    hamiltonian, angle, least = solver.hamiltonian, 0.05, 1.0
    core = hamiltonian.model.system.core_density(hamiltonian.grid)
    half = (solver.densities[0] + (0 if core is None else core)) / 2

    def energy(change: Array | float) -> float:
        spins = np.array([half + change, half - change]).clip(0)
        return hamiltonian.grid.integrate(
            2 * half, evaluate(form_of("pw"), spins, None, True).energy
        )

    before = energy(0.0)
    for pair, i, a in _pairs(solver.frontier(1)):
        change = energy(2 * angle * pair.orbitals[i] * pair.orbitals[a]) - before
        least = min(least, float(pair.levels[a] - pair.levels[i]) + change / (2 * angle**2))
    return least


class _Search:
    def __init__(self, hamiltonian: Hamiltonian, convergence: Convergence, go_on: GoOn) -> None:
        self._hamiltonian, self._convergence, self._go_on = hamiltonian, convergence, go_on
        self.iterations, self.is_stopped = 0, False

    def _step(self, _: int, residual: float) -> bool:
        self.iterations += 1
        self.is_stopped = self.is_stopped or not self._go_on(self.iterations, residual)
        return not self.is_stopped

    def solve(self, start: GroundState, moment: Moment, densities: Array | None = None) -> Solved:
        """With `densities`, it is a rough trial from their potentials."""
        hamiltonian = self._hamiltonian
        convergence = self._convergence
        if densities is not None:
            start = replace(start, potentials=hamiltonian.potential(densities))
            convergence = replace(convergence, **_TRIAL)
        solver = SelfConsistency(hamiltonian, convergence, start, moment)
        return solver, solver.solve(self._step)

    def is_lower(self, state: GroundState, other: GroundState) -> bool:
        first, second = (
            candidate.levels.free_energy(self._convergence.temperature)
            for candidate in (state, other)
        )
        return state.levels.converged and first < second - _LOWER

    def downhill(self, solved: Solved, moment: Moment) -> Solved:
        """Follow soft rotations of the orbitals for as long as that lowers the energy."""
        while True:
            (solver, state), (curvature, turned) = solved, _softest_rotation(solved[0])
            if turned is None or not self.is_lower(
                (solved := self.solve(state, moment, turned))[1], state
            ):
                return solver, replace(state, levels=replace(state.levels, stability=curvature))

    def over_moments(self, solved: Solved) -> Solved:
        tried = {round(abs(solved[1].levels.moment), 3)}
        while True:
            for moment, densities in _spin_flips(*solved):
                if abs(moment) in tried or self.is_stopped:
                    continue
                tried.add(abs(moment))
                if not (trial := self.solve(solved[1], moment, densities))[1].levels.converged:
                    continue
                if self.is_lower((trial := self.downhill(trial, moment))[1], solved[1]):
                    solved = trial
                    break
            else:
                return solved


def settle(solver: SelfConsistency, convergence: Convergence, go_on: GoOn) -> Solved:
    """Solve, and go on to the lowest state nearby. See `levels.converged` and `.stability`."""
    hamiltonian, model = solver.hamiltonian, solver.hamiltonian.model
    levels = (state := solver.solve(go_on)).levels
    if not (levels.converged and has_energy(model.functional)):
        return solver, state
    if model.moment is None:
        has_small_gap = levels.lowest_empty - levels.energies[-1] < 5 * EV
        if has_small_gap and isinstance(model.system, Molecule):
            state = replace(state, levels=replace(levels, stability=_triplet_curvature(solver)))
        return solver, state
    search = _Search(hamiltonian, convergence, go_on)
    search.iterations, found = levels.iterations, (solver, state)
    found = search.downhill(found, model.moment)
    if model.moment == "auto" and not model.electrons % 1:
        found = search.over_moments(found)
    (lowest, rough), stability = found, found[1].levels.stability
    if lowest is not solver:
        solver, state = search.solve(rough, model.moment)
        if search.is_lower(rough, state):  # a common Fermi level has led it back
            solver, state = search.solve(rough, round(rough.levels.moment, 6))
    levels = replace(
        state.levels,
        stability=stability,
        iterations=search.iterations,
        converged=state.levels.converged and not search.is_stopped,
    )
    return solver, replace(state, levels=levels)


def with_most_up(model: Model, state: GroundState) -> GroundState:
    """Where nothing prefers a direction, most spins point up."""
    if model.moment != "auto" or model.start_moments is not None or state.levels.moment > -0.5:
        return state
    assert state.levels.spins is not None
    levels = replace(state.levels, spins=1 - state.levels.spins)
    return GroundState(levels, state.orbitals[::-1], state.potentials[::-1].copy())


def solve_ground_state(
    hamiltonian: Hamiltonian,
    convergence: Convergence,
    start: GroundState | None = None,
    go_on: GoOn = lambda iteration, residual: True,
) -> GroundState:
    """Iterate until converged, out of iterations, or `go_on` says no: see `levels.converged`."""
    began = perf_counter()
    state = settle(SelfConsistency(hamiltonian, convergence, start), convergence, go_on)[1]
    state = with_most_up(hamiltonian.model, state)
    seconds = hamiltonian.grid.ranks.broadcast(perf_counter() - began)
    return replace(state, levels=replace(state.levels, seconds=seconds))
