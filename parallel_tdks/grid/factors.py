"""A polynomial in H as a recipe of real quadratic factors, which needs one scratch function."""

import numpy as np

from ..aliases import Array
from .operator import Sweep

Factors = tuple[tuple[float, float], ...]  # s and p of each 1 − s x + p x²


def stable_factors(roots: Array, top: float) -> Factors:
    """Return the factors of Π (1 − x / root), for an even number of roots and 0 ≤ x ≤ top.

    Rounding errs by a share of the product so far, and the remaining factors multiply that. The
    order keeps both small.
    """
    real = np.sort(roots[roots.imag == 0].real)
    pairs = [(z, z.conjugate()) for z in roots[roots.imag > 0]]
    pairs += zip(real[::2], real[1::2], strict=True)
    left = np.array([[(1 / a + 1 / b).real, (1 / (a * b)).real] for a, b in pairs]).reshape(-1, 2)
    x = top * np.sin(np.linspace(0, np.pi / 2, 4 * len(roots) + 1)) ** 2
    logs = np.log(np.abs(1 - left[:, :1] * x + left[:, 1:] * x**2) + 1e-30)
    done, order, waiting = 0 * x, [], list(range(len(left)))
    while waiting:
        rest = logs[waiting].sum(axis=0) - logs[waiting]
        order.append(waiting.pop(np.argmin((done + logs[waiting]).max(axis=1) + rest.max(axis=1))))
        done += logs[order[-1]]
    return tuple((float(s), float(p)) for s, p in left[order])


def product_recipe(
    factors: Factors, unit: float, source: int, target: int, scratch: int
) -> list[Sweep]:
    """target = Π factors((H − shift) / unit) source, where the target may be the source."""
    sweeps = []
    for s, p in factors:
        sweeps += [
            Sweep(source, scratch, source, -p / s / unit),
            Sweep(scratch, target, source, -s / unit),
        ]
        source = target
    return sweeps
