"""A causal matrix function of frequency as a sum of decaying poles, which can be stepped in time.

A few scalar functions span its entries. The AAA algorithm finds poles for a mixture of those, and
least squares their residues (Costa and Trefethen, Proc. 8th Eur. Congr. Math., 511 (2023)).
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aliases import Array

_TOLERANCE, _MOST_SAMPLES, _MOST_POLES = 2e-3, 500, 200


class Poles(NamedTuple):
    """The output for an input u(t) is Σ_j matrices_j (constants_j u + Re Σ_p residues_jp x_p),
    where dx_p/dt = rates_p x_p + u."""

    matrices: Array
    constants: Array
    residues: Array
    rates: Array

    def at(self, frequencies: Array) -> Array:
        amounts = np.vstack([self.constants, self.residues.real.T, self.residues.imag.T])
        return np.tensordot(_shapes(frequencies, self.rates) @ amounts, self.matrices, 1)


def _shapes(frequencies: Array, rates: Array) -> Array:
    """Return the responses to exp(−iωt) of a constant, and of real and imaginary residues."""
    own, image = (1 / (-1j * frequencies[:, None] - each) for each in (rates, rates.conj()))
    return np.column_stack([np.ones(len(frequencies)), (own + image) / 2, 1j * (own - image) / 2])


def _stacked(values: Array) -> Array:
    return np.vstack([values.real, values.imag])


def _fit(frequencies: Array, samples: Array, weights: Array) -> Poles:
    from scipy.interpolate import AAA

    flat = samples.reshape(len(samples), -1)
    weighted = _stacked(weights[:, None] * flat)
    squares, mixtures = np.linalg.eigh(weighted @ weighted.T)
    kept = squares > (0.1 * _TOLERANCE) ** 2
    directions = mixtures[:, kept].T @ weighted / np.sqrt(squares[kept, None])
    scalars = flat @ directions.T
    # Weak functions count more than their size, or the poles would serve only the strongest.
    mixture = scalars @ (
        np.random.default_rng(0).choice([-1, 1], kept.sum()) / squares[kept] ** 0.2
    )
    with warnings.catch_warnings(action="ignore"):  # of its limit; the caller measures the error
        points, values = np.r_[frequencies, -frequencies], np.r_[mixture, mixture.conj()]
        poles = AAA(
            points, values, rtol=1e-8, max_terms=min(_MOST_POLES, len(samples)), clean_up=False
        ).poles()
    poles = poles[(poles.imag < 0) & (poles.real > 1e-2 * poles.imag)]
    shapes = _stacked(weights[:, None] * _shapes(frequencies, rates := -1j * poles))
    sizes = np.linalg.norm(shapes, axis=0) + 1e-300
    amounts = (
        np.linalg.lstsq(shapes / sizes, _stacked(weights[:, None] * scalars), 1e-9)[0]
        / sizes[:, None]
    )
    real, imaginary = np.split(amounts[1:].T, 2, axis=1)
    return Poles(
        directions.reshape(-1, *samples.shape[1:]), amounts[0], real + 1j * imaginary, rates
    )


def fit_poles(function: Callable[[float], Array], frequencies: Array) -> tuple[Poles, float]:
    """Return the poles and their largest relative error, at frequencies that they were not fitted
    to. Samples are added between the given ones until that is small."""
    known: dict[float, Array] = {}

    def sampled(at: Array) -> tuple[Array, Array]:
        known.update({w: function(w) for w in at.tolist() if w not in known})
        samples = np.array([known[w] for w in at.tolist()])
        return samples, np.linalg.norm(samples.reshape(len(at), -1), axis=1)

    least = 0.03 * sampled(frequencies)[1].max() + 1e-300
    while True:
        samples, sizes = sampled(frequencies)
        poles = _fit(frequencies, samples, 1 / sizes.clip(least))
        # A narrow pole could hide between the samples, so it is tried where it lies.
        narrow = np.abs(poles.rates.imag[-poles.rates.real < 0.1 * np.abs(poles.rates.imag)])
        between = np.r_[np.sqrt(frequencies[1:] * frequencies[:-1]), narrow]
        exact, sizes = sampled(between)
        errors = np.linalg.norm((poles.at(between) - exact).reshape(len(exact), -1), axis=1)
        errors /= sizes.clip(least)
        if errors.max() < 2 * _TOLERANCE or len(frequencies) > _MOST_SAMPLES:
            return poles, float(errors.max())
        frequencies = np.union1d(frequencies, between[errors > 0.5 * _TOLERANCE])
