"""How fast each state decays beside metal, and how much of that is light."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..environment.base import Environment
from .mixed_states import MixedStates


@dataclass(frozen=True)
class Rates:
    """Each is [position, state]."""

    radiative: Array
    into_metal: Array

    @staticmethod
    def of(
        states: MixedStates, energies: Array, environment: Environment, height: float
    ) -> "Rates":
        """`height` is that of the system's centre."""
        of_dipoles = np.array([environment.radiative_rates(w, height) for w in energies])
        return Rates(
            radiative=np.einsum("pas,sa->ps", states.couplings[:, 1:] ** 2, of_dipoles),
            into_metal=(-2 * states.self_energies.imag).clip(0),
        )

    @property
    def photon_yield(self) -> Array:
        return self.radiative / (self.radiative + self.into_metal + 1e-300)
