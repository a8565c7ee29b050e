"""From the coefficients of a Lanczos chain to the modes that it has found."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..aliases import Array
from ..errors import ComputationError
from ..units import EV
from .line_shapes import LineShape

_SLOWEST_GROWTH = 0.01 * EV  # that counts as an instability
SLOWEST_RESOLVED = 1e-3  # of the cutoff; rounding makes slower modes look unstable
_HEAVIEST = 20.0  # the most that the true mass may raise a squared frequency
_AT_ONCE = 1_000_000  # pairs of a mode and a frequency or time


@dataclass(frozen=True)
class Poles:
    """After a unit kick, the chain's densities have the amplitudes Σ_n weights sin(ω_n t) / ω_n."""

    frequencies: Array
    weights: Array  # [mode, iteration], or after `of`, [mode, quantity]

    def of(self, measured: Array) -> "Poles":
        """Return the poles of quantities [iteration, quantity] that are linear in the density."""
        return Poles(self.frequencies, self.weights @ measured[: self.weights.shape[1]])

    def _pieces(self, values: Array) -> list[Array]:
        return np.array_split(values, 1 + len(values) * len(self.frequencies) // _AT_ONCE)

    def static(self) -> Array:
        return self.frequencies**-2 @ self.weights

    def at(self, shape: LineShape, frequencies: Array) -> Array:
        """Return [frequency, quantity], for a potential that goes as exp(−iωt)."""
        return np.vstack(
            [shape(w, self.frequencies) @ self.weights for w in self._pieces(frequencies)]
        )

    def after_kick(self, time_step: float, steps: int) -> Array:
        """Return [time, quantity].

        The first row makes a plain sum over steps exact to fourth order.
        """
        modes, times = self.frequencies, np.arange(steps + 1) * time_step
        rows = np.vstack(
            [np.sin(np.outer(t, modes)) / modes @ self.weights for t in self._pieces(times)]
        )
        rows[0] = time_step / 12 * self.weights.sum(axis=0)
        return rows


@dataclass
class Chain:
    """One solve so far. Densities are held on request, and by the ensemble's root alone."""

    cutoff: float
    ground_levels: float  # their sum, which tells one ground state from another
    deepest_potential: float = 0.0
    alphas: list[float] = field(default_factory=list)
    betas: list[float] = field(default_factory=list)
    rows: list[Array] = field(default_factory=list)  # as kohn_sham/observables.py lays them out
    densities: list[Array] = field(default_factory=list)
    # By how much the preconditioned mass exceeds the true one, between the chain's vectors.
    excess_mass: Array = field(default_factory=lambda: np.zeros((0, 0)))
    is_exhausted: bool = False  # it spans all that its potential can reach

    def _ritz(self, length: int) -> tuple[Array, Array]:
        squares, vectors = eigh_tridiagonal(self.alphas[:length], self.betas[1:length])
        if squares[0] < -(max(_SLOWEST_GROWTH, SLOWEST_RESOLVED * self.cutoff) ** 2):
            raise ComputationError(
                f"the ground state is unstable: a mode has the imaginary energy "
                f"{np.sqrt(-squares[0]) / EV:.2g} eV; check the structure and the charge, or for "
                "an open shell raise ground_state.temperature"
            )
        return squares.clip(1e-12), vectors

    def _poles(self, squares: Array, vectors: Array) -> Poles:
        return Poles(np.sqrt(squares.clip(1e-12)), -self.betas[0] * (vectors[0] * vectors).T)

    def preconditioned_poles(self, length: int) -> Poles:
        """Return the poles of the preconditioned Liouvillian, after so many iterations."""
        return self._poles(*self._ritz(length))

    def residual(self) -> Poles:
        """Return the share of the driving potential that all but the last iteration leave
        unanswered."""
        poles = self.preconditioned_poles(len(self.alphas) - 1)
        return Poles(poles.frequencies, poles.weights[:, -1:] * self.betas[-1] / self.betas[0])

    def poles(self, resolution: float) -> Poles:
        """Return the poles of the true Liouvillian, within the space that the chain spans.

        Rounding makes a long chain find a mode twice. So modes far closer than `resolution` count
        as one, in the combination that the light drives.
        """
        squares, vectors = self._ritz(len(self.excess_mass))
        starts = np.diff(np.sqrt(squares), prepend=-1) > resolution / 20
        cluster = np.cumsum(starts) - 1
        share = vectors[0] / np.sqrt(np.bincount(cluster, vectors[0] ** 2) + 1e-300)[cluster]
        driven = np.add.reduceat(vectors * share, np.flatnonzero(starts), axis=1)
        between = driven.T @ self.excess_mass @ driven
        diagonal = np.diag(between).copy()
        excess = (between - np.diag(diagonal))[np.ix_(cluster, cluster)] * np.outer(share, share)
        masses, axes = np.linalg.eigh(np.diag(1 - diagonal[cluster]) - excess)
        basis = axes / np.sqrt(masses.clip(1 / _HEAVIEST))
        squares, modes = np.linalg.eigh(basis.T * squares @ basis)
        return self._poles(squares, vectors @ basis @ modes)
