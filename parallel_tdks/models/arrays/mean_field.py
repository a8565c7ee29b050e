"""Each cluster in the field of the others' mean charges (Eq. 24-26).

All ranks hold all amplitudes, which are few. The couplings and the operators are shared out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.interpolate import make_interp_spline

from ...aliases import Array
from ...errors import ComputationError
from ...parallel.communicator import Communicator, share
from .array import Dynamics, Problem, site_coupling
from .integration import Watcher, evolve


@dataclass(frozen=True)
class _Run:
    """Neighbouring clusters of one kind, which are treated in one array operation."""

    states: slice
    sites: slice
    energies: Array
    charges: Array  # [k, l, site]

    def amplitudes(self, everything: Array) -> Array:
        return everything[self.states].reshape(-1, len(self.energies))

    def operators(self, own_potentials: Array) -> Array:
        by_cluster = own_potentials.reshape(-1, self.charges.shape[2])
        return np.tensordot(by_cluster, self.charges, (1, 2))


class MeanField:
    def __init__(self, problem: Problem, ranks: Communicator) -> None:
        self._problem, self._ranks, clusters = problem, ranks, problem.clusters
        self._states = np.cumsum([0, *(cluster.states for cluster in clusters)])
        self._sites = np.cumsum([0, *(len(cluster.monomer.sites_A) for cluster in clusters)])
        self._energies = np.concatenate([cluster.energies for cluster in clusters])
        mine = range(*share(len(clusters), ranks.size)[ranks.rank : ranks.rank + 2])

        self._runs = []
        for _, members in groupby(
            mine, key=lambda i: (id(clusters[i].monomer), clusters[i].states)
        ):
            first, *_ = indices = list(members)
            states, sites = (
                slice(edges[first], edges[indices[-1] + 1]) for edges in (self._states, self._sites)
            )
            self._runs.append(
                _Run(states, sites, clusters[first].energies, clusters[first].charges.copy())
            )

        self._rows = slice(self._sites[mine.start], self._sites[mine.stop])
        self._coupling = np.zeros((self._rows.stop - self._rows.start, self._sites[-1]))
        self._light = np.zeros((2, self._sites[-1]))
        for i in mine:
            span = slice(*self._sites[i : i + 2])
            self._light[:, span] = problem.site_potentials(clusters[i])
            rows = self._coupling[span.start - self._rows.start : span.stop - self._rows.start]
            for j, other in enumerate(clusters):
                if j != i:
                    rows[:, slice(*self._sites[j : j + 2])] = site_coupling(
                        clusters[i], other, problem.coupling
                    )
        self._start = self._ground_state()

    def _charges(self, amplitudes: Array) -> Array:
        charges = np.zeros(self._sites[-1])
        for run in self._runs:
            in_run = run.amplitudes(amplitudes)
            charges[run.sites] = np.tensordot(
                (in_run[:, :, None] * in_run[:, None].conj()).real, run.charges, 2
            ).ravel()
        return self._ranks.sum(charges)

    def _potentials(self, charges: Array) -> Array:
        """Return the potentials at this rank's sites, and zero at the others."""
        potentials = np.zeros(self._sites[-1])
        potentials[self._rows] = self._coupling @ charges
        return potentials

    def _ground_state(self) -> Array:
        """The clusters polarise each other before the light comes."""
        amplitudes = np.zeros(len(self._energies))
        amplitudes[self._states[:-1]] = 1
        charges = self._charges(amplitudes)
        for _ in range(2000):
            potentials, amplitudes = self._potentials(charges), np.zeros_like(amplitudes)
            for run in self._runs:
                matrices = run.operators(potentials[run.sites]) + np.diag(run.energies)
                amplitudes[run.states] = np.linalg.eigh(matrices)[1][..., 0].ravel()
            change = self._charges(self._ranks.sum(amplitudes)) - charges
            if np.abs(change).max() < 1e-11:
                return amplitudes
            charges += change / 2
        raise ComputationError(
            "the array's ground state did not converge; move the clusters further apart"
        )

    def _evolve(self, charges_at: Callable[[float, Array], Array], watch: Watcher) -> Array:
        def couple(time: float, amplitudes: Array) -> Array:
            potentials = (
                self._potentials(charges_at(time, amplitudes))
                + self._problem.signals(time) @ self._light
            )
            coupled = np.zeros_like(amplitudes)
            for run in self._runs:
                in_run, operators = run.amplitudes(amplitudes), run.operators(potentials[run.sites])
                # The ground state's shift is a mere phase, and would shorten the steps.
                acted = np.einsum("ckl,cl->ck", operators, in_run) - operators[:, 0, :1] * in_run
                coupled[run.states] = acted.ravel()
            return self._ranks.sum(coupled)

        return evolve(
            couple, self._energies, self._start, self._problem.times, self._problem.pulse, watch
        )

    def _dynamics(self, history: Array) -> Dynamics:
        charges = np.array([self._charges(amplitudes) for amplitudes in history])
        by_cluster = np.split(history, self._states[1:-1], axis=1)
        last = self._problem.last
        populations = [np.abs(of_cluster) ** 2 for of_cluster in by_cluster]
        return Dynamics(
            populations,
            np.split(charges, self._sites[1:-1], axis=1),
            [np.outer(of_cluster[last], of_cluster[last].conj()) for of_cluster in by_cluster],
            max(float(np.abs(population.sum(axis=1) - 1).max()) for population in populations),
        )

    def integrate(self, watch: Watcher) -> Dynamics:
        """The coupled equations, directly. This is the limit of `iterate`."""
        return self._dynamics(self._evolve(lambda _, amplitudes: self._charges(amplitudes), watch))

    def iterate(self, tolerance: float, most: int, watch: Watcher) -> tuple[Dynamics, list[float]]:
        """Each cluster under the charges of the last round. Also gives every round's δ (Eq. 26)."""
        times, changes = self._problem.times, []
        charges = np.tile(self._charges(self._start), (len(times), 1))
        while True:
            spline = make_interp_spline(times, charges, k=7)
            dynamics = self._dynamics(self._evolve(lambda time, _: spline(time), watch))  # noqa: B023
            changes.append(float(np.abs(np.hstack(dynamics.charges) - charges).sum(axis=1).mean()))
            if changes[-1] < tolerance or len(changes) == most:
                return dynamics, changes
            charges = np.hstack(dynamics.charges)
