"""Clusters in place, with the operators through which they feel each other and the light."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from ...aliases import Array
from ...excited.monomer import Monomer
from ...light.profiles import profile_at
from ...light.pulses import Pulse
from ...light.sources import Dipole
from ...units import ANGSTROM, EV, LIGHT_SPEED

Coupling = Literal["charges", "dipoles"]
_PHASES = [0, np.pi / 2]  # of sin ωt and cos ωt


@dataclass(frozen=True, eq=False)
class Cluster:
    """A monomer's lowest states, turned about its centre and put at `centre`. Atomic units."""

    monomer: Monomer
    states: int
    centre: Array
    turn: Array  # a rotation, or a rotation and a reflection
    is_measured: bool = False  # Its lines are those on the substrate.

    def place(self, positions_A: Array) -> Array:
        return self.centre + (positions_A - self.monomer.centre_A) * ANGSTROM @ self.turn.T

    @property
    def energies(self) -> Array:
        return self.monomer.energies_eV[: self.states] * EV

    @property
    def sites(self) -> Array:
        return self.place(self.monomer.sites_A)

    @property
    def charges(self) -> Array:
        return self.monomer.charges[: self.states, : self.states]

    def multipoles(self) -> Array:
        """Return [4, site]: the total charge and the dipole that each site's charge makes."""
        return np.vstack([np.ones(len(self.sites)), (self.sites - self.centre).T])


def site_coupling(first: Cluster, second: Cluster, coupling: Coupling) -> Array:
    """Return the energy of unit charges on two clusters' sites (Eq. 3), or its expansion up to
    dipoles."""
    if coupling == "charges":
        return 1 / cdist(first.sites, second.sites)
    apart = second.centre - first.centre
    r = np.linalg.norm(apart)
    tensor = np.empty((4, 4))
    tensor[0, 0], tensor[0, 1:], tensor[1:, 0] = 1 / r, -apart / r**3, apart / r**3
    tensor[1:, 1:] = np.eye(3) / r**3 - 3 * np.outer(apart, apart) / r**5
    return first.multipoles().T @ tensor @ second.multipoles()


@dataclass(frozen=True)
class PlaneWave:
    """The field amplitude · sin(ωt + phase − k·R) at each cluster's centre R."""

    amplitude: Array
    phase: float
    direction: Array  # a unit vector, or zero for the same phase everywhere


@dataclass(frozen=True)
class Problem:
    clusters: list[Cluster]
    coupling: Coupling
    waves: list[PlaneWave]
    dipoles: list[Dipole]
    pulse: Pulse
    times: Array  # evenly spaced from zero
    last: int  # the sample at which the run ends; later ones serve averages over a period

    def signals(self, time: float) -> Array:
        return self.pulse.signals(np.array([time]), _PHASES)[0]

    def site_potentials(self, cluster: Cluster) -> Array:
        """Return [2, site]: the light's potential, as the factors of the two signals."""
        frequency, (x, y, z) = self.pulse.frequency, cluster.sites.T
        potentials = -np.array(
            [profile_at(self.dipoles, (x, y, z), cluster.centre, frequency, p)[0] for p in _PHASES]
        )
        for wave in self.waves:
            phase = wave.phase - frequency / LIGHT_SPEED * wave.direction @ cluster.centre
            potentials -= np.outer(
                [np.cos(phase), np.sin(phase)], wave.amplitude @ cluster.multipoles()[1:]
            )
        return potentials


@dataclass(frozen=True)
class Dynamics:
    populations: list[Array]  # for each cluster, [time, state]
    charges: list[Array]  # for each cluster, [time, site] (Eq. 22)
    density_matrices: list[Array]  # for each cluster, at the end
    norm_error: float
