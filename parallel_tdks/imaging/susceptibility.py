"""The reduced-basis susceptibility χ: the response to any potential, from that to a few.

With P the projector on those few and Q = 1 − P, χ ≈ χP + Pχ − PχP. What that leaves out, QχQ, lies
at high energies, and is nearly a multiple of the metric.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from ..aliases import Array
from ..response.line_shapes import LineShape
from ..response.poles import Poles

TRUSTED = 12  # solves, which reach the octupoles; with fewer, the rest might resonate
_LATEST, _REST = 4, 0.5  # the rest responds about half as much as the latest potentials did


@dataclass(frozen=True)
class ReducedMatrix:
    """At one frequency, χ ≈ chargesᵀ · matrix · charges + rest · QMQ."""

    within: Array  # PχP
    rest: complex
    uncertainty: float  # of `rest`

    @cached_property
    def matrix(self) -> Array:
        identity = np.eye(len(self.within))
        return np.block([[-self.within, identity], [identity, 0 * identity]])


@dataclass(frozen=True, eq=False)
class ReducedSusceptibility:
    points: Array
    metric: Any  # [site, site]
    duals: Array  # [solve, site]; they give a potential's parts along the orthonormal solved ones
    orthonormal: Array  # [orthonormal, solved]
    modes: Sequence[Poles]  # of each solve's chain
    chains: Sequence[Array]  # [iteration, site]
    energies: Sequence[Array]  # [iteration, solved potential]
    shape: LineShape
    lowest_line: float

    def _combine(self, frequency: float, parts: Sequence[Array], length: int) -> Array:
        solved = [a @ part for a, part in zip(self.amplitudes(frequency), parts, strict=True)]
        return self.orthonormal @ np.reshape(solved, (len(parts), length)).astype(complex)

    def amplitudes(self, frequency: float) -> list[Array]:
        one = np.array([frequency])
        return [
            poles.at(self.shape, one)[0] if frequency else poles.static() for poles in self.modes
        ]

    def matrix(self, frequency: float, count: int | None = None) -> ReducedMatrix:
        """With `count`, as it would be after so many of the solves."""
        within = self._combine(frequency, self.energies, len(self.duals)) @ self.orthonormal.T
        within = (within + within.T)[:count, :count] / 2
        latest = _REST * np.diag(within)[-_LATEST:]
        if len(self.duals) >= TRUSTED:
            return ReducedMatrix(within, latest.mean(), np.abs(latest).mean())
        one = np.array([frequency])
        return ReducedMatrix(
            within, 0, float(np.abs(self.shape(one, np.maximum(one, self.lowest_line))[0, 0]))
        )

    def charges(self, frequency: float) -> Array:
        """Return [2 solves, site]: the duals, then the responses."""
        return np.vstack([self.duals, self._combine(frequency, self.chains, len(self.points))])

    def condensed(self, frequencies: Array) -> tuple[Array, Array]:
        """Real charges [set, site], and their amounts in each response [frequency, solve, set]."""
        charges, blocks = [np.zeros((0, len(self.points)))], []
        by_chain = zip(*map(self.amplitudes, frequencies), strict=True)
        for chain, of_chain in zip(self.chains, map(np.array, by_chain), strict=True):
            _, sizes, directions = np.linalg.svd(np.vstack([of_chain.real, of_chain.imag]), False)
            directions = directions[sizes > 1e-6 * sizes[0]]
            charges.append(directions @ chain)
            blocks.append(of_chain @ directions.T)
        amounts = np.hstack([np.zeros((len(frequencies), 0)), *blocks])
        owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return np.vstack(charges), self.orthonormal[:, owners] * amounts[:, None]


def orthonormaliser(potentials: Array, metric: Any) -> Array:
    """Gram and Schmidt's, which keeps their order."""
    if not len(potentials):
        return np.zeros((0, 0))
    lower = np.linalg.cholesky(potentials @ (metric @ potentials.T))
    return solve_triangular(lower, np.eye(len(lower)), lower=True)
