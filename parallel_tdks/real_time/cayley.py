"""Long time steps: Cayley's form (1 − ia) / (1 + ia) of exp(−i (H − ε) dt), with a = (H − ε) dt/2.

That is Crank and Nicolson's step. For an orbital R + iI it is the three shears

    I −= a R,    R += 2a m(a) I,    I −= a R,

with m = 1 / (1 + a²). Here m is a polynomial, 1 / (a² + s(a)). The step is symplectic for any m and
stable where s > 0, and its static response is exact; s − 1 is how far it is from a rotation.
"""

from functools import cache
from itertools import count, zip_longest

import numpy as np
from numpy.polynomial import chebyshev

from ..aliases import Array
from ..grid.factors import product_recipe
from ..grid.operator import Sweep

_REAL, _IMAGINARY, _SCRATCH = 0, 1, (2, 3)
_ROUGH_SHARE = 0.03  # of an orbital's change, in the upper spectrum
_UNEVEN = 1e-4  # |m(a) − m(−a)| among the occupied levels, whose mixing must cancel
_NEAR_ZERO = 2e-5  # |s − 1| ≤ _NEAR_ZERO + |a|³ / (1 + a²), and s ≥ 1/2


def plasma_limit(density: float) -> float:
    """Return the step at which the kicks of the Hartree potential overshoot: ω_p dt = 2."""
    return float(2 / np.sqrt(4 * np.pi * density + 1e-30))


def pumping_limit(spread: float, dt: float) -> float:
    """Return the ΔV that turns the highest states on to π in a step. Where s ≠ 1, they then
    grow."""
    return 4 / (spread * dt**2)


def _rounded_up(value: float) -> float:
    """Rounding errors in the levels must not change the polynomial."""
    return float(1.03 ** np.ceil(np.log(value) / np.log(1.03)))


def _fit(degree: int, top: float, depth: float) -> Array | None:
    """Return the roots of a polynomial that keeps s within its bounds, by linear programming."""
    from scipy.optimize import linprog

    a = top * np.sin(np.linspace(0, np.pi / 2, 12 * degree)) ** 2
    a = np.concatenate([a, np.linspace(-depth, min(top, 1), 50), [0]])
    allowed = _NEAR_ZERO + np.abs(a) ** 3 / (1 + a**2)
    low, high = 1 / (a**2 + 1 + allowed), 1 / (a**2 + 1 / (1 + np.minimum(allowed, 1)))
    pairs = np.linspace(0, depth, 12)[1:]
    values, above, below = (
        chebyshev.chebvander((2 * at + depth - top) / (top + depth), degree)
        for at in (a, pairs, -pairs)
    )
    scaled = np.vstack([2 * values / (high - low)[:, None], (above - below) / _UNEVEN])
    middle = np.append((high + low) / (high - low), 0 * pairs)
    excess = -np.ones((len(middle), 1))  # the last unknown, which must not pass 1
    found = linprog(
        np.eye(degree + 2)[-1],
        np.block([[scaled, excess], [-scaled, excess]]),
        np.concatenate([middle, -middle]),
        [np.append(values[-1], 0)],
        [1],
        (None, None),
    )
    if not found.success or found.x[-1] > 1:
        return None
    return ((chebyshev.chebroots(found.x[:-1]) * (top + depth) + top - depth) / 2).astype(complex)


def _quietest_order(factors: Array, top: float) -> Array:
    """Return the factors [factor, s or p] of Π (1 − s a + p a²), in an order that keeps the noise
    low.

    Each rounds by a share of its own largest value, and all later sweeps multiply that. A poor
    order is thirty times noisier, and heats the highest states.
    """
    a, (s, p), size = top * np.sin(np.linspace(0, np.pi / 2, 100)) ** 2, factors.T, len(factors)
    logs = np.log(np.abs(1 - np.outer(s, a) + np.outer(p, a**2)) + 1e-30)
    roundings = 1 + np.abs(s) * top + np.abs(p) * top**2
    moves = [np.insert(np.delete(np.arange(size), i), j, i) for i, j in np.ndindex(size, size)]
    order = np.argsort(-roundings, kind="stable")
    while True:
        orders = order[np.array(moves)]  # The first is the present one.
        done = np.cumsum(logs[orders], axis=1)
        inputs = 1 + _ROUGH_SHARE * np.exp((done - logs[orders]).max(axis=2))
        gains = np.mean(np.square(np.exp(done[:, -1:] - done) * (1 + 2 * a)), axis=2)
        noise = np.sum((roundings[orders] * inputs) ** 2 * gains, axis=1)
        if noise.min() > 0.9 * noise[0]:
            return factors[order]
        order = orders[noise.argmin()]


@cache
def _factors(top: float, depth: float) -> Array:
    """Return those of the polynomial of least degree, for −depth ≤ a ≤ top."""
    fits = (_fit(degree, top, depth) for degree in count(max(2, int(2.5 * np.sqrt(top)))))
    inverses = 1 / next(roots for roots in fits if roots is not None)
    real = np.sort(inverses[inverses.imag == 0].real)
    pairs = [(z, z.conjugate()) for z in inverses[inverses.imag > 0]]
    pairs += zip_longest(real[::2], real[1::2], fillvalue=0)
    return _quietest_order(np.real([(z + w, z * w) for z, w in pairs]), top)


def step_recipe(dt: float, top: float, depth: float) -> list[Sweep]:
    """Return a step for eigenvalues of H − ε from −depth to top."""
    shear = Sweep(_REAL, _IMAGINARY, _IMAGINARY, -dt / 2)
    sweeps, source, (target, spare) = [shear], _IMAGINARY, _SCRATCH
    for s, p in _factors(_rounded_up(top * dt / 2), _rounded_up(depth * dt / 2)).tolist():
        if p:
            sweeps += product_recipe(((s, p),), 2 / dt, source, target, spare)
        else:  # No sweep can overwrite its source.
            target, spare = spare, target
            sweeps.append(Sweep(source, target, source, -s * dt / 2))
        source = target
    return [*sweeps, Sweep(source, _REAL, _REAL, dt), shear]
