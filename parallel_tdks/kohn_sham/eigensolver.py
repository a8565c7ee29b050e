"""Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and Chelikowsky, 2006), for each parity.

A filter p with p(0) = 1 is applied as ψ + q(H − ε) (H − ε) ψ. Then q acts on a residual, whose
rounding errors vanish with it, and so can work in single precision to any accuracy. The functions
themselves are single too, until they are `widen`ed.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..aliases import Array
from ..grid.box import kinetic_energy
from ..grid.factors import Factors, product_recipe, stable_factors
from ..grid.folded.operator import FoldedOperator, Recipe
from ..grid.folded.orbitals import Orbitals
from ..grid.folded.points import FoldedGrid
from ..grid.folded.rayleigh_ritz import diagonalise
from ..grid.operator import ZERO, Sweep
from ..units import EV
from .first_guesses import fill_with_waves, noise
from .hamiltonian import Hamiltonian

_MAX_DEGREE = 120
# The growth of the lowest state over the highest; more would lose the highest to rounding.
_MAX_GROWTH = {np.dtype(np.float32): 3e4, np.dtype(np.float64): 1e6}
_MAX_GAIN = 2000  # in one pass, which single precision limits
_MOST_ERROR = {np.dtype(np.float32): 1e-4, np.dtype(np.float64): 1e-7}  # in the overlaps
_SETTLED = 4.0 * EV
BUFFER = 0.5 * EV  # each block reaches at least this far above the wanted levels


@cache
def _filter(degree: int, gain: float) -> tuple[float, Factors]:
    """q(0) and the factors of q, for the p = 1 + x q that stays below 1 / gain up to x = 1."""
    rate = np.arccosh(gain) / degree
    half_width = 1 / (1 + np.cosh(rate))
    turned = np.cosh(rate + 2j * np.pi * np.arange(1, degree) / degree)
    slope = -degree * np.tanh(degree * rate) / (half_width * np.sinh(rate))
    return float(slope), stable_factors((np.cosh(rate) - turned) * half_width, 1)


@cache
def _recipe(degree: int, gain: float, unit: float, is_single: bool) -> Recipe:
    """It takes a function in single precision from block 0 to block 1, or else its residual from
    block 0 to block 0. The result lacks the factor q(0)."""
    factors = _filter(degree, gain)[1]
    if is_single:
        return (Sweep(0, 1, ZERO, 1), *product_recipe(factors, unit, 1, 1, 0))
    return tuple(product_recipe(factors, unit, 0, 0, 1))


def highest_kinetic_energy(spacing: float) -> float:
    return 3 * float(kinetic_energy(np.pi / spacing, spacing))


def highest_level(operator: FoldedOperator, steps: int = 30) -> float:
    """Return the top of the spectrum: the kinetic limit, unless Lanczos finds a state above it."""
    current = noise(operator.grid, operator.dtype)
    previous, diagonal, beside = current.blank(), [], [np.sqrt(current.dots(current))]
    for _ in range(steps):
        current.rows[...] /= beside[-1][:, None]
        following = operator.apply(current)
        diagonal.append(current.dots(following))
        following.rows[...] -= diagonal[-1][:, None] * current.rows
        following.rows[...] -= beside[-1][:, None] * previous.rows
        beside.append(np.sqrt(following.dots(following)) + 1e-20)
        previous, current = current, following
    chains = zip(np.transpose(diagonal), np.transpose(beside[1:-1]), strict=True)
    top = max(eigvalsh_tridiagonal(*chain)[-1] for chain in chains)
    return max(float(top), highest_kinetic_energy(operator.grid.box.spacing))


def spare_states(wanted: float, blocks: int) -> int:
    """Return how many states each block has beyond those that are wanted."""
    return max(2, int(np.ceil((5 + wanted / 15) / blocks**0.85)))


class Subspace:
    """The lowest states of an operator whose potential may change between refinements.

    The `orbitals` are counted in the order of their `levels`.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        spin: int,
        potential: Array,
        guesses: Orbitals,
        envelope: Array,
    ) -> None:
        """It takes the guesses over. Functions that it adds lie under the envelope."""
        self._hamiltonian, self._spin, self._envelope = hamiltonian, spin, envelope
        self.orbitals, self.levels = guesses, np.zeros(0)
        self.move_to(guesses.grid, potential)
        self.highest = hamiltonian.top_of(self._single, highest_level)
        self._ceiling = 1.02 * self.highest + 1.0  # with room for the potential to change

    def move_to(self, grid: FoldedGrid, potential: Array) -> None:
        """Call it after the operator has changed by more than a step of self-consistency."""
        self.orbitals, self._potential = self.orbitals.on(grid), potential
        self._single = self._operator = self._hamiltonian.operator(grid, self._spin, potential)
        if not self.is_single:
            self._operator = self._hamiltonian.operator(grid, self._spin, potential, np.float64)
        if len(self.orbitals):
            self._rayleigh_ritz()

    @property
    def is_single(self) -> bool:
        return bool(self.orbitals.rows.dtype == np.float32)

    def widen(self) -> None:
        if self.is_single:
            self.orbitals = self.orbitals.converted(np.float64)
            self.move_to(self.orbitals.grid, self._potential)

    def set_potential(self, potential: Array) -> None:
        self._potential = potential
        self._single.set_potential(potential)
        if not self.is_single:
            self._operator.set_potential(potential)

    def _counts(self, lowest: int | None = None) -> Array:
        """Return how many of the lowest states have each of the grid's parities."""
        parities = self.orbitals.counted_parities[:lowest]
        return np.bincount(parities, minlength=8)[self.orbitals.grid.parities]

    def _tops(self) -> Array:
        by_row = self.levels[self.orbitals.numbers]
        return np.array([by_row[rows.stop - 1] for rows in self.orbitals.blocks.values()])

    def _resize(self, counts: Array, wanted: int) -> None:
        """Keep the lowest of each parity, and add waves where there are too few."""
        old, grid, grows = self.orbitals, self.orbitals.grid, (counts > self._counts()).any()
        self.orbitals = Orbitals.zeros(grid, np.repeat(grid.parities, counts), old.rows.dtype)
        envelope = grid.parts(self._envelope, [0])[0]
        for parity, rows in self.orbitals.blocks.items():
            block = self.orbitals.rows[rows]
            kept = old.rows[old.blocks.get(parity, slice(0))][: len(block)]
            block[: len(kept)] = kept
            fill_with_waves(block[len(kept) :], grid, parity, len(kept), envelope)
        del old, kept
        self._rayleigh_ritz()
        for _ in range(30 * grows):  # The waves must come down to the bottom of the spectrum.
            before = self._tops()
            self._filter(wanted, gain=16)
            if (before - self._tops()).max() < _SETTLED:
                return

    def hold(self, wanted: int, spare: int = 0) -> None:
        """Give each block room for its share of the lowest states, and some to spare."""
        blocks = len(self.orbitals.grid.parities)
        spare = max(spare_states(wanted, blocks), int(np.ceil(spare / blocks**0.85)))
        lacking = -(-max(wanted - len(self.levels), 0) // blocks)
        self._resize(self._counts(wanted) + lacking + spare, wanted)

    def _keep_room(self, wanted: int) -> None:
        """The filter cannot tell the wanted states from the rest without a buffer above them."""
        for _ in range(20):
            counts, taken = self._counts(), self._counts(wanted)
            is_low = (self._tops() - self.levels[wanted - 1] < BUFFER) & (counts < 2 * taken + 20)
            if not (is_short := is_low | (counts - taken < 2)).any():
                return
            more = max(1, round(4 / len(counts) ** 0.5)) + counts // 10
            self._resize(counts + is_short * more, wanted)

    def refine(
        self, wanted: int, gain: float, *, with_rest: bool = True, beyond: int = 0, done: int = 0
    ) -> None:
        """Shrink the error of the first `wanted` states by about `gain`, and that of the rest.

        In each block, so many `beyond` those count as wanted too. The first `done` states are
        left as they are.
        """
        self._keep_room(wanted)
        self._filter(wanted, gain, with_rest=with_rest, beyond=beyond, done=done)

    def _degrees(self, levels: Array, wanted: int, gain: float) -> Array:
        """Return those for one block."""
        bottom = min(levels[0], self.levels[0], -1.0)  # which waves have not found yet
        depths = 2 * (levels[-1] - np.append(bottom, levels)) / (self._ceiling - levels[-1])
        fastest, *rates = np.arccosh(1 + depths) + 1e-9  # of growth, per degree
        growth = _MAX_GROWTH[self.orbitals.rows.dtype]
        last = min(max(wanted, 1), len(rates)) - 1
        most = min(np.arccosh(gain) / rates[last], np.arccosh(growth) / rates[0])
        # Deeper states grow faster, and so need a lower degree for the same gain.
        degrees = np.minimum(np.arccosh(gain) / rates, min(most, _MAX_DEGREE, 40 / fastest))
        return np.asarray(2 * np.round(degrees / 2).astype(int).clip(1) + 1)

    def _filter(
        self, wanted: int, gain: float, *, with_rest: bool = True, beyond: int = 0, done: int = 0
    ) -> None:
        gain = float(2 ** np.round(np.log2(np.clip(gain, 4, _MAX_GAIN))))
        functions, shifts = self.orbitals, self.levels[self.orbitals.numbers]
        unit, degrees = float(np.ceil(self._ceiling - self.levels[0])), []
        for rows, taken in zip(functions.blocks.values(), self._counts(wanted), strict=True):
            degrees += self._degrees(shifts[rows], taken + beyond, gain).tolist()
        recipes = [
            _recipe(degree, gain, unit, self.is_single)
            if done <= number < (len(degrees) if with_rest else wanted)
            else None
            for degree, number in zip(degrees, functions.numbers, strict=True)
        ]
        given = functions if self.is_single else self._residuals(recipes, shifts)
        for row, (result,) in self._single.run(given, recipes, shifts, [int(self.is_single)]):
            functions.rows[row] += np.float32(_filter(degrees[row], gain)[0] / unit) * result
        del given
        self._rayleigh_ritz()

    def _residuals(self, recipes: list[Recipe | None], shifts: Array) -> Orbitals:
        functions = self.orbitals
        residuals = functions.holding(np.empty(functions.rows.shape, np.float32))
        single_sweeps = [recipe and (Sweep(0, 1, ZERO, 1),) for recipe in recipes]
        for row, (result,) in self._operator.run(functions, single_sweeps, shifts):
            residuals.rows[row] = result
        return residuals

    def residuals(self, wanted: int) -> Array:
        """Return |Hψ − εψ| of the first `wanted` states."""
        return np.sqrt(self._operator.expectations(self.orbitals, self.levels[:wanted])[1])

    def firsts_beyond(self, wanted: int) -> Array:
        """Return the number of each parity's lowest state that is not among the first `wanted`."""
        return wanted + np.unique(self.orbitals.counted_parities[wanted:], return_index=True)[1]

    def _rayleigh_ritz(self) -> None:
        dtype = self.orbitals.rows.dtype
        for _ in range(4):  # Nearly dependent functions come out orthonormal only the next time.
            by_row, amplification = diagonalise(self.orbitals, self._operator)
            if amplification * np.finfo(dtype).eps < _MOST_ERROR[dtype]:
                break
        for rows in self.orbitals.blocks.values():  # Rounding must not upset the order of a block.
            np.maximum.accumulate(by_row[rows], out=by_row[rows])
        order = np.argsort(by_row, kind="stable")
        self.levels, self.orbitals = (
            by_row[order],
            replace(self.orbitals, numbers=np.argsort(order)),
        )
