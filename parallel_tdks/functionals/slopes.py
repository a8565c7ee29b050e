"""Gradients, divergences and filters of some planes of a field that vanishes outside the box."""

from collections.abc import Callable

import numpy as np

from ..aliases import Array
from ..kernels.library import Kernels, best_kernels, constants

REACH = constants(__package__)["REACH"]


class Slopes:
    """`fill_ghosts` sets the REACH planes at each end of an array from the planes next to ours."""

    def __init__(
        self, shape: tuple[int, ...], spacing: float, fill_ghosts: Callable[[Array], None]
    ) -> None:
        nx, ny, nz = shape
        best = best_kernels(__package__)
        self._kernels = best if nz >= best.lanes else Kernels(__package__, "portable")
        room = np.zeros(3 * nz + 2 * REACH)
        self._planes = self._kernels.new("Planes", nx=nx, ny=ny, nz=nz, spacing=spacing, room=room)
        self._padded, self._fill_ghosts = np.zeros((nx + 2 * REACH, ny, nz)), fill_ghosts
        self._gradients, self._products = np.empty((2, 3, *shape)), np.empty((3, *shape))

    def gradients(self, fields: Array) -> tuple[Array, Array]:
        """Return the gradients of one field or two, as [field, axis, x, y, z], and their one or
        three products.

        The next call overwrites both.
        """
        gradients, products = self._gradients[: len(fields)], self._products[: 2 * len(fields) - 1]
        for field, gradient, square in zip(fields, gradients, products[::2], strict=True):
            self._padded[REACH:-REACH] = field
            self._fill_ghosts(self._padded)
            self._kernels.call("gradient", self._planes, self._padded[REACH:], *gradient, square)
        if len(fields) == 2:
            np.einsum("a...,a...->...", *gradients, out=products[1])
        return gradients, products

    def correlated(self, fields: Array, weights: Array) -> Array:
        """Each with the weights of its neighbours, from −REACH to REACH, along all three axes."""
        result, inner = np.empty(fields.shape), self._padded[REACH:]
        for field, target in zip(fields, result, strict=True):
            inner[:-REACH] = field
            self._fill_ghosts(self._padded)
            for axis, pair in enumerate([(inner, target), (target, inner), (inner, target)]):
                self._kernels.call("correlate", self._planes, axis, weights, *pair)
        return result

    def fluxes(self, by_sigma: Array, gradients: Array) -> Array:
        """½ ∂e/∂∇n for each field, in the place of the gradients."""
        if len(gradients) == 2:
            self._kernels.call("spin_fluxes", by_sigma[0].size, by_sigma, gradients)
        else:
            gradients *= by_sigma
        return gradients

    def less_divergence(self, local: Array, fluxes: Array) -> Array:
        """local − 2 ∇·flux, for each field."""
        result = np.empty(local.shape)
        for by_density, flux, target in zip(local, fluxes, result, strict=True):
            self._padded[REACH:-REACH] = flux[0]
            self._fill_ghosts(self._padded)
            arrays = self._padded[REACH:], *flux[1:], by_density, target
            self._kernels.call("less_divergence", self._planes, *arrays)
        return result
