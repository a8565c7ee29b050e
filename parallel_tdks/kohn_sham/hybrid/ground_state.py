"""A hybrid's ground state, from PBE's.

Each iteration builds F φ once, and takes the step t of Q (H_PBE − ε + φ f_Hxc φ) t = −Q F φ. That
is Newton's step with PBE's curvature. Pulay's method makes up for the difference.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...aliases import Array
from ...grid.folded.algebra import dot_products, mix
from ...grid.folded.orbitals import Orbitals
from ...mixing import PulayMixer
from ...timing import stopwatch
from ...units import EV
from ..ground_state import Convergence, GoOn
from ..hamiltonian import Hamiltonian
from ..states import GroundState
from .empty_levels import lowest_empty
from .fock import Fock, FockBuilder, builder_of, inner, solve_roughly

_STEPS, _HISTORY = 20, 5
_OPENED = 0.6 * EV  # added to PBE's gaps, which exact exchange opens, and which may be zero
_LONGEST = 0.5  # step of an orbital
# The residual is the root of what the energy can still fall, for each electron, times a hartree.
# Levels and lines are good to a few meV at the first; single precision resolves the second.
_FOR_LINES, _FINEST = 1e-4, 1e-5
_OF_EMPTY_LEVEL = 0.01 * EV


@dataclass(frozen=True)
class _Build:
    """It holds what follows from one set of orbitals, for each spin."""

    focks: list[Fock]
    matrices: list[Array]  # ⟨φ|F|φ⟩
    residuals: list[Orbitals]
    exchange_energy: float


def _build(builder: FockBuilder, orbitals: list[Orbitals]) -> _Build:
    focks, matrices, residuals, energy = builder.at(orbitals), [], [], 0.0
    for fock, occupied in zip(focks, orbitals, strict=True):
        (exchanged,), applied = fock.exchange.attraction([occupied]), fock.local_part(occupied)
        energy -= builder.filling / 2 * occupied.dots(exchanged).sum()
        applied.rows[...] -= exchanged.rows
        matrices.append(occupied.remove_from(applied, np.arange(len(occupied))))
        residuals.append(applied)
    return _Build(focks, matrices, residuals, energy)


def _orthonormalise(functions: Orbitals) -> None:
    """Löwdin's way moves them least."""
    for block in functions.blocks.values():
        rows = functions.rows[block]
        sizes, axes = np.linalg.eigh(functions.grid.whole.integrate_sums(dot_products(rows, rows)))
        mix(rows, functions.grid.ranks.broadcast(axes / np.sqrt(sizes) @ axes.T), rows)


def _canonical(occupied: Orbitals, matrix: Array) -> tuple[Array, Orbitals]:
    levels, amounts = np.zeros(len(occupied)), np.zeros(matrix.shape)
    for block in occupied.blocks.values():
        among = np.ix_(members := occupied.numbers[block], members)
        levels[members], vectors = np.linalg.eigh((matrix[among] + matrix[among].T) / 2)
        amounts[among] = vectors.T
    order = np.argsort(levels, kind="stable")
    levels, amounts = occupied.grid.ranks.broadcast((levels[order], amounts[order]))
    return levels, occupied.combined(amounts) if len(levels) else occupied


class HybridSolver:
    """`start` has whole occupations, and PBE's potentials. All ranks use it together."""

    def __init__(self, builder: FockBuilder, start: GroundState) -> None:
        self._builder, self._start = builder, start
        self._orbitals = [o.converted(np.float32).chosen(np.arange(len(o))) for o in start.orbitals]
        self._kernel = builder.hamiltonian.response(builder.densities(self._orbitals))

    def _step(self, build: _Build) -> list[Orbitals]:
        """Return minus Newton's step."""
        grid, filling = self._orbitals[0].grid, self._builder.filling

        def curvature(changes: list[Orbitals]) -> list[Orbitals]:
            pairs = [*zip(build.focks, changes, strict=True)]
            rows = [np.einsum("np,np->p", fock.occupied.rows, u.rows) for fock, u in pairs]
            densities = np.array([grid.field(row[None] / grid.weights, [0]) for row in rows])
            images = []
            for (fock, u), potential in zip(
                pairs, self._kernel(2 * filling * densities), strict=True
            ):
                images.append(image := fock.of_pbe.apply(u, fock.pbe_levels - _OPENED))
                image.rows[...] += (
                    grid.parts(potential, [0]).astype(np.float32) * fock.occupied.rows
                )
                fock.occupied.remove_from(image)
            return images

        return solve_roughly(curvature, build.residuals, _STEPS)

    def solve(self, convergence: Convergence, go_on: GoOn) -> GroundState:
        """The state's lowest empty level is still the start's."""
        builder, grid = self._builder, self._builder.hamiltonian.grid
        mixer = PulayMixer(
            np.ones(1, np.float32),
            1.0,
            _HISTORY,
            lambda sums: grid.integrate_sums(sums.astype(float)),
        )
        tolerance = _FINEST if builder.hybrid.gives_energy else _FOR_LINES
        tolerance, iteration = max(tolerance, convergence.tolerance), self._start.levels.iterations
        while True:
            iteration, build = iteration + 1, _build(builder, self._orbitals)
            with stopwatch("steps of PBE"):
                steps = self._step(build)
            gain = builder.filling * abs(inner(steps, build.residuals))
            residual = grid.ranks.broadcast((gain / builder.hamiltonian.model.electrons) ** 0.5)
            is_over = residual < tolerance or iteration >= convergence.max_iterations
            if not go_on(iteration, residual) or is_over:
                return self._state(build, residual, iteration, residual < tolerance)
            longest = max(np.sqrt(each.dots(each).max(initial=0)) for each in steps)
            given = np.vstack([each.rows for each in self._orbitals])
            step = np.float32(min(1, _LONGEST / longest)) * np.vstack([each.rows for each in steps])
            parts = np.split(mixer.next_input(given, given - step), [len(self._orbitals[0])])
            for orbitals, rows in zip(self._orbitals, parts, strict=False):
                orbitals.rows[...] = rows
                _orthonormalise(orbitals)

    def _state(
        self, build: _Build, residual: float, iterations: int, converged: bool
    ) -> GroundState:
        builder, start, hamiltonian = self._builder, self._start, self._builder.hamiltonian
        of_spins, orbitals = zip(*map(_canonical, self._orbitals, build.matrices), strict=True)
        energies, densities = np.concatenate(of_spins), builder.densities(self._orbitals)
        band_energy = builder.filling * sum(fock.pbe_levels.sum() for fock in build.focks)
        energy = hamiltonian.total_energy(
            [*hamiltonian.static_terms, builder.rest], band_energy, start.potentials, densities
        )
        order, spins = np.argsort(energies, kind="stable"), np.arange(len(orbitals))
        levels = replace(
            start.levels,
            energies=energies[order],
            occupations=np.full(len(energies), builder.filling),
            spins=np.repeat(spins, [*map(len, orbitals)])[order] if len(spins) == 2 else None,
            total_energy=float(energy + build.exchange_energy),
            residual=residual,
            iterations=iterations,
            converged=bool(converged),
            range_separation=builder.hybrid.omega,
        )
        return GroundState(hamiltonian.grid.ranks.broadcast(levels), [*orbitals], start.potentials)


def with_lowest_empty(
    hamiltonian: Hamiltonian, state: GroundState, guesses: list[Orbitals]
) -> GroundState:
    focks = builder_of(hamiltonian, state).at(state.orbitals)
    pairs = ((fock, each) for fock, each in zip(focks, guesses, strict=True) if len(each))
    lowest = min(lowest_empty(fock, each, 1, _OF_EMPTY_LEVEL)[0][0] for fock, each in pairs)
    return replace(state, levels=replace(state.levels, lowest_empty=float(lowest)))


def is_solved(hamiltonian: Hamiltonian, state: GroundState) -> bool:
    """Return whether a saved state is this hybrid's, whatever its label says."""
    solver = HybridSolver(builder_of(hamiltonian, state), state)
    again = solver.solve(Convergence(), lambda *_: False).levels
    return bool(again.residual < 2 * max(state.levels.residual, _FINEST))
