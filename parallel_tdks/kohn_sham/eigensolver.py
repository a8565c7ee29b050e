"""Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and Chelikowsky, 2006).

A filter p with p(0) = 1 is applied as ψ + q(H − ε) (H − ε) ψ. Then q acts on a residual, whose
rounding errors vanish with it, and so can work in single precision to any accuracy.
"""

from functools import cache

import numpy as np
from scipy.linalg import eigh, eigvalsh_tridiagonal

from ..aliases import Array
from ..errors import ComputationError
from ..grid.box import kinetic_energy
from ..grid.factors import Factors, product_recipe, stable_factors
from ..grid.operator import ZERO, Operator, Sweep
from ..grid.orbitals import OrbitalSpace
from ..grid.subspace_algebra import diagonalise, diagonalise_in_parts, parts_of
from ..timing import stopwatch
from .hamiltonian import Hamiltonian

_MAX_DEGREE = 120
_MAX_GROWTH = 1e6  # of the lowest state over the highest; more would lose the highest to rounding


_MAX_GAIN = 2000  # in one pass, which single precision limits


@cache
def _filter(degree: int, gain: float) -> tuple[float, Factors]:
    """q(0) and the factors of q, for the p = 1 + x q that stays below 1 / gain up to x = 1."""
    rate = np.arccosh(gain) / degree
    half_width = 1 / (1 + np.cosh(rate))
    turned = np.cosh(rate + 2j * np.pi * np.arange(1, degree) / degree)
    slope = -degree * np.tanh(degree * rate) / (half_width * np.sinh(rate))
    return float(slope), stable_factors((np.cosh(rate) - turned) * half_width, 1)


def highest_kinetic_energy(spacing: float) -> float:
    return 3 * float(kinetic_energy(np.pi / spacing, spacing))


def random_functions(space: OrbitalSpace, numbers: Array) -> Array:
    """Noise that depends on the function's number but not on the layout."""
    block = space.zeros(len(numbers))
    for function, number in zip(space.interior(block), numbers, strict=True):
        for plane, x in zip(function, range(space.planes.start, space.planes.stop), strict=True):
            plane[...] = np.random.default_rng([number, x]).random(plane.shape) - 0.5
        function *= space.inside
    return block


def highest_level(operator: Operator, steps: int = 30) -> float:
    """Return the top of the spectrum: the kinetic limit, unless Lanczos finds a state above it."""
    space = operator.space
    current, previous = random_functions(space, np.array([0])), space.zeros(1)

    def dot(left: Array, right: Array) -> float:
        return float(space.slabs.sum(space.dot(left, right))[0])

    diagonal, off_diagonal = [], [np.sqrt(dot(current, current))]
    for _ in range(steps):
        current /= float(off_diagonal[-1])
        previous *= -float(off_diagonal[-1])
        operator.run([Sweep(0, 1, 1, 1)], [current, previous], np.zeros(1))
        diagonal.append(dot(current, previous))
        previous -= diagonal[-1] * current
        off_diagonal.append(np.sqrt(dot(previous, previous)))
        current, previous = previous, current
    top = eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1])[-1]
    return max(float(top), highest_kinetic_energy(space.grid.box.spacing))


class Subspace:
    """The lowest states of an operator whose potential may change between refinements."""

    def __init__(
        self, hamiltonian: Hamiltonian, spin: int, potential: Array, envelope: Array
    ) -> None:
        self._operator, self._single = hamiltonian.operators[spin], hamiltonian.singles[spin]
        self._space = hamiltonian.space
        self.set_potential(potential)
        self._envelope = self._space.spread(envelope, self._space.zeros())
        self._ceiling = 1.02 * highest_level(self._single) + 1.0  # room for the potential to change
        self.block = self._applied = self._space.zeros(0)
        self.levels, at_once = np.empty(0), self._single.at_once
        self._wide, self._narrow = self._space.zeros(at_once), self._single.space.zeros(at_once)

    def set_potential(self, potential: Array) -> None:
        self._operator.set_potential(potential)
        self._single.set_potential(potential)

    def grow(self, count: int, guesses: Array | None = None) -> None:
        """Add random functions up to `count`; `guesses` replace this rank's first ones."""
        self.free_scratch()
        kept = self._space.interior(self.block) if guesses is None else guesses
        self.block = random_functions(self._space, self._space.mine(count))
        self.block *= self._envelope
        self._space.interior(self.block)[: len(kept)] = kept
        self._rayleigh_ritz(count)

    def free_scratch(self) -> None:
        self._applied = self._space.zeros(0)

    def refresh(self) -> None:
        """Call it after the operator has changed by more than a step of self-consistency."""
        self._rayleigh_ritz(len(self.levels))

    def refine(self, wanted: int, gain: float, with_rest: bool = True) -> None:
        """Shrink the error of the first `wanted` states by about `gain`, and that of the rest."""
        top, gain = self.levels[-1], float(2 ** np.round(np.log2(np.clip(gain, 4, _MAX_GAIN))))
        bottom = min(self.levels[0], -1.0)  # random functions have not found it yet
        depths = 2 * (top - np.append(bottom, self.levels)) / (self._ceiling - top)
        fastest, *rates = np.arccosh(1 + depths) + 1e-9  # of growth, per degree
        most = min(np.arccosh(gain) / rates[wanted - 1], np.arccosh(_MAX_GROWTH) / rates[0])
        # Deeper states grow faster, and so need a lower degree for the same gain.
        degrees = np.minimum(np.arccosh(gain) / rates, min(most, _MAX_DEGREE, 40 / fastest))
        mine = self._space.mine(len(rates) if with_rest else wanted)
        pairs = np.round(degrees[mine] / 2).astype(int).clip(1)
        counts, firsts = np.unique(pairs, return_index=True)
        for count, members in zip(counts, np.split(np.arange(len(mine)), firsts[1:]), strict=False):
            for first in members[:: self._single.at_once]:
                some = slice(first, min(first + self._single.at_once, members[-1] + 1))
                self._apply_filter(self.block[some], self.levels[mine[some]], 2 * count + 1, gain)
        self._rayleigh_ritz(len(self.levels))

    def _apply_filter(self, functions: Array, levels: Array, degree: int, gain: float) -> None:
        (slope, factors), unit = _filter(degree, gain), self._ceiling - self.levels[0]
        wide, narrow = self._wide[: len(levels)], self._narrow[: len(levels)]
        self._operator.run([Sweep(0, 1, ZERO, slope / unit)], [functions, wide], levels)
        single = self._single.space
        single.kernels.call("narrow", single.slab, len(wide), wide.shape[-1], wide, narrow)
        self._single.run(product_recipe(factors, unit, 0, 0, 1), [narrow], levels)
        single.kernels.call(
            "add_widened", single.slab, len(wide), wide.shape[-1], narrow, functions
        )

    def residual(self, wanted: int) -> float:
        """Return the largest |Hψ − εψ| among the first `wanted` states."""
        mine = self._space.mine(wanted)
        squares, scratch = np.zeros(len(mine)), self._space.zeros(self._space.batch)
        for batch in self._space.batches(len(mine)):
            residuals = scratch[: len(mine[batch])]
            self._operator.apply(self.block[batch], residuals, self.levels[mine[batch]])
            squares[batch] = self._space.dot(residuals, residuals)
        return float(np.sqrt(self._space.per_orbital(squares, wanted).max()))

    def _rayleigh_ritz(self, count: int) -> None:
        if parts_of(count, self._space.grid.box.points) > 1:
            with stopwatch("subspace algebra"):
                apply = self._operator.apply
                self.levels = diagonalise_in_parts(self._space, self.block, apply, count, _ritz)
            return
        if len(self._applied) != len(self.block):
            self._applied = self._space.zeros(len(self.block))
        applied = self._applied
        self._operator.apply(self.block, applied)
        with stopwatch("subspace algebra"):
            self.levels = diagonalise(self._space, self.block, applied, count, _ritz)


def _ritz(matrix: Array, overlap: Array) -> tuple[Array, Array]:
    scale = 1 / np.sqrt(np.diag(overlap))
    square = np.outer(scale, scale)
    try:
        levels, vectors = eigh(matrix * square, overlap * square)
    except (np.linalg.LinAlgError, ValueError):
        raise ComputationError(
            "the eigensolver broke down: the orbitals are no longer independent. "
            "Check that [grid] box and spacing suit the system"
        ) from None
    return levels, scale[:, None] * vectors
