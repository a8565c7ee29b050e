"""Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and Chelikowsky, 2006)."""

import numpy as np
from scipy.linalg import eigh, eigvalsh_tridiagonal

from ..aliases import Array
from ..errors import ComputationError
from ..grid.box import kinetic_energy
from ..grid.operator import ZERO, Operator, Sweep
from ..grid.orbitals import OrbitalSpace
from ..timing import stopwatch

_MAX_DEGREE = 120
_MAX_GROWTH = 1e6  # of the lowest state over the highest; more would lose the highest to rounding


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
    """The top of the spectrum: the kinetic limit, unless Lanczos finds a state above it."""
    space = operator.space
    current, previous = random_functions(space, np.array([0])), space.zeros(1)

    def dot(left: Array, right: Array) -> float:
        return float(space.slabs.sum(space.dot(left, right))[0])

    diagonal, off_diagonal = [], [np.sqrt(dot(current, current))]
    for _ in range(steps):
        current /= off_diagonal[-1]
        previous *= -off_diagonal[-1]
        operator.run([Sweep(0, 1, 1, 1)], [current, previous], np.zeros(1))
        diagonal.append(dot(current, previous))
        previous -= diagonal[-1] * current
        off_diagonal.append(np.sqrt(dot(previous, previous)))
        current, previous = previous, current
    top = eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1])[-1]
    return max(float(top), highest_kinetic_energy(space.grid.box.spacing))


class Subspace:
    """The lowest states of an operator whose potential may change between refinements."""

    def __init__(self, operator: Operator, envelope: Array) -> None:
        self._operator, self._space = operator, operator.space
        self._envelope = self._space.spread(envelope, self._space.zeros())
        self._ceiling = 1.02 * highest_level(operator) + 1.0  # room for the potential to change
        self.block = self._space.zeros(0)
        self.levels = np.empty(0)

    def grow(self, count: int, guesses: Array | None = None) -> None:
        """Add random functions up to `count`; `guesses` replace this rank's first ones."""
        kept = self._space.interior(self.block) if guesses is None else guesses
        self.block = random_functions(self._space, self._space.mine(count))
        self.block *= self._envelope
        self._space.interior(self.block)[: len(kept)] = kept
        self._rayleigh_ritz(count)

    def refine(self, wanted: int, gain: float) -> None:
        """Shrink the error of the first `wanted` states by about `gain`."""
        top = self.levels[-1]
        middle, half_width = (self._ceiling + top) / 2, (self._ceiling - top) / 2
        rates = np.arccosh(1 + (top - self.levels) / half_width) + 1e-9  # of growth, per degree
        most = min(np.arccosh(gain) / rates[wanted - 1], np.arccosh(_MAX_GROWTH) / rates[0])
        # Deeper states grow faster, and so need a lower degree for the same gain.
        degrees = np.minimum(np.arccosh(gain) / rates, min(most, _MAX_DEGREE))
        pairs = (degrees[self._space.mine(len(rates))] / 2).astype(int)
        # T_(n+1) = 2x T_n − T_(n−1) with signs + + − −, the even ones in block 0
        odd, even = Sweep(0, 1, 1, 2 / half_width), Sweep(1, 0, 0, -2 / half_width)
        counts, firsts = np.unique(pairs, return_index=True)
        for count, functions in zip(counts, np.split(self.block, firsts[1:]), strict=False):
            recipe = [Sweep(0, 1, ZERO, 1 / half_width), even, *[odd, even] * count]
            self._operator.run(recipe, [functions], np.full(len(functions), middle))
        self._rayleigh_ritz(len(self.levels))

    def residual(self, wanted: int) -> float:
        """The largest |Hψ − εψ| among the first `wanted` states."""
        mine = self._space.mine(wanted)
        squares, scratch = np.zeros(len(mine)), self._space.zeros(self._space.batch)
        for batch in self._space.batches(len(mine)):
            residuals = scratch[: len(mine[batch])]
            self._operator.apply(self.block[batch], residuals, self.levels[mine[batch]])
            squares[batch] = self._space.dot(residuals, residuals)
        return float(np.sqrt(self._space.per_orbital(squares, wanted).max()))

    def _rayleigh_ritz(self, count: int) -> None:
        applied = self._space.zeros(len(self.block))
        self._operator.apply(self.block, applied)
        with stopwatch("subspace algebra"):
            overlap, matrix = self._space.overlaps(self.block, [self.block, applied], count)
            # One rank decides, since degenerate vectors may differ between processors.
            self.levels, vectors = self._space.grid.ranks.on_root(lambda: _ritz(matrix, overlap))
            self._space.mix(self.block, vectors)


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
