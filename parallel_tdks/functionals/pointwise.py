"""An energy density e(n, σ), with σ = |∇n|², and its derivatives at each point.

With spin there are two densities, and three σ: the products of their gradients, ↑↑, ↑↓ and ↓↓.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..aliases import Array
from ..kernels.library import best_kernels

# Gradient terms have the weight n² / (n² + FADE²). Below it they grow as n^(−4/3) on mere noise.
FADE = 1e-7
_STEP = 1e-6


class Values(NamedTuple):
    energy: Array  # e / n, if asked for
    by_density: Array
    by_sigma: Array  # of a GGA


class Form(Protocol):
    uses_gradient: bool

    def __call__(
        self, density: Array, sigma: Array | None, with_energy: bool = False
    ) -> Values: ...

    def with_spin(
        self, densities: Array, sigmas: Array | None, with_energy: bool = False
    ) -> Values: ...


def evaluate(
    form: Form, densities: Array, sigmas: Array | None, with_energy: bool = False
) -> Values:
    """Evaluate the functional for one density or two, along the first axis."""
    return (form if len(densities) == 1 else form.with_spin)(densities, sigmas, with_energy)


def own_with_spin(
    pbe: Any, is_wang: bool, densities: Array, sigmas: Array | None, with_energy: bool
) -> Values:
    """Evaluate a built-in functional with spin, by c/spin.h."""
    energy = np.empty(densities.shape[1:] if with_energy else 0)
    slopes = np.empty(densities.shape), np.empty(0 if sigmas is None else sigmas.shape)
    arrays = densities, sigmas, energy if with_energy else None, *slopes
    best_kernels(__package__).call("with_spin", pbe, is_wang, densities[0].size, *arrays)
    return Values(energy, *slopes)


def second_derivatives(form: Form, densities: Array, sigmas: Array | None) -> list[list[Array]]:
    """Return the symmetric matrix of them, by the densities and then by the σ."""
    spins, n = len(densities), densities.clip(1e-30)
    variables = n if sigmas is None else np.concatenate([n, sigmas])

    def slopes(values: Array) -> list[Array]:
        found = evaluate(form, values[:spins], None if sigmas is None else values[spins:])
        return [*found.by_density, *([] if sigmas is None else found.by_sigma)]

    def quotients(row: int, step: Array) -> list[Array]:
        moved = variables.copy()
        moved[row] += step
        return [
            (derivative - base) / step
            for derivative, base in zip(slopes(moved), middle, strict=True)
        ][row:]

    middle, upper = slopes(variables), []
    for row in range(spins):  # the gentler side misses a jump, as Perdew-Zunger's at r_s = 1
        sides = zip(*(quotients(row, sign * _STEP * n[row]) for sign in (-1, 1)), strict=True)
        upper.append([np.where(np.abs(a) < np.abs(b), a, b) for a, b in sides])
    if sigmas is not None:
        steps = [*(_STEP * (sigmas[::2] + n ** (8 / 3)))]
        if spins == 2:  # inwards, since ↑↓ is bounded by the other two
            steps.insert(1, np.copysign(np.sqrt(steps[0] * steps[1]), -sigmas[1]))
        upper += [quotients(row, step) for row, step in enumerate(steps, spins)]
    rows = range(len(upper))
    return [[upper[min(i, j)][abs(i - j)] for j in rows] for i in rows]
