"""Long time steps: Cayley's form (1 − ia) / (1 + ia) of exp(−i (H − ε) dt), with a = (H − ε) dt/2.

That is Crank and Nicolson's step. For an orbital R + iI it is the three shears

    I −= a R,    R += 2a m(a) I,    I −= a R,

with m = 1 / (1 + a²). Here m is a polynomial, 1 / (a² + s(a)). The step is symplectic for any m and
stable where s > 0, and its static response is exact; s − 1 is how far it is from a rotation.
"""

from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
from numpy.polynomial import chebyshev

from ..aliases import Array
from ..grid.factors import product_recipe, stable_factors
from ..grid.operator import Sweep

_REAL, _IMAGINARY, _DAMPED, _SCRATCH = range(4)
_DEEP_WELL = 0.1  # the phase that it gives in a step
_NEAR_ZERO = 2e-5  # |s − 1| ≤ _NEAR_ZERO + |a|³ / (1 + a²), and s ≥ 1/2


@dataclass(frozen=True)
class Cayley:
    """With `has_wells` the kicks take Cayley's form too, (1 − iΔV dt/2) / (1 + iΔV dt/2). A state
    in the deep well of a source then solves its static equation exactly; free electrons fare better
    with the exponential."""

    sweeps: int  # as foreseen before the ground state
    has_wells: bool = False

    @staticmethod
    def foreseen(dt: float, spread: float, well: float) -> "Cayley":
        return Cayley(4 + round(3.4 * np.sqrt(spread * dt / 2)), well * dt > _DEEP_WELL)

    def longest_step(self, spread: float) -> float:
        """The spectrum of H sets no limit; the plasma frequency does."""
        return np.inf


def plasma_limit(density: float) -> float:
    """Return the step at which the kicks of the Hartree potential overshoot: ω_p dt = 2."""
    return float(2 / np.sqrt(4 * np.pi * density))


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
    values = chebyshev.chebvander((2 * a + depth - top) / (top + depth), degree)
    scaled, middle = 2 * values / (high - low)[:, None], (high + low) / (high - low)
    excess = -np.ones((len(a), 1))  # the last unknown, which must not pass 1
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


@cache
def _roots(top: float, depth: float) -> Array:
    """Return those of the polynomial of least degree, for −depth ≤ a ≤ top."""
    fits = (_fit(degree, top, depth) for degree in count(max(2, int(2.5 * np.sqrt(top)))))
    return next(roots for roots in fits if roots is not None)


def cayley(dt: float, top: float, depth: float) -> list[Sweep]:
    """Return a step for eigenvalues of H − ε from −depth to top."""
    reach = _rounded_up(top * dt / 2)
    roots, source, linear = _roots(reach, _rounded_up(depth * dt / 2)), _IMAGINARY, []
    if len(roots) % 2:
        lone = int(np.argmax(np.abs(roots) * (roots.imag == 0)))
        linear = [Sweep(source, _DAMPED, source, float(-dt / 2 / roots[lone].real))]
        roots, source = np.delete(roots, lone), _DAMPED
    quadratic = product_recipe(stable_factors(roots, reach), 2 / dt, source, _DAMPED, _SCRATCH)
    shear = Sweep(_REAL, _IMAGINARY, _IMAGINARY, -dt / 2)
    return [shear, *linear, *quadratic, Sweep(_DAMPED, _REAL, _REAL, dt), shear]
