"""The lines of a molecule or an array, as a result."""

import numpy as np

from ..aliases import Array
from ..environment.radiation import rate_in_vacuum
from ..run.results import Result, columns
from ..units import ANGSTROM, EV, NS

_DARK = 1e-9 / NS  # A state that radiates more slowly is given no lifetime.


def report_lines(frequencies: Array, dipoles: Array, result: Result) -> None:
    squares = np.square(dipoles).sum(axis=1)
    strengths = 2 / 3 * frequencies * squares
    rates = squares * [*map(rate_in_vacuum, frequencies)]
    result.summary |= {
        "energies_eV": (frequencies / EV).tolist(),
        "oscillator_strengths": strengths.tolist(),
        "radiative_lifetimes_ns": [1 / (r * NS) if r > _DARK else None for r in rates.tolist()],
    }
    result.tables["excitations"] = {
        "state": np.arange(1, len(strengths) + 1),
        "energy_eV": frequencies / EV,
        "oscillator_strength": strengths,
        **columns("transition_dipole_{}_eA", dipoles / ANGSTROM),
    }
