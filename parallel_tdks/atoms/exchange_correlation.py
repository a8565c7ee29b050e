"""Exchange and correlation of a spherical density, on any ascending radii."""

import numpy as np
from scipy.interpolate import CubicSpline

from ..aliases import Array
from ..functionals.lb94 import tail_correction
from ..functionals.names import Functional, form_of, has_energy

_NUCLEUS = 3e-4  # within it the slope fades: a GGA would turn its rounding errors into a 1/r


def _slope(r: Array, density: Array) -> tuple[Array, Array]:
    fade = r**2 / (r**2 + _NUCLEUS**2)
    return fade * CubicSpline(r, density)(r, 1), fade


def xc_energy_per_electron(r: Array, density: Array, functional: Functional) -> Array:
    return form_of(functional)(density, _slope(r, density)[0] ** 2, with_energy=True).energy


def screening_potential(r: Array, density: Array, hartree: Array, functional: Functional) -> Array:
    """Hartree, exchange and correlation. A partial core is in the density, not in `hartree`."""
    form = form_of(functional)
    if not form.uses_gradient and has_energy(functional):
        return hartree + form(density, None).by_density
    slope, fade = _slope(r, density)
    _, by_density, by_sigma = form(density, slope**2)
    if not has_energy(functional):
        hole = -hartree / (hartree[-1] * r[-1])
        return hartree + by_density + tail_correction(density, slope**2, hole)
    flux = 2 * by_sigma * slope * fade
    flux_slope = CubicSpline(r, flux)(r, 1)
    return (
        hartree + by_density - flux_slope - 2 * np.divide(flux, r, flux_slope.copy(), where=r > 0)
    )
