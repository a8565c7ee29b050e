"""Absorption beside a tip or a substrate: the power that the system itself takes up."""

import numpy as np

from ...aliases import Array
from ...imaging.imager import Imager
from ...imaging.values import INDUCED_DIPOLE
from ...kohn_sham.observables import COUPLING
from ...kohn_sham.states import Levels
from ...run.results import Result, columns
from ...units import ANGSTROM
from .optics import Optics


def report(
    optics: Optics, position: Array, result: Result, levels: Levels, imager: Imager, _: Array
) -> None:
    def seen(frequencies: Array) -> Array:
        """[driving axis, frequency, quantity]"""
        return imager.evaluate(position[None], frequencies).values[0]

    def absorbing(frequencies: Array) -> Array:
        """What a polarizability would be that absorbs as much without the metal."""
        return -2 * seen(frequencies)[..., COUPLING].T

    dipoles = seen(np.append(0, optics.frequencies))[..., INDUCED_DIPOLE]
    diagonal, names = (
        dipoles[range(len(optics.axes)), :, optics.axes].T,
        ["xyz"[a] for a in optics.axes],
    )
    optics.report(
        absorbing, diagonal[0].real, result.summary["oscillator_sum_expected"], levels, result
    )
    result.tables["absorption"] |= {
        **columns("real_polarizability_{}_A3", diagonal[1:].real / ANGSTROM**3, names),
        **columns("imaginary_polarizability_{}_A3", diagonal[1:].imag / ANGSTROM**3, names),
    }
    optics.report_tensor(dipoles[:, 1:], dipoles[:, 0].real, result)
    result.summary["c6_au"] = None
