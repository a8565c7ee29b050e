"""The polynomial m that makes the grid's stiff modes heavy; docs/response.md has the method."""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebroots, chebvander
from scipy.optimize import linprog

from ..errors import ComputationError
from ..grid.factors import Factors, stable_factors

MOST_STIFFNESS = 150  # top over cutoff; beyond it m is lost in single precision's rounding


def degree_for(stiffness: float) -> int:
    return 2 * round(1.75 * np.sqrt(stiffness))


@cache
def inverse_mass(top: float, depth: float) -> Factors:
    """Return the m(s) with the least s² m(s) for 0 ≤ s ≤ top, that is 1 to fourth order at s =
    0.

    Energies are in units of the cutoff. Down to −depth lie the occupied levels, where m must not
    blow up rounding errors.
    """
    if top < 2:
        return ()
    for degree in range(degree_for(top), 4 * degree_for(top), 2):
        s = top * np.sin(np.linspace(0, np.pi / 2, 8 * degree)) ** 2
        values, below = (
            chebvander((2 * x + depth - top) / (top + depth), degree)
            for x in (s, np.linspace(-depth, 0, 20))
        )
        slack = 1e-4 + s**4 / (1 + s**2)
        least = np.maximum(1 - slack, 0.5 / (1 + s**2))
        rows = [values * s[:, None] ** 2, values / (1 + slack[:, None]), -values / least[:, None]]
        rows += [below / 100, -below / 100]
        limits = np.repeat([0, 1, -1, 1, 1], [len(part) for part in rows])
        matrix = np.column_stack([np.vstack(rows), -1.0 * (limits == 0)])  # the last is the bound
        solved = linprog(
            np.eye(degree + 2)[-1], matrix, limits, [np.append(values[0], 0)], [1], (None, None)
        )
        if solved.success and solved.x[-2]:
            roots = (chebroots(solved.x[:-1]) * (top + depth) + top - depth) / 2
            return stable_factors(roots.astype(complex), top)
    raise ComputationError('no polynomial suits this grid; use method = "kick"')
