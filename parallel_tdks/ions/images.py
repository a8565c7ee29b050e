"""A mode in light that varies: how it changes the reduced response, and what each position sees."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..imaging.basis import GreedyBasis
from ..imaging.imager import POTENTIAL, Imager

_AT_ONCE, _LATEST = 32, 3
# The errors are what shorter chains, and fewer potentials, would change in the Raman coupling.
MODE_VALUES = np.dtype(
    [("raman", complex), ("infrared", complex), ("errors", complex, 2), ("field_squared", complex)]
)


@dataclass(frozen=True)
class ModeDerivatives:
    """These are derivatives by the normal coordinate, in the orthonormal potentials of the
    reduced response."""

    frequency: float
    responses: Array  # [whole or shorter chains, potential, site]
    within: Array  # [the same, potential, potential]
    electrons: Array  # at the sites; an ion counts as missing ones

    @staticmethod
    def of(
        basis: GreedyBasis, mixing: Array, frequency: float, responses: Array, electrons: Array
    ) -> "ModeDerivatives":
        """Make them from derivatives on the nodes, for the potentials as they were solved."""
        responses, electrons = (
            mixing @ basis.nodes.neutral(responses),
            basis.nodes.neutral(electrons),
        )
        within, gather = responses @ (mixing @ basis.potentials).T, basis.sites.gather
        return ModeDerivatives(frequency, gather(responses), within, gather(electrons))

    def raman(self, parts: Array, light: Array, chains: int, count: int) -> Array:
        """V (χP + Pχ − PχP)′ V. By reciprocity V itself, not its conjugate, collects the light."""
        parts, felt = parts[:, :count], light @ self.responses[chains, :count].T
        return np.sum(parts * (2 * felt - parts @ self.within[chains, :count, :count]), axis=1)


def evaluate_modes(
    imager: Imager, modes: list[ModeDerivatives], frequency: float, positions: Array
) -> Array:
    """Return the values for [position, mode]."""
    chi, values = imager.chi, np.zeros((len(positions), len(modes)), MODE_VALUES)
    count, is_dispersive = len(chi.duals), imager.scenes[0].environment is not None
    fewer = count - min(_LATEST, count // 4)
    frequencies = np.array([frequency, *(abs(mode.frequency) for mode in modes if is_dispersive)])
    for first in range(0, len(positions), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        potentials = imager.evaluate(positions[some], frequencies, POTENTIAL).potentials[:, 0]
        light, found = potentials[:, 0], values[some]
        parts, strength = light @ chi.duals.T, np.sum(light.conj().T * (chi.metric @ light.T), 0)
        found["field_squared"] = strength[:, None] / imager.nodes.electrons.sum()
        for n, mode in enumerate(modes):
            found["raman"][:, n] = best = mode.raman(parts, light, 0, count)
            others = mode.raman(parts, light, 1, count), mode.raman(parts, light, 0, fewer)
            found["errors"][:, n] = (others - best).T
            found["infrared"][:, n] = potentials[:, (1 + n) * is_dispersive] @ mode.electrons
    return values
