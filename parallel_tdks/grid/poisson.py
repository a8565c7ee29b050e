"""The Poisson equation in free space, by dense separable transforms.

The Green's function of an infinite lattice, with a 16th-order Laplacian, is an integral over
products of one-dimensional heat kernels: G(i, j, k) = 4π h² ∫dt g_t(i) g_t(j) g_t(k).
Over the n distances that an axis holds, every g_t is a sum of the same n/2 + O(√n) cosines, if
their wave numbers crowd near zero. Since cos k(x − x') = cos kx cos kx' + sin kx sin kx',
one transform diagonalises the convolution, with no periodic image and no doubled box.
"""

from collections.abc import Iterator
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
_PIECE = 128_000  # values that are transformed at a time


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
    for waves in count(points // 2 + int(1.35 * np.sqrt(points))):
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
        self._halves = np.zeros((2, outer, half, inner))
        self._call = best_kernels().call

    def _mirror(self, kernel: str, whole: Array) -> None:
        sizes = (*whole.shape, whole.strides[1] // 8)
        self._call(kernel, *sizes, whole.ctypes.data, *self._halves)

    def forward(self, whole: Array, spectrum: Array) -> None:
        self._mirror("fold", whole)
        halves = self._halves[:, : len(whole)]
        if whole.shape[2] == 1:
            np.matmul(halves[..., 0], self._forward, out=spectrum[..., 0].swapaxes(0, 1))
        else:
            np.matmul(self._forward.mT, halves.swapaxes(0, 1), out=spectrum)

    def backward(self, spectrum: Array, whole: Array) -> None:
        halves = self._halves[:, : len(whole)]
        if whole.shape[2] == 1:
            np.matmul(spectrum[..., 0].swapaxes(0, 1), self._backward.mT, out=halves[..., 0])
        else:
            np.matmul(self._backward, spectrum, out=halves.swapaxes(0, 1))
        self._mirror("unfold", whole)


class PoissonSolver:
    """Transforms y and z within each rank's planes, transposes, and convolves along x."""

    def __init__(self, grid: Grid) -> None:
        self._grid, planes = grid, grid.shape[0]
        has_planes = np.diff(grid.edges) > 0
        self._ranks = ranks = grid.ranks.split(has_planes.astype(int).tolist())
        if not planes:
            return
        nx, ny, nz = grid.box.shape
        (kx, cx), (ky, cy), (kz, cz) = ranks.on_root(
            lambda: [cosine_expansion(points) for points in (nx, ny, nz)]
        )
        self._spectrum = np.empty((planes, 2, len(ky), 2 * len(kz)))
        self._at_once = max(1, _PIECE // self._spectrum[0].size)
        self._along_z = np.empty((self._at_once, ny, 2 * len(kz)))
        self._z = _AxisTransform(self._at_once * ny, nz, 1, kz)
        self._y = _AxisTransform(self._at_once, ny, 2 * len(kz), ky)

        by_plane = self._spectrum.reshape(planes, -1)
        edges = share(by_plane.shape[1], ranks.size)
        mine = np.arange(edges[ranks.rank], edges[ranks.rank + 1])
        self._pencils = by_plane if ranks.size == 1 else np.empty((nx, len(mine)))
        self._pieces = np.split(by_plane, edges[1:-1], axis=1)
        self._landing = np.split(self._pencils, np.unique(grid.edges)[1:-1])
        self._packed = [np.empty(piece.shape) for piece in self._pieces]
        self._packed[ranks.rank] = self._landing[ranks.rank]

        count = -(-len(mine) * 2 * len(kx) // _PIECE)
        bundles = [slice(*pair) for pair in pairwise(share(len(mine), count))]
        widths = {bundle.stop - bundle.start for bundle in bundles}
        self._x = {w: (_AxisTransform(1, nx, w, kx), np.empty((1, 2, len(kx), w))) for w in widths}
        along_x, (rows, places) = (
            cx.T * _WEIGHTS * grid.box.spacing**2,
            np.divmod(mine, 2 * len(kz)),
        )
        self._bundles = [
            (
                self._pencils[None, :, b],
                along_x @ (cy[:, rows[b] % len(ky)] * cz[:, places[b] % len(kz)]),
            )
            for b in bundles
        ]

    def solve(self, density: Array) -> Array:
        """∫ density(r') / |r − r'| dr'."""
        potential = np.empty(self._grid.shape)
        if not potential.size:
            return potential
        for rows, along_z, z_spectrum, spectrum in self._plane_pieces(
            np.ascontiguousarray(density)
        ):
            self._z.forward(rows, z_spectrum)
            self._y.forward(along_z, spectrum)
        self._to_pencils()
        for pencils, green in self._bundles:
            transform, spectrum = self._x[pencils.shape[2]]
            transform.forward(pencils, spectrum)
            spectrum *= green
            transform.backward(spectrum, pencils)
        self._to_planes()
        for rows, along_z, z_spectrum, spectrum in self._plane_pieces(potential):
            self._y.backward(spectrum, along_z)
            self._z.backward(z_spectrum, rows)
        return potential

    def _plane_pieces(self, field: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """A few planes at a time: their rows, two views of the z transform, and their spectrum."""
        for first in range(0, len(field), self._at_once):
            planes = slice(first, first + self._at_once)
            rows, along_z = (
                field[planes].reshape(-1, field.shape[2], 1),
                self._along_z[: len(field[planes])],
            )
            yield rows, along_z, along_z.reshape(len(rows), 2, -1, 1), self._spectrum[planes]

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
