"""A permittivity that can answer in time: a constant, Drude's terms and Lorentz's, all positive.

Such a sum is causal and passive. Its poles are taken from a fixed list, and their strengths come
from non-negative least squares, which weighs the light's band far above the rest.
"""

from collections.abc import Sequence

import numpy as np

from ..aliases import Array
from ..units import EV
from .permittivity import Oscillators, Permittivity
from .surface_modes import mode_factors

Band = tuple[float, float]  # its middle and its half width

_LEAST_DAMPING = 1e-3 * EV
_OUTSIDE_THE_BAND = 0.01
_SPHERE_AND_PLANE = np.array([1 / 3, 1 / 2])  # their modes' shares


def _is_causal(permittivity: Permittivity) -> bool:
    return (
        isinstance(permittivity, Oscillators)
        and not np.imag(permittivity.background)
        and np.real(permittivity.background) >= 1
        and all(f >= 0 and damping >= _LEAST_DAMPING for f, _, damping in permittivity.terms)
    )


def _in_bands(bands: Sequence[Band], limits: tuple[float, float]) -> Array:
    inside = np.concatenate([middle + half * np.linspace(-1, 1, 9) for middle, half in bands])
    return np.unique(inside.clip(max(limits[0], 0.2 * min(bands)[0]), limits[1]))[
        :: 1 + len(bands) // 40
    ]


def causal(permittivity: Permittivity, bands: Sequence[Band]) -> Oscillators:
    from scipy.optimize import nnls

    if isinstance(permittivity, Oscillators) and _is_causal(permittivity):
        return permittivity
    inside, (low, high) = _in_bands(bands, permittivity.limits), permittivity.limits
    start, end = max(low, min(inside[0] / 3, 0.3 * EV)), min(high, max(3 * inside[-1], 6 * EV))
    frequencies = np.concatenate([inside, np.geomspace(start, end, 120)])
    values = np.array([*map(permittivity, frequencies)])
    weights = np.where(
        np.arange(len(values)) < len(inside), len(inside) ** -0.5, _OUTSIDE_THE_BAND / 11
    )
    weights = weights / np.abs(1 + np.outer(values - 1, _SPHERE_AND_PLANE)).min(axis=1).clip(0.03)
    poles = [(0.0, damping) for damping in np.geomspace(3e-3, 3, 13) * EV]
    for share, top in ((0.05, end), (0.15, end), (0.5, 4 * end)):  # the width over the resonance
        poles += [(w, share * w) for w in np.exp(np.arange(np.log(start), np.log(top), share / 2))]
    centres, dampings = np.array(poles).T
    shapes = 1 / (centres**2 - frequencies[:, None] ** 2 - 1j * np.outer(frequencies, dampings))
    columns = weights[:, None] * np.column_stack([np.ones(len(values)), shapes])
    sizes, wanted = np.linalg.norm(columns, axis=0), weights * (values - 1)
    stacked = np.vstack([columns.real, columns.imag]) / sizes
    constant, *strengths = nnls(stacked, np.r_[wanted.real, wanted.imag], maxiter=50_000)[0] / sizes
    terms = tuple(
        (float(f), float(w), float(g)) for f, (w, g) in zip(strengths, poles, strict=True) if f > 0
    )
    return Oscillators(1 + float(constant), terms, permittivity.limits)


def misfit(
    permittivity: Permittivity, fitted: Oscillators, bands: Sequence[Band]
) -> tuple[float, float]:
    """Return by what share the fit changes the field that a sphere or a plane returns, at the
    middle of the band where that is most, and that frequency."""
    middles = np.array([middle for middle, _ in bands])
    given, found = (
        np.array([mode_factors(_SPHERE_AND_PLANE, each(w)) for w in middles])
        for each in (permittivity, fitted)
    )
    errors = (np.abs(found - given) / np.abs(given).clip(0.1)).max(axis=1)
    return float(errors.max()), float(middles[errors.argmax()])
