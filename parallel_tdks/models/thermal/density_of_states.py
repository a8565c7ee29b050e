"""The density of states of the potential energy, from the histograms of all temperatures at once
(Eq. 4.11-4.14, joined as by Ferrenberg and Swendsen, 1989)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from ...aliases import Array
from .sampling import BINS_PER_TEMPERATURE, BLOCKS, Samples

LEAST_OVERLAP = 0.03  # the share of two neighbouring histograms that must coincide


class Histograms:
    def __init__(self, temperatures: Array, samples: Sequence[Samples]) -> None:
        self.temperatures = temperatures
        rows = np.vstack([np.insert(s.histogram, 0, run, axis=1) for run, s in enumerate(samples)])
        entries, places = np.unique(rows[:, [0, 2]], axis=0, return_inverse=True)
        self._by_block = np.zeros((BLOCKS, len(entries)))
        self._by_block[rows[:, 1], places.ravel()] = rows[:, 3]
        self._counts, (self._run, bins) = self._by_block.sum(axis=0), entries.T
        self.energies = (bins + 0.5) * temperatures[self._run] / BINS_PER_TEMPERATURE
        self._free_energies = self._first_guess()

    def _first_guess(self) -> Array:
        """Make a first guess by integrating d(F/T) = ⟨E⟩ d(1/T)."""
        means = np.bincount(self._run, self._counts * self.energies) / np.bincount(
            self._run, self._counts
        )
        return np.append(
            0, np.cumsum((means[1:] + means[:-1]) / 2 * np.diff(1 / self.temperatures))
        )

    def overlaps(self) -> Array:
        """Return the overlap of each temperature's histogram with the next."""
        shares = []
        for cold, hot in pairwise(range(len(self.temperatures))):
            edges = np.histogram_bin_edges(
                self.energies[(self._run == cold) | (self._run == hot)], 40
            )
            both = [
                np.histogram(self.energies, edges, weights=self._counts * (self._run == run))[0]
                for run in (cold, hot)
            ]
            shares.append(np.minimum(both[0] / both[0].sum(), both[1] / both[1].sum()).sum())
        return np.array(shares)

    def log_states(self, used: Array) -> Array:
        """Return the logarithm of the number of states that each histogram entry stands for."""
        counts = self._by_block[used].sum(axis=0) / self._counts.sum()
        totals = np.bincount(self._run, counts)
        exponents = np.log(totals) - self.energies[:, None] / self.temperatures

        def likelihood(free_energies: Array) -> tuple[float, Array]:
            sums = logsumexp(exponents + free_energies, axis=1)
            slopes = counts @ np.exp(exponents + free_energies - sums[:, None]) - totals
            return counts @ sums - totals @ free_energies, slopes

        def curvature(free_energies: Array) -> Array:
            shares = softmax(exponents + free_energies, axis=1)
            # The constant pins the one direction, a common shift, that changes nothing.
            return np.diag(counts @ shares) - shares.T * counts @ shares + 1

        found = minimize(
            likelihood,
            self._free_energies,
            method="trust-exact",
            jac=True,
            hess=curvature,
            tol=1e-7,
        )
        self._free_energies = found.x
        return np.log(counts + 1e-300) - logsumexp(exponents + self._free_energies, axis=1)

    def thermodynamics(self, used: Array, temperatures: Array) -> Array:
        """Return the mean potential energy and its heat capacity, at any temperatures."""
        weights = softmax(self.log_states(used) - self.energies / temperatures[:, None], axis=1)
        mean = weights @ self.energies
        return np.array([mean, (weights @ self.energies**2 - mean**2) / temperatures**2])

    def density_of_states(self, used: Array, points: int = 150) -> tuple[Array, Array]:
        """Energies and ln ρ up to a constant, where at least 30 samples fell."""
        logs, energies = self.log_states(used), self.energies
        order = np.argsort(energies)
        # Bins with equal numbers of samples; within each, ρ is taken to grow as at the nearest run.
        groups = np.split(
            order,
            np.searchsorted(
                np.cumsum(self._counts[order]),
                np.linspace(0.002, 0.998, points) * self._counts.sum(),
            ),
        )
        found = []
        for group in groups[1:-1]:
            if len(group) > 1 and self._counts[group].sum() >= 30:
                temperature = np.average(
                    self.temperatures[self._run[group]], weights=self._counts[group]
                )
                low, high = energies[group].min(), energies[group].max()
                width, middle = high - low + temperature / BINS_PER_TEMPERATURE, (low + high) / 2
                found.append(
                    (
                        middle,
                        logsumexp(logs[group] - (energies[group] - middle) / temperature)
                        - np.log(width),
                    )
                )
        middles, values = np.array(found).reshape(-1, 2).T
        return middles, values - values[:1]
