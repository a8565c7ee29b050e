"""The spin-unpolarised local density approximation, on any array of densities."""

from typing import Literal

import numpy as np

from ..aliases import Array
from ..kernels.library import best_kernels

Functional = Literal["pz", "pw"]
FUNCTIONAL_NAMES = {"pz": "Perdew-Zunger LDA", "pw": "Perdew-Wang LDA"}


def lda_potential(density: Array, functional: Functional) -> Array:
    potential = np.empty(density.shape)
    best_kernels(__package__).call(
        "lda", density.size, density, functional == "pw", potential, None
    )
    return potential


def lda_energy_per_electron(density: Array, functional: Functional) -> Array:
    potential, energy = np.empty((2, *density.shape))
    best_kernels(__package__).call(
        "lda", density.size, density, functional == "pw", potential, energy
    )
    return energy
