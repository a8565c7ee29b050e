"""The Poisson equation in free space, by dense separable transforms.

The Green's function of an infinite lattice, with a 16th-order Laplacian, is an integral over
products of one-dimensional heat kernels: G(i, j, k) = 4π h² ∫dt g_t(i) g_t(j) g_t(k).
Over the n distances that an axis holds, every g_t is a sum of the same n/2 + O(√n) cosines, if
their wave numbers crowd near zero. Since cos k(x − x') = cos kx cos kx' + sin kx sin kx',
one transform diagonalises the convolution, with no periodic image and no doubled box.
"""

from functools import cache
from itertools import count, pairwise

import numpy as np
from scipy.special import comb

from ..aliases import Array
from ..parallel.communicator import share
from ..timing import stopwatch
from .grid import Grid
from .kernels import best_kernels

_LOG_STEP = 0.4
_TIMES = np.exp(np.arange(-26, 48, _LOG_STEP))  # the trapezoid rule in log t is exact to 1e-10
_WEIGHTS = 4 * np.pi * _LOG_STEP * _TIMES
_TOLERANCE = 1e-5  # largest error in G, relative to its value across the whole box


def _heat_kernels(points: int) -> Array:
    """g_t(distance) as [t, distance]."""
    period = 4096 + 2 * points
    chord = 2 * np.sin(np.pi * np.arange(period // 2 + 1) / period)
    laplacian = sum(2 * chord ** (2 * n) / (n**2 * comb(2 * n, n)) for n in range(1, 9))
    kernels = np.fft.irfft(np.exp(-_TIMES[:, None] * laplacian), period)[:, :points]
    wide = _TIMES > 1e4  # these would feel the period, and are Gaussians to machine precision
    spread = 4 * _TIMES[wide, None]
    kernels[wide] = np.exp(-(np.arange(points) ** 2) / spread) / np.sqrt(np.pi * spread)
    return kernels


@cache
def cosine_expansion(points: int) -> tuple[Array, Array]:
    """The fewest wave numbers that serve an axis, and every g_t's coefficients [t, wave]."""
    kernels, crowding = _heat_kernels(points), 0.8 * np.sqrt(points)
    for waves in count(points // 2 + int(np.sqrt(points))):
        index = np.append(np.arange(waves) + 0.5, waves)
        stretched = index - 0.75 * crowding * np.tanh(index / crowding)
        wave_numbers = np.pi * stretched[:-1] / stretched[-1]
        cosines = np.cos(np.outer(np.arange(points), wave_numbers))
        coefficients = np.linalg.lstsq(cosines, kernels.T, rcond=1e-12)[0]
        error = (cosines @ coefficients - kernels.T) * _WEIGHTS * kernels[:, 0] @ kernels
        if np.abs(error).max() * points < _TOLERANCE:
            break
    return wave_numbers, coefficients.T


class _AxisTransform:
    """[outer, points, inner] ⇄ [outer, cosine or sine, wave, inner]."""

    def __init__(self, outer: int, points: int, inner: int, wave_numbers: Array) -> None:
        half = (points + 1) // 2
        angles = np.outer(np.arange(half) - (points - 1) / 2, wave_numbers)
        self._backward = np.array([np.cos(angles), np.sin(angles)])
        self._forward = self._backward.copy()
        self._forward[:, points // 2 :] /= 2  # folding counts a middle point twice
        self._sizes = (outer, points, inner)
        self._halves = np.empty((2, outer, half, inner))
        self.spectrum = np.empty((outer, 2, len(wave_numbers), inner))

    def forward(self, whole: Array) -> Array:
        best_kernels().call("fold", *self._sizes, whole, *self._halves)
        for parity, (half, basis) in enumerate(zip(self._halves, self._forward, strict=True)):
            if self._sizes[2] == 1:
                np.matmul(half[..., 0], basis, out=self.spectrum[:, parity, :, 0])
            else:
                np.matmul(basis.T, half, out=self.spectrum[:, parity])
        return self.spectrum

    def backward(self, whole: Array) -> None:
        for parity, (half, basis) in enumerate(zip(self._halves, self._backward, strict=True)):
            if self._sizes[2] == 1:
                np.matmul(self.spectrum[:, parity, :, 0], basis.T, out=half[..., 0])
            else:
                np.matmul(basis, self.spectrum[:, parity], out=half)
        best_kernels().call("unfold", *self._sizes, whole, *self._halves)


class PoissonSolver:
    """Transforms y and z within each rank's planes, transposes, and convolves along x."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        has_planes = np.diff(grid.edges) > 0
        self._ranks = ranks = grid.ranks.split(has_planes.astype(int).tolist())
        if not grid.shape[0]:
            return
        nx, ny, nz = grid.box.shape
        (kx, cx), (ky, cy), (kz, cz) = ranks.on_root(
            lambda: [cosine_expansion(points) for points in (nx, ny, nz)]
        )
        self._z = _AxisTransform(grid.shape[0] * ny, nz, 1, kz)
        self._y = _AxisTransform(grid.shape[0], ny, 2 * len(kz), ky)

        columns = [slice(*pair) for pair in pairwise(share(4 * len(ky) * len(kz), ranks.size))]
        mine = np.arange(columns[ranks.rank].start, columns[ranks.rank].stop)
        self._x = _AxisTransform(1, nx, len(mine), kx)
        rows, places = np.divmod(mine, 2 * len(kz))
        along_x = cx.T * _WEIGHTS * grid.box.spacing**2
        self._green = np.empty((len(kx), len(mine)))
        for row in np.unique(rows):
            here = rows == row
            self._green[:, here] = along_x * cy[:, row % len(ky)] @ cz[:, places[here] % len(kz)]

        by_plane = self._y.spectrum.reshape(grid.shape[0], -1)
        self._pencils = by_plane if ranks.size == 1 else np.empty((nx, len(mine)))
        self._pieces = [by_plane[:, part] for part in columns]
        self._landing = np.split(self._pencils, np.unique(grid.edges)[1:-1])
        self._packed = [np.empty(piece.shape) for piece in self._pieces]
        self._packed[ranks.rank] = self._landing[ranks.rank]

    def solve(self, density: Array) -> Array:
        """∫ density(r') / |r − r'| dr'."""
        potential = np.empty(self._grid.shape)
        if potential.size:
            self._y.forward(self._z.forward(np.ascontiguousarray(density)))
            self._to_pencils()
            spectrum = self._x.forward(self._pencils)
            spectrum *= self._green
            self._x.backward(self._pencils)
            self._to_planes()
            self._y.backward(self._z.spectrum)
            self._z.backward(potential)
        return potential

    def _to_pencils(self) -> None:
        if self._ranks.size > 1:
            with stopwatch("Poisson transposes"):
                for packed, piece in zip(self._packed, self._pieces, strict=True):
                    packed[...] = piece
                self._ranks.exchange(self._packed, self._landing, "Poisson transposes")

    def _to_planes(self) -> None:
        if self._ranks.size > 1:
            with stopwatch("Poisson transposes"):
                self._ranks.exchange(self._landing, self._packed, "Poisson transposes")
                for packed, piece in zip(self._packed, self._pieces, strict=True):
                    piece[...] = packed
