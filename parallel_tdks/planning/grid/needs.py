"""What a task asks of its grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...aliases import Array
from ...light.profiles import Beam
from ...run.folder import Physics
from ...units import ANGSTROM
from .strong_light import StrongLight


@dataclass(frozen=True)
class Needs:
    layer: float = 0.0  # in Å, that an absorber takes from every side
    moves_atoms: bool = False
    earlier: Physics = field(default_factory=dict)  # of saved work that it must fit
    beams: Sequence[Beam] = ()  # the strongest light in real time, as far as it is known yet
    is_optical: bool = False  # It needs no forces on the ions.
    reports_forces: bool = False  # on ions at rest, which then get the spacing of moving ones
    highest_photon: float = np.inf  # in eV, if the input tells
    excited_states: int = 0
    excited_forces: bool = False

    def excursions_A(self, centre: Array, highest_level: float) -> Array:
        return StrongLight.of(self.beams, centre, highest_level).excursions / ANGSTROM
