"""Special functions for all orders m at once, by their recurrences.

Both families fall with m. So the recurrence runs upwards only where they have not yet begun to,
and elsewhere it gives the ratios of neighbours on its way down.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ellipe, ellipkm1, j0, j1

from ..aliases import Array

Recurrence = Callable[[int, Array], tuple[Array, float]]  # a and b of f_(m+1) = a f_m − b f_(m−1)


def _table(
    x: Array,
    first: Array,
    second: Array,
    terms: Recurrence,
    *,
    rises: Array,
    orders: int,
    start: int,
) -> Array:
    table, upwards = np.empty((orders, *x.shape)), [first[rises], second[rises]]
    arguments = x[rises]
    for m in range(1, orders - 1):
        a, b = terms(m, arguments)
        upwards.append(a * upwards[-1] - b * upwards[-2])
    table[:, rises], arguments = upwards[:orders], x[~rises]
    ratios, ratio = np.empty((orders, len(arguments))), np.zeros(len(arguments))
    for m in range(start if orders > 1 else 0, 0, -1):
        a, b = terms(m, arguments)
        ratio = b / (a - ratio)
        ratios[min(m, orders - 1)] = ratio
    ratios[0] = first[~rises]
    table[:, ~rises] = np.cumprod(ratios, axis=0)
    return table


def bessel_functions(x: Array, orders: int) -> Array:
    """Return J_m(x) as [m, ...]."""
    x, start = x.clip(1e-30), orders + 8 + int(4 * orders ** (1 / 3))
    return _table(
        x, j0(x), j1(x), lambda m, x: (2 * m / x, 1.0), rises=x > orders, orders=orders, start=start
    )


def ring_potentials(targets: Array, rings: Array, orders: int) -> Array:
    """Return the mean of cos(mφ) / distance over a ring, as [m, ...].

    Both arguments are [..., ρ or z], and broadcast. It is a toroidal function Q_(m−½) (Cohl and
    Tohline, Astrophys. J. 527, 86 (1999)).
    """
    product = targets[..., 0].clip(1e-9) * rings[..., 0].clip(1e-9)
    square = np.square(targets[..., 0] - rings[..., 0]) + np.square(targets[..., 1] - rings[..., 1])
    excess = (square + 1e-12) / (2 * product)  # χ − 1
    root, rest = np.sqrt(2 / (2 + excess)), excess / (2 + excess)
    first = root * ellipkm1(rest)
    second = (1 + excess) * first - 2 / root * ellipe(1 - rest)

    def terms(m: int, chi: Array) -> tuple[Array, float]:
        return 4 * m / (2 * m + 1) * chi, (2 * m - 1) / (2 * m + 1)

    rises = excess < np.cosh(6 / (orders + 2)) - 1
    table = _table(
        1 + excess, first, second, terms, rises=rises, orders=orders, start=3 * orders + 4
    )
    return table / (np.pi * np.sqrt(product))
