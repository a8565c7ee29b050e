"""The RPA modes that a field excites, by Lanczos's recursion.

A few hundred steps give a set of lines whose broadened spectrum is that of all modes. The lowest
of them converge to true modes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ...aliases import Array
from ...errors import ComputationError

_CHECK_EVERY, _MAX_STEPS, _TOLERANCE = 30, 6000, 1e-5


@dataclass(frozen=True)
class Lines:
    """The response is Σ weights / (energies² − ω²)."""

    energies: Array
    weights: Array  # [line] for the field itself; [line, probe] if others are probed
    uncertainties: Array | float = 0.0

    def response(self, frequencies: Array) -> Array:
        total = np.zeros((len(frequencies), *self.weights.shape[1:]), complex)
        for start in range(0, len(self.energies), 2000):
            some = slice(start, start + 2000)
            total += 1 / (self.energies[some] ** 2 - frequencies[:, None] ** 2) @ self.weights[some]
        return total


def _ritz(diagonal: Array, off_diagonal: Array, overlaps: Array, norm: float) -> Lines:
    squares, vectors = eigh_tridiagonal(diagonal, off_diagonal[:-1])
    energies = np.sqrt(squares.clip(1e-20))
    weights = norm * vectors[0] * (overlaps.T @ vectors if overlaps.size else norm * vectors[0])
    return Lines(energies, weights.T, np.abs(off_diagonal[-1] * vectors[-1]) / (2 * energies))


def excited_lines(
    apply: Callable[[Array], Array],
    fields: Array,
    frequencies: Array,
    least_steps: int = 0,
    probes: Array | None = None,
) -> list[Lines]:
    """Return the lines for each row of `fields`, once the response at the complex `frequencies`
    has converged."""
    norms = np.linalg.norm(fields, axis=1)
    probes = fields[:0] if probes is None else probes
    current, previous = fields / norms.clip(1e-300)[:, None], 0 * fields
    diagonal, off_diagonal, overlaps, before = [], [0 * norms], [], np.array(np.inf)
    for step in range(1, _MAX_STEPS + 1):
        overlaps.append(current @ probes.T)
        new = apply(current) - off_diagonal[-1][:, None] * previous
        diagonal.append(np.einsum("fp,fp->f", new, current))
        new -= diagonal[-1][:, None] * current
        sizes = np.linalg.norm(new, axis=1)
        sizes[sizes < 1e-10] = 0  # the field has no further modes, and the recursion idles
        off_diagonal.append(sizes)
        current, previous = new / np.where(sizes, sizes, np.inf)[:, None], current
        diagonal[-1] = np.where(previous.any(axis=1), diagonal[-1], 1.0)
        if step % _CHECK_EVERY == 0 and step >= least_steps - _CHECK_EVERY:
            history = (
                np.swapaxes(values, 0, 1) for values in (diagonal, off_diagonal[1:], overlaps)
            )
            found = [_ritz(*parts) for parts in zip(*history, norms, strict=True)]
            responses = np.array([lines.response(frequencies) for lines in found])
            if np.abs(responses - before).max() <= _TOLERANCE * np.abs(responses).max():
                return found
            before = responses
    raise ComputationError("the response did not converge; raise response.broadening")


def merge_lines(sets: list[Lines], tolerance: float, weakest: float) -> Lines:
    """Return the mean of several sets, with coinciding lines as one, up to the first uncertain
    line."""
    energies, weights = (
        np.concatenate([getattr(s, name) for s in sets]) for name in ("energies", "weights")
    )
    errors = np.concatenate([s.uncertainties + 0 * s.energies for s in sets])
    order = np.argsort(energies)
    order = order[weights[order] > 1e-3 * weakest]
    doubtful = energies[(errors > tolerance) & (weights > weakest)].min(initial=np.inf)
    starts = np.flatnonzero(np.diff(energies[order], prepend=-1) > tolerance)
    if not len(starts):
        return Lines(energies[:0], weights[:0])
    totals = np.add.reduceat(weights[order], starts)
    centres = np.add.reduceat((weights * energies)[order], starts) / totals
    kept = (totals > weakest * len(sets)) & (centres < doubtful - tolerance)
    return Lines(centres[kept], totals[kept] / len(sets))
