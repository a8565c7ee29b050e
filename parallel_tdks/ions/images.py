"""A mode in light that varies: how it changes the reduced response, and what each position sees."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..imaging.basis import GreedyBasis
from ..imaging.imager import Imager

_AT_ONCE, _LATEST = 32, 3
# What is seen of a mode. The doubts are what shorter chains, or fewer potentials, would change.
RAMAN, INFRARED, DOUBTS, FIELD_SQUARED = 0, 1, slice(2, 4), 4


@dataclass(frozen=True)
class ModeDerivatives:
    """By the normal coordinate, in the orthonormal potentials of the reduced response."""

    frequency: float
    responses: Array  # [whole or shorter chains, potential, site]
    within: Array  # [the same, potential, potential]
    electrons: Array  # at the sites; an ion counts as missing ones

    @staticmethod
    def of(
        basis: GreedyBasis, mixing: Array, frequency: float, responses: Array, electrons: Array
    ) -> "ModeDerivatives":
        """From slopes on the nodes, for the potentials as they were solved."""
        responses, electrons = mixing @ basis.neutral(responses), basis.neutral(electrons)
        within, spread = responses @ (mixing @ basis.potentials).T, basis.sites.spread
        on_sites = np.array([(spread @ own.T).T for own in responses])
        return ModeDerivatives(frequency, on_sites, within, spread @ electrons)

    def raman(self, parts: Array, light: Array, chains: int, count: int) -> Array:
        """V (χP + Pχ − PχP)′ V. By reciprocity V itself, not its conjugate, collects the light."""
        parts, felt = parts[:, :count], light @ self.responses[chains, :count].T
        return np.sum(parts * (2 * felt - parts @ self.within[chains, :count, :count]), axis=1)


def evaluate_modes(
    imager: Imager, modes: list[ModeDerivatives], frequency: float, positions: Array
) -> Array:
    """[position, mode, quantity]"""
    reduced, found = (
        imager.reduced,
        np.zeros((len(positions), len(modes), FIELD_SQUARED + 1), complex),
    )
    count, has_metal = len(reduced.duals), imager.scenes[0].has_metal
    fewer = count - min(_LATEST, count // 4)
    frequencies = np.array([frequency, *(abs(own.frequency) for own in modes if has_metal)])
    for first in range(0, len(positions), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        potentials = imager.evaluate(positions[some], frequencies, True).potentials[:, 0]
        light, seen = potentials[:, 0], found[some]
        parts, strength = (
            light @ reduced.duals.T,
            np.sum(light.conj().T * (reduced.metric @ light.T), 0),
        )
        seen[..., FIELD_SQUARED] = strength[:, None] / imager.nodes.electrons.sum()
        for n, own in enumerate(modes):
            seen[:, n, RAMAN] = best = own.raman(parts, light, 0, count)
            others = own.raman(parts, light, 1, count), own.raman(parts, light, 0, fewer)
            seen[:, n, DOUBTS] = (others - best).T
            seen[:, n, INFRARED] = potentials[:, (1 + n) * has_metal] @ own.electrons
    return found
