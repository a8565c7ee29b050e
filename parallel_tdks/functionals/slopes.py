"""Gradients and divergences of some planes of a field that vanishes outside the box."""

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
        self._found = np.empty((4, *shape))

    def gradient(self, field: Array) -> tuple[Array, Array]:
        """As [axis, x, y, z], and its square. The next call overwrites both."""
        self._padded[REACH:-REACH] = field
        self._fill_ghosts(self._padded)
        self._kernels.call("gradient", self._planes, self._padded[REACH:], *self._found)
        return self._found[:3], self._found[3]

    def less_divergence(self, local: Array, factor: Array | float, vector: Array) -> Array:
        """local − 2 ∇·(factor vector). It overwrites the vector."""
        np.multiply(vector[0], factor, out=self._padded[REACH:-REACH])
        vector[1:] *= factor
        self._fill_ghosts(self._padded)
        result, flux = np.empty(local.shape), (self._padded[REACH:], *vector[1:])
        self._kernels.call("less_divergence", self._planes, *flux, local, result)
        return result
