"""Casida's equation with exact exchange only among the lowest pairs.

Those pairs form the *window*. All others have PBE's gaps, raised by what the hybrid adds to those
of the window in the mean. The local kernel is the hybrid's own, and couples all pairs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ...aliases import Array
from ...errors import ComputationError
from ...grid.folded.algebra import dot_products
from ...grid.folded.orbitals import Orbitals
from ...grid.folded.pair_potentials import PairPotentials
from ...grid.folded.rayleigh_ritz import diagonalise
from ...kohn_sham.empty_states import OrbitalSet
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.hybrid.fock import Fock, builder_of
from ...kohn_sham.states import GroundState
from ...timing import stopwatch
from ...units import EV
from ..casida import SPLITTING
from ..davidson import lowest_eigenpairs
from ..pairs import Multiplicity, PairSpace

_ABOVE = 3.0 * EV  # The window reaches this far above the gap of the last state's number.
_TOLERANCE = 2e-3  # in hartree; the model's own error is larger
UNSTABLE = (
    "the ground state is unstable: an excitation energy is imaginary. Hybrids often make a triplet "
    "so; set excitations.tamm_dancoff = true, or look for a state with spin"
)


def _with_hybrids_orbitals(basis: OrbitalSet, fock: Fock, levels: Array) -> OrbitalSet:
    """Make PBE's empty functions orthogonal to the hybrid's occupied ones, and put those in."""
    true = np.count_nonzero(basis.is_true)
    fock.occupied.remove_from(basis.empty)
    order = np.argsort(by_row := diagonalise(basis.empty, fock.of_pbe).levels, kind="stable")
    return OrbitalSet(
        spin=basis.spin,
        occupied=fock.occupied,
        empty=replace(basis.empty, numbers=np.argsort(order)),
        occupied_levels=levels,
        empty_levels=by_row[order],
        last_true_level=by_row[order][true - 1],
    )


def _direct(holes: Orbitals, particles: Orbitals, solve: PairPotentials) -> Array:
    """Return (ij|ab) as [i, a, j, b]."""
    found = np.zeros((len(holes), len(particles)) * 2)
    for row, i in enumerate(holes.numbers):
        parities = holes.parities[: row + 1] ^ holes.parities[row]
        potentials = solve(holes.rows[: row + 1] * holes.rows[row], parities)
        for j, parity, potential in zip(holes.numbers, parities, potentials, strict=False):
            found[i, :, j] = found[j, :, i] = particles.sums_with(potential, particles, parity)
    return holes.grid.whole.integrate_sums(found)


def _exchanged(holes: Orbitals, particles: Orbitals, solve: PairPotentials) -> Array:
    """Return (ib|ja) as [i, a, j, b]."""
    found = np.zeros((len(holes) * len(particles),) * 2)
    i, a = np.divmod(np.arange(len(found)), len(particles))
    parities = holes.counted_parities[i] ^ particles.counted_parities[a]
    for parity in np.unique(parities):
        pairs = np.flatnonzero(parities == parity)
        products = holes.rows[holes.places[i[pairs]]] * particles.rows[particles.places[a[pairs]]]
        for some in np.array_split(np.arange(len(pairs)), 1 + len(pairs) // 32):
            potentials = solve(products[some], parities[pairs[some]])
            found[np.ix_(pairs[some], pairs)] = dot_products(potentials, products)
    found = holes.grid.whole.integrate_sums(found + found.T) / 2
    return found.reshape((len(holes), len(particles)) * 2).swapaxes(1, 3)


class _Window(NamedTuple):
    is_inside: Array  # [occupied, empty]
    resonant: Array  # A without the local kernel
    coupling: Array  # the part of exact exchange in B


def _window(orbitals: OrbitalSet, fock: Fock, solve: PairPotentials, bound: float) -> _Window:
    is_low = (orbitals.empty_levels - fock.pbe_levels[:, None] < bound) & orbitals.is_true
    i, a = np.flatnonzero(is_low.any(axis=1)), np.flatnonzero(is_low.any(axis=0))
    is_inside, size = np.outer(is_low.any(axis=1), is_low.any(axis=0)), len(i) * len(a)
    if not size:
        return _Window(is_inside, np.zeros((0, 0)), np.zeros((0, 0)))
    holes, particles = orbitals.occupied.chosen(i), orbitals.empty.chosen(a)
    among_empty = particles.overlaps(fock.apply(particles))
    resonant = np.kron(np.eye(len(i)), (among_empty + among_empty.T) / 2)
    resonant -= np.diag(np.repeat(orbitals.occupied_levels[i], len(a)))
    resonant -= _direct(holes, particles, solve).reshape(size, size)
    return _Window(is_inside, resonant, -_exchanged(holes, particles, solve).reshape(size, size))


class ModelStates(NamedTuple):
    energies: Array
    plus: Array  # X + Y, as [state, pair]
    minus: Array


class ModelPairs(PairSpace):
    """`gaps` are the diagonal of A without the local kernel. It serves `count` states, and those
    up to the energy `below`, and it changes the empty functions of PBE's `sets`."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        ground: GroundState,
        sets: Sequence[OrbitalSet],
        multiplicity: Multiplicity | None,
        count: int,
        below: float = 0.0,
    ) -> None:
        self.builder = builder = builder_of(hamiltonian, ground)
        focks, levels = builder.at(ground.orbitals), ground.levels
        self.focks, energies = [focks[s.spin] for s in sets], levels.of_each_spin(levels.energies)
        sets = [_with_hybrids_orbitals(s, focks[s.spin], energies[s.spin]) for s in sets]
        super().__init__(hamiltonian, sets, multiplicity, builder.rest)
        pairs = [*zip(sets, self.focks, strict=True)]
        of_pbe = np.concatenate([s.empty_levels - f.pbe_levels[:, None] for s, f in pairs], None)
        last = np.sort(of_pbe)[min(count, len(of_pbe)) - 1]
        bound = self.grid.ranks.broadcast(max(last + _ABOVE, below + _ABOVE / 3))
        with stopwatch("model of the states"):
            windows = [_window(*pair, builder.pair_potentials, bound) for pair in pairs]
        self._inside = np.concatenate([each.is_inside for each in windows], axis=None)
        self._resonant = block_diag(*(each.resonant for each in windows))
        self._coupling = block_diag(*(each.coupling for each in windows))
        rises = np.diag(self._resonant) - of_pbe[self._inside]
        self.rise = max(float(rises.mean()), 0.0)
        self.gaps = of_pbe + self.rise
        self.gaps[self._inside] = np.diag(self._resonant)
        # A state of a pair that is not a true one lies at least about this high.
        self.reach = min(s.last_true_level - f.pbe_levels.max() for s, f in pairs) + rises.min()

    def _with_window(self, applied: Array, vectors: Array, matrix: Array) -> Array:
        applied[:, self._inside] += vectors[:, self._inside] @ (
            matrix - np.diag(np.diag(self._resonant))
        )
        return applied

    def lowest(self, count: int, is_resonant: bool, check_stop: Callable[[], None]) -> ModelStates:
        """Return the lowest states; with `is_resonant`, in Tamm and Dancoff's form."""

        def solve(apply: Callable[[Array], Array], power: int) -> tuple[Array, Array]:
            def checked(vectors: Array) -> Array:
                check_stop()
                return apply(vectors)

            values, vectors = lowest_eigenpairs(
                checked,
                self.gaps**power,
                sectors=self.parities,
                count=count,
                just_above=lambda value: (abs(value) ** (1 / power) + SPLITTING / 10) ** power,
                tolerance=_TOLERANCE * (0.3 if power == 2 else 1),
                ranks=self.grid.ranks,
            )
            if values[0] <= 0:
                raise ComputationError(UNSTABLE)
            return values ** (1 / power), vectors

        def resonant(vectors: Array) -> Array:
            local = (self.apply_sum(vectors) + self.gaps * vectors) / 2
            return self._with_window(local, vectors, self._resonant)

        if is_resonant:
            energies, vectors = solve(resonant, 1)
            return ModelStates(energies, vectors, vectors)
        try:
            lower = np.linalg.cholesky(self._resonant - self._coupling)
        except np.linalg.LinAlgError:
            raise ComputationError(UNSTABLE) from None

        def times(vectors: Array, matrix: Array, power: float = 0.5) -> Array:
            found = vectors * np.abs(self.gaps) ** power
            found[:, self._inside] = vectors[:, self._inside] @ matrix
            return found

        def squared(vectors: Array) -> Array:
            plus = times(vectors, lower.T)
            applied = self._with_window(self.apply_sum(plus), plus, self._resonant + self._coupling)
            return times(applied, lower)

        energies, vectors = solve(squared, 2)
        inverse, roots = (
            solve_triangular(lower, np.eye(len(lower)), lower=True),
            energies[:, None] ** 0.5,
        )
        return ModelStates(
            energies, times(vectors, lower.T) / roots, times(vectors, inverse, -0.5) * roots
        )
