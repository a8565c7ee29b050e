"""Modes in light that varies: how they change the response, and what each position sees."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import qr

from ..aliases import Array
from ..imaging.basis import GreedyBasis
from ..imaging.imager import POTENTIAL, Imager

_AT_ONCE, _LATEST = 96, 3
_INFRARED_SLACK = 2e-3
# The errors are what a cruder calculation would change in the Raman coupling, in two ways.
MODE_VALUES = np.dtype(
    [("raman", complex), ("infrared", complex), ("errors", complex, 2), ("field_squared", complex)]
)


class RamanSlopes(Protocol):
    """The derivatives of χ by the normal coordinates."""

    @property
    def unseen_error(self) -> float:
        """The share of an image by which it can err, besides what the cruder ones show."""

    @property
    def noise(self) -> float:
        """What every image errs by, however weak it is: a share of V χ V, per Å."""

    def couplings(self, light: Array) -> Array:
        """Return V χ′ V as [best or cruder, position, mode], for the light [position, site].

        By reciprocity V itself, not its conjugate, collects the light.
        """


def _quadratic(parts: Array, matrices: Array) -> Array:
    return np.einsum("mpk,pk->pm", parts @ matrices, parts)


@dataclass(frozen=True)
class DirectSlopes:
    """They are (χP + Pχ − PχP)′, in the orthonormal potentials of the map at rest."""

    duals: Array
    responses: Array  # [whole or shorter chains, mode, potential, site]
    within: Array  # [the same, mode, potential, potential]
    unseen_error = noise = 0.0

    @staticmethod
    def of(basis: GreedyBasis, imager: Imager, responses: Array) -> "DirectSlopes":
        """Make them from derivatives on the nodes, for the potentials as they were solved."""
        responses = (mixing := imager.chi.orthonormal) @ basis.nodes.neutral(responses)
        within = responses @ (mixing @ basis.potentials).T
        return DirectSlopes(imager.chi.duals, basis.sites.gather(responses), within)

    def couplings(self, light: Array) -> Array:
        """Cruder are shorter chains, and fewer potentials."""
        parts, every = light @ self.duals.T, len(self.duals)
        return np.array(
            [
                2 * np.einsum("mkp,pk->pm", self.responses[chains, :, :n] @ light.T, parts[:, :n])
                - _quadratic(parts[:, :n], self.within[chains, :, :n, :n])
                for chains, n in ((0, every), (1, every), (0, every - min(_LATEST, every // 4)))
            ]
        )


@dataclass(frozen=True)
class VariationalSlopes:
    """They are P χ′ P, in the potentials of a closed basis."""

    duals: Array
    within: Array  # [mode, potential, potential]
    fewer: tuple[int, int]  # potentials, of the two cruder calculations
    unseen_error: float
    noise: float

    def couplings(self, light: Array) -> Array:
        parts, counts = light @ self.duals.T, (len(self.duals), *self.fewer)
        return np.array([_quadratic(parts[:, :n], self.within[:, :n, :n]) for n in counts])


@dataclass(frozen=True)
class InfraredSlopes:
    """The light at each mode's frequency is a mixture of that at a few."""

    electrons: Array  # [mode, site]: the derivatives, in which an ion counts as missing ones
    frequencies: Array
    weights: Array  # [frequency, mode]

    @staticmethod
    def of(imager: Imager, positions: Array, modes: Array, electrons: Array) -> "InfraredSlopes":
        """The mixture is found at these positions, by QR with pivoting."""
        if imager.scenes[0].environment is None:
            return InfraredSlopes(electrons, np.zeros(0), np.ones((1, len(modes))))
        distinct, which = np.unique(np.abs(modes).round(7), return_inverse=True)
        lights = imager.evaluate(positions, distinct, POTENTIAL).potentials[:, 0]
        shares = imager.nodes.density_at(imager.chi.points)
        lights = (lights - np.average(lights, 2, shares)[..., None]) * np.sqrt(shares)
        columns = lights.transpose(0, 2, 1).reshape(-1, len(distinct))
        sizes = np.linalg.norm(columns, axis=0) + 1e-300
        triangle, order = qr(columns / sizes, mode="r", pivoting=True)
        few = order[: max(1, int(np.count_nonzero(np.abs(np.diag(triangle)) > _INFRARED_SLACK)))]
        weights = np.linalg.lstsq(columns[:, few], columns)[0]
        return InfraredSlopes(electrons, distinct[few], weights[:, which])

    def couplings(self, lights: Array) -> Array:
        """Return [position, mode] for the lights [position, frequency, site]."""
        return np.einsum("pfm,fm->pm", lights @ self.electrons.T, self.weights)


def evaluate_modes(
    imager: Imager, raman: RamanSlopes, infrared: InfraredSlopes, photon: float, positions: Array
) -> Array:
    """Return the values for [position, mode]."""
    values = np.zeros((len(positions), len(infrared.electrons)), MODE_VALUES)
    frequencies = np.append(photon, infrared.frequencies)
    for first in range(0, len(positions), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        potentials = imager.evaluate(positions[some], frequencies, POTENTIAL).potentials[:, 0]
        light, found = potentials[:, 0], values[some]
        strength = np.sum(light.conj().T * (imager.chi.metric @ light.T), axis=0)
        found["field_squared"] = strength[:, None] / imager.nodes.electrons.sum()
        found["raman"], *cruder = raman.couplings(light)
        found["errors"] = np.stack(cruder, axis=-1) - found["raman"][..., None]
        found["infrared"] = infrared.couplings(potentials[:, -len(infrared.weights) :])
    return values
