"""E / ∛A = a_c + a_s ∛A + a_v ∛A²."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Array


@dataclass(frozen=True)
class MassFormula:
    coefficients: Array  # curvature, surface, volume
    errors: Array
    variance: float  # the thesis's σ²: the squared residuals over n − 1


def fit_mass_formula(nucleons: Array, energies_per_cbrt: Array) -> MassFormula:
    descending, covariance = np.polyfit(np.cbrt(nucleons), energies_per_cbrt, 2, cov=True)
    residuals = np.polyval(descending, np.cbrt(nucleons)) - energies_per_cbrt
    variance = float(residuals @ residuals / (len(nucleons) - 1))
    return MassFormula(descending[::-1], np.sqrt(np.diag(covariance))[::-1], variance)
