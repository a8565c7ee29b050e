"""An energy density e(n, σ), with σ = |∇n|², and its derivatives at each point."""

from typing import NamedTuple, Protocol

import numpy as np

from ..aliases import Array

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


def _gentler_slope(values: list[Array], step: Array) -> Array:
    """Of the two one-sided ones. It misses a jump, such as Perdew-Zunger's at r_s = 1."""
    below, above = np.diff(values, axis=0) / step
    return np.where(np.abs(below) < np.abs(above), below, above)


def second_derivatives(form: Form, density: Array, sigma: Array | None) -> list[Array]:
    """∂²e/∂n², and for a GGA also ∂²e/∂n∂σ and ∂²e/∂σ²."""
    n = density.clip(1e-30)
    values = [form(n * (1 + k * _STEP), sigma) for k in (-1, 0, 1)]
    found = [_gentler_slope([value.by_density for value in values], _STEP * n)]
    if sigma is not None:
        step = _STEP * (sigma + n ** (8 / 3))
        found.append(_gentler_slope([value.by_sigma for value in values], _STEP * n))
        found.append((form(n, sigma + step).by_sigma - values[1].by_sigma) / step)
    return found
