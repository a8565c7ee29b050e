"""Absorption beside a tip or a substrate: the power that the system itself takes up."""

import numpy as np

from ...aliases import Array
from ...imaging.imager import Imager
from ...kohn_sham.states import Levels
from ...run.results import Result, columns
from ...units import ANGSTROM
from .optics import Optics


def report(
    optics: Optics, position: Array, result: Result, levels: Levels, imager: Imager, _: Array
) -> None:
    def values_at(frequencies: Array) -> Array:
        """Return the values for [driving axis, frequency]."""
        return imager.evaluate(position[None], frequencies).values[0]

    def absorbing(frequencies: Array) -> Array:
        """Return the polarizability that that absorbs as much without the metal."""
        return -2 * values_at(frequencies)["means"]["coupling"].T

    dipoles = values_at(np.append(0, optics.frequencies))["dipole"]
    diagonal = dipoles[range(len(optics.axes)), :, optics.axes].T
    names = ["xyz"[a] for a in optics.axes]
    optics.report(
        absorbing, diagonal[0].real, result.summary["oscillator_sum_expected"], levels, result
    )
    result.tables["absorption"] |= {
        **columns("real_polarizability_{}_A3", diagonal[1:].real / ANGSTROM**3, names),
        **columns("imaginary_polarizability_{}_A3", diagonal[1:].imag / ANGSTROM**3, names),
    }
    optics.report_tensor(dipoles[:, 1:], dipoles[:, 0].real, result)
    result.summary["c6_au"] = None
