"""The ions as point charges in the light."""

from collections.abc import Sequence

import numpy as np

from ..aliases import Array
from ..kohn_sham.systems import Molecule
from ..light.profiles import carrier_phases, profile_at
from ..light.sources import Source

_PAIRS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


class IonsInLight:
    """Each group has sources that share profiles, and their frequency."""

    def __init__(
        self, molecule: Molecule, groups: Sequence[tuple[Sequence[Source], float]]
    ) -> None:
        self._groups, self._charges, self._centre = groups, molecule.charges, molecule.centre
        self._at_rest = self._measured(molecule.positions)

    def _profiles(self, positions: Array) -> Array:
        """Return [profile, potential or field, atom]."""
        profiles = [
            profile_at(sources, (*positions.T,), self._centre, frequency, phase)
            for sources, frequency in self._groups
            for phase in carrier_phases(sources)
        ]
        return np.reshape(profiles, (len(profiles), 4, len(positions)))

    def _measured(self, positions: Array) -> Array:
        arms, light = positions - self._centre, self._profiles(positions)
        moments = [np.ones(len(arms)), *arms.T, *(arms.T[_PAIRS[0]] * arms.T[_PAIRS[1]])]
        torques = np.cross(arms.T[None], light[:, 1:], axis=1)
        of_light = np.concatenate([light[:, 1:], torques, -light[:, :1]], axis=1)
        return np.vstack([moments, of_light.reshape(-1, len(arms))]) @ self._charges

    def row(self, positions: Array) -> Array:
        """Return what their displacements add to a row of kohn_sham/observables.py."""
        return self._measured(positions) - self._at_rest

    def forces(self, positions: Array, signals: Array) -> Array:
        return (self._charges * np.tensordot(signals, self._profiles(positions)[:, 1:], 1)).T
