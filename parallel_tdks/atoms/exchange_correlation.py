"""Exchange and correlation of a spherical density, on any ascending radii."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from ..aliases import Array
from ..functionals import gllb
from ..functionals.lb94 import tail_correction
from ..functionals.names import GLLB, Functional, form_of, has_energy

Shells = Sequence[tuple[float, Array]]  # the level and the density of each that is occupied
_NUCLEUS = 3e-4  # within it the slope fades: a GGA would turn its rounding errors into a 1/r


def _slope(r: Array, density: Array) -> tuple[Array, Array]:
    fade = r**2 / (r**2 + _NUCLEUS**2)
    return fade * CubicSpline(r, density)(r, 1), fade


def xc_energy_per_electron(r: Array, density: Array, functional: Functional) -> Array:
    return form_of(functional)(density, _slope(r, density)[0] ** 2, with_energy=True).energy


def _of_levels(shells: Shells, density: Array) -> Array:
    if not shells:
        return 0 * density
    levels, densities = map(np.array, zip(*shells, strict=True))
    return gllb.response(gllb.response_weights(levels, levels.max()) @ densities, density)


def screening_potential(
    r: Array, density: Array, hartree: Array, functional: Functional, shells: Shells = ()
) -> Array:
    """Hartree, exchange and correlation. A partial core is in the density, not in `hartree`.

    Without the shells, GLLB-SC lacks its response.
    """
    form = gllb.WITH_CORRELATION if functional == GLLB else form_of(functional)
    if not form.uses_gradient and has_energy(functional):
        return hartree + form(density, None).by_density
    slope, fade = _slope(r, density)
    _, by_density, by_sigma = form(density, slope**2)
    if functional == GLLB:
        by_density = by_density + gllb.screening(density, slope**2) + _of_levels(shells, density)
    elif not has_energy(functional):
        hole = -hartree / (hartree[-1] * r[-1])
        return hartree + by_density + tail_correction(density, slope**2, hole)
    flux = 2 * by_sigma * slope * fade
    flux_slope = CubicSpline(r, flux)(r, 1)
    return (
        hartree + by_density - flux_slope - 2 * np.divide(flux, r, flux_slope.copy(), where=r > 0)
    )
