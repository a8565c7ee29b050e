"""How far and how fast strong light drives an electron that it has freed.

This is the three-step model (Corkum, Phys. Rev. Lett. 71, 1994), with Keldysh's exponent for the
odds of the first step (Sov. Phys. JETP 20, 1307).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from .sources import Dipole, Source, amplitude_of

_LEAST_ODDS = 1e-7  # of tunnelling, for which the freed electrons still show in a spectrum
_MULTIPHOTON = 4.0  # Keldysh's γ, above which the quiver motion is a mere correction


@dataclass(frozen=True)
class StrongField:
    frequency: float
    amplitudes: Array  # of the field along x, y and z, at the system
    reach: float  # the distance over which it dies away

    @staticmethod
    def of(sources: Sequence[Source], frequency: float, centre: Array) -> "StrongField":
        at = centre[:1], centre[1:2], centre[2:]
        fields = np.array([amplitude_of(source) * source.field(at, 0)[:, 0] for source in sources])
        strongest = sources[int(np.linalg.norm(fields, axis=1).argmax())]
        reach = np.inf
        if isinstance(strongest, Dipole):  # its field falls as r⁻³
            reach = float(np.linalg.norm(strongest.position - centre)) / 3
        return StrongField(frequency, np.abs(fields.sum(axis=0)), reach)

    @property
    def excursions(self) -> Array:
        """Return, along each axis: twice the quiver amplitude E/ω², as far as a returning
        electron gets."""
        return np.minimum(2 * self.amplitudes / self.frequency**2, 2 * self.reach)

    @property
    def ponderomotive_energy(self) -> float:
        field = float(np.linalg.norm(self.amplitudes))
        return min(field**2 / (4 * self.frequency**2), field * self.reach)

    def cutoff(self, binding: float) -> float:
        """Return the energy at which the plateau of harmonics ends."""
        return binding + 3.17 * self.ponderomotive_energy

    def ionises(self, binding: float) -> bool:
        """Return whether it tunnels electrons out of a level that is bound by this much."""
        field = float(np.linalg.norm(self.amplitudes)) + 1e-100
        gamma = self.frequency * np.sqrt(2 * binding) / field
        if gamma > _MULTIPHOTON:
            return False
        shape = (1 + 0.5 / gamma**2) * np.arcsinh(gamma) - np.sqrt(1 + gamma**2) / (2 * gamma)
        return bool(2 * binding / self.frequency * shape < -np.log(_LEAST_ODDS))
