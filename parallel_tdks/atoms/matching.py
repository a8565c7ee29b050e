"""Polynomials that continue a radial function smoothly towards the nucleus."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import Polynomial

from ..aliases import Array


def derivatives(r: Array, values: Array, at: int, orders: int) -> list[float]:
    # A fit, since the Perdew-Zunger potential has a tiny step that differences would amplify.
    near = slice(at - 16, at + 17)
    fit = Polynomial.fit(r[near], values[near], 6)
    return [float(fit.deriv(order)(r[at])) for order in range(orders)]


def even_polynomial(coefficients: Array) -> Polynomial:
    return Polynomial(np.column_stack([coefficients, 0 * coefficients]).ravel())


def matching_matrix(radius: float, terms: int, orders: int) -> Array:
    """Return, as [order, term], the derivatives of 1, r², r⁴, ... at `radius`."""
    powers = [even_polynomial(unit) for unit in np.eye(terms)]
    return np.array([[power.deriv(order)(radius) for power in powers] for order in range(orders)])


def smooth_inside(r: Array, values: Array, at: int) -> Array:
    """Continued inwards from r[at] as a + b r² + c r⁴."""
    coefficients = np.linalg.solve(matching_matrix(r[at], 3, 3), derivatives(r, values, at, 3))
    return np.concatenate([even_polynomial(coefficients)(r[:at]), values[at:]])


def smooth_wells(
    r: Array, potential: Array, radius: float, heights: Iterable[float]
) -> list[Array]:
    """Return the potential made smooth within the radius, with each height added to its middle."""
    smooth = smooth_inside(r, potential, int(np.searchsorted(r, radius)))
    bump = np.clip(1 - (r / radius) ** 2, 0, 1) ** 3
    return [smooth + height * bump for height in heights]
