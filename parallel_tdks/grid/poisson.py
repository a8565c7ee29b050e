"""The Poisson equation in free space, by dense separable transforms.

The Green's function of an infinite lattice, with a 16th-order Laplacian, is an integral over
products of one-dimensional heat kernels: G(i, j, k) = 4π h² ∫dt g_t(i) g_t(j) g_t(k).
Over the n distances that an axis holds, every g_t is a sum of the same n/2 + O(√n) cosines, if
their wave numbers crowd near zero. Since cos k(x − x') = cos kx cos kx' + sin kx sin kx',
one transform diagonalises the convolution along y and along z, with no periodic image and no
doubled box. Along x it is cheaper to carry it out directly.
"""

from functools import cache
from itertools import count
from typing import Any

import numpy as np
from scipy.special import comb

from ..aliases import Array
from ..kernels.library import Kernels, aligned_zeros, constants
from ..parallel.communicator import Communicator, share
from ..parallel.shared_memory import shared_zeros
from ..timing import stopwatch
from .box import Box

WIDTH = constants(__package__)["WIDTH"]
PENCIL = 4 * WIDTH

_LOG_STEP = 0.4
TIMES = np.exp(np.arange(-26, 48, _LOG_STEP))  # the trapezoid rule in log t is exact to 1e-10
WEIGHTS = 4 * np.pi * _LOG_STEP * TIMES
_TOLERANCE = 1e-5  # largest error in G, relative to its value across the whole box


def _heat_kernels(points: int) -> Array:
    """g_t(distance) as [t, distance]."""
    period = 4096 + 2 * points
    chord = 2 * np.sin(np.pi * np.arange(period // 2 + 1) / period)
    laplacian = sum(2 * chord ** (2 * n) / (n**2 * comb(2 * n, n)) for n in range(1, 9))
    kernels = np.fft.irfft(np.exp(-TIMES[:, None] * laplacian), period)[:, :points]
    wide = TIMES > 1e4  # these would feel the period, and are Gaussians to machine precision
    spread = 4 * TIMES[wide, None]
    kernels[wide] = np.exp(-(np.arange(points) ** 2) / spread) / np.sqrt(np.pi * spread)
    return kernels


@cache
def cosine_expansion(points: int) -> tuple[Array, Array]:
    """Return the fewest wave numbers that serve an axis, and every g_t's coefficients [t, wave]."""
    kernels, crowding = _heat_kernels(points), 0.8 * np.sqrt(points)
    for waves in count(points // 2 + int(1.35 * np.sqrt(points))):
        index = np.append(np.arange(waves) + 0.5, waves)
        stretched = index - 0.75 * crowding * np.tanh(index / crowding)
        wave_numbers = np.pi * stretched[:-1] / stretched[-1]
        cosines = np.cos(np.outer(np.arange(points), wave_numbers))
        coefficients = np.linalg.lstsq(cosines, kernels.T, rcond=1e-12)[0]
        error = (cosines @ coefficients - kernels.T) * WEIGHTS * kernels[:, 0] @ kernels
        if np.abs(error).max() * points < _TOLERANCE:
            break
    return wave_numbers, coefficients.T


def pencil_count(box: Box) -> int:
    """A pencil is one y wave and WIDTH z waves, as cosine or sine of each, along all of x."""
    y_waves, z_waves = (len(cosine_expansion(points)[0]) for points in box.shape[1:])
    return y_waves * -(-z_waves // WIDTH)


def _padded(array: Array) -> Array:
    """Pad it with zeros that make the last axis a multiple of WIDTH."""
    padded = aligned_zeros((*array.shape[:-1], array.shape[-1] + -array.shape[-1] % WIDTH))
    padded[..., : array.shape[-1]] = array
    return padded


def _half_transforms(points: int, wave_numbers: Array) -> tuple[Array, Array]:
    """Forward and backward, as [cosine or sine, point in the first half, wave]."""
    angles = np.outer(np.arange((points + 1) // 2) - (points - 1) / 2, wave_numbers)
    backward = np.array([np.cos(angles), np.sin(angles)])
    forward = backward.copy()
    forward[:, points // 2 :] /= 2  # folding counts a middle point twice
    return forward, backward


class PoissonSolver:
    """Transforms y and z within each rank's planes, transposes, and convolves along x."""

    def __init__(self, box: Box, ranks: Communicator, edges: Array, kernels: Kernels) -> None:
        self._kernels, self._planes = kernels, slice(*edges[ranks.rank : ranks.rank + 2])
        self._shape = (int(np.diff(edges)[ranks.rank]), *box.shape[1:])
        self._ranks = ranks = ranks.split((np.diff(edges) > 0).astype(int).tolist())
        if not self._shape[0]:
            return
        (kx, cx), (ky, cy), (kz, cz) = ranks.on_root(lambda: [*map(cosine_expansion, box.shape)])
        nx, cz = box.shape[0], _padded(cz).reshape(len(cz), -1, WIDTH)
        self._edges = share(len(ky) * cz.shape[1], ranks.size)
        self._make_pencils(nx)
        self._landing = np.split(self._pencils, np.unique(edges)[1:-1])
        self._transform = self._plane_transform(ky, kz)

        along_x = np.cos(np.outer(np.arange(nx), kx)) @ cx.T * WEIGHTS * box.spacing**2
        self._half_greens = aligned_zeros((self._pencils.shape[1], nx, WIDTH))
        for pencil, green in enumerate(self._half_greens, self._edges[ranks.rank]):
            y_wave, z_waves = divmod(pencil, cz.shape[1])
            green[...] = along_x @ (cy[:, y_wave, None] * cz[:, z_waves]) / 2
        self._room = aligned_zeros((7 * (nx + 1), WIDTH))

    def _make_pencils(self, nx: int) -> None:
        """A piece is my planes of a rank's pencils: in their place, if I can reach that."""
        rank, shapes = self._ranks.rank, [(nx, int(n), PENCIL) for n in np.diff(self._edges)]
        shared = shared_zeros(self._ranks, int(np.prod(shapes[rank])))
        self._is_shared = bool(shared)
        if shared:
            pencils = [memory.reshape(shape) for memory, shape in zip(shared, shapes, strict=True)]
            self._pencils, self._pieces = pencils[rank], [part[self._planes] for part in pencils]
        else:
            self._pencils = aligned_zeros(shapes[rank])
            self._pieces = [np.empty((self._shape[0], *shape[1:])) for shape in shapes]
            self._pieces[rank] = self._pencils[self._planes]

    def _plane_transform(self, ky: Array, kz: Array) -> Any:
        planes, ny, nz = self._shape
        y_forward, y_backward = _half_transforms(ny, ky)
        z_forward, z_backward = map(_padded, _half_transforms(nz, kz))
        z_backward = _padded(z_backward.mT)
        half_y, (half_z, z_waves) = y_forward.shape[1], z_forward.shape[1:]
        return self._kernels.new(
            "plane_transform",
            **{"planes": planes, "ny": ny, "nz": nz, "y_waves": len(ky), "z_waves": z_waves},
            **{"half_y": half_y, "half_z": half_z, "padded_half_z": z_backward.shape[2]},
            z_forward=z_forward,
            y_forward=y_forward.mT.copy(),
            z_backward=z_backward,
            y_backward=y_backward,
            quarters=aligned_zeros((4, half_y, z_backward.shape[2])),
            along_z=aligned_zeros((half_y, z_waves)),
            spectrum=aligned_zeros((self._edges[-1], PENCIL)),
            ranks=self._ranks.size,
            edges=self._edges,
            pieces=self._kernels.new("double *", *self._pieces),
        )

    def solve(self, density: Array) -> Array:
        """∫ density(r') / |r − r'| dr'."""
        potential, call = np.empty(self._shape), self._kernels.call
        if potential.size:
            with stopwatch("Poisson"):
                call("planes_forward", self._transform, np.ascontiguousarray(density))
                self._transpose(self._pieces, self._landing)
                call(
                    "convolve",
                    *self._pencils.shape[:2],
                    self._pencils,
                    self._half_greens,
                    self._room,
                )
                self._transpose(self._landing, self._pieces)
                call("planes_backward", self._transform, potential)
        return potential

    def _transpose(self, outgoing: list[Array], incoming: list[Array]) -> None:
        if self._ranks.size > 1:
            with stopwatch("Poisson transposes"):
                self._ranks.exchange(outgoing, incoming, "Poisson transposes", self._is_shared)
