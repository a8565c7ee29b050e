"""The Poisson equation in free space, by dense separable transforms.

The Green's function of an infinite lattice, with a 16th-order Laplacian, is an integral over
products of one-dimensional heat kernels: G(i, j, k) = 4π h² ∫dt g_t(i) g_t(j) g_t(k).
Over the n distances that an axis holds, every g_t is a sum of the same n/2 + O(√n) cosines, if
their wave numbers crowd near zero. Since cos k(x − x') = cos kx cos kx' + sin kx sin kx',
one transform diagonalises the convolution along y and along z, with no periodic image and no
doubled box. Along x it is cheaper to carry it out directly.
"""

import ctypes
from functools import cache
from itertools import count

import numpy as np
from scipy.special import comb

from ..aliases import Array
from ..kernels.library import Kernels, aligned_zeros, best_kernels, pointer
from ..parallel.communicator import Communicator, share
from ..parallel.shared_memory import shared_zeros
from ..timing import stopwatch
from .box import Box
from .grid import Grid
from .partners import SharedItems
from .structures import PENCIL, WIDTH, PlaneTransform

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


def pencil_count(box: Box) -> int:
    """A pencil is one y wave and WIDTH z waves, as cosine or sine of each, along all of x."""
    y_waves, z_waves = (len(cosine_expansion(points)[0]) for points in box.shape[1:])
    return y_waves * -(-z_waves // WIDTH)


def _padded(array: Array) -> Array:
    """With zeros that make the last axis a multiple of WIDTH."""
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
    """Transforms y and z within each rank's planes, transposes, and convolves along x.

    A kernel may do the first and last part itself, with the structure at the address `transform`.
    It can then also take planes of the other rank in `pair`.
    """

    def __init__(self, grid: Grid, kernels: Kernels | None = None) -> None:
        self._grid, self._call = grid, (kernels or best_kernels()).call
        has_planes = np.diff(grid.edges) > 0
        self._ranks = ranks = grid.ranks.split(has_planes.astype(int).tolist())
        self.transform, self.pair, partners = 0, Communicator(), grid.team.partners()
        if not grid.shape[0]:
            return
        (kx, cx), (ky, cy), (kz, cz) = ranks.on_root(
            lambda: [cosine_expansion(points) for points in grid.box.shape]
        )
        nx, cz = grid.box.shape[0], _padded(cz).reshape(len(cz), -1, WIDTH)
        self._edges = share(len(ky) * cz.shape[1], ranks.size)
        mine = np.arange(*self._edges[ranks.rank : ranks.rank + 2])
        self._make_pencils()
        if self._is_shared and has_planes.all():
            self.pair = partners
        self._transform = self._plane_transform(ky, kz)
        self.transform = ctypes.addressof(self._transform)

        along_x = np.cos(np.outer(np.arange(nx), kx)) @ cx.T * _WEIGHTS * grid.box.spacing**2
        self._half_greens = SharedItems(self.pair, (len(mine), nx, WIDTH), ranks.rank)
        for green, pencil in zip(self._half_greens.own, mine, strict=True):
            y_wave, z_waves = divmod(pencil, cz.shape[1])
            green[...] = along_x @ (cy[:, y_wave, None] * cz[:, z_waves]) / 2
        self._room = aligned_zeros((7 * (nx + 1), WIDTH))

    def _make_pencils(self) -> None:
        """A piece is my planes of a rank's pencils: in their place, if I can reach that."""
        grid, rank, counts = self._grid, self._ranks.rank, np.diff(self._edges).tolist()
        shapes = [(grid.box.shape[0], pencils, PENCIL) for pencils in counts]
        shared = shared_zeros(self._ranks, int(np.prod(shapes[rank])))
        self._is_shared = bool(shared)
        if shared:
            pencils = [memory.reshape(shape) for memory, shape in zip(shared, shapes, strict=True)]
            self._pencils = dict(enumerate(pencils))
            self._pieces = [part[grid.planes] for part in pencils]
        else:
            self._pencils = {rank: aligned_zeros(shapes[rank])}
            self._pieces = [np.empty((grid.shape[0], pencils, PENCIL)) for pencils in counts]
            self._pieces[rank] = self._pencils[rank][grid.planes]
        self._landing = np.split(self._pencils[rank], np.unique(grid.edges)[1:-1])

    def _plane_transform(self, ky: Array, kz: Array) -> PlaneTransform:
        _, ny, nz = self._grid.shape
        y_forward, y_backward = _half_transforms(ny, ky)
        z_forward, z_backward = map(_padded, _half_transforms(nz, kz))
        z_backward = _padded(z_backward.mT)
        half_y, (half_z, z_waves), padded = (
            y_forward.shape[1],
            z_forward.shape[1:],
            z_backward.shape[2],
        )
        self._arrays = [z_forward, y_forward.mT.copy(), z_backward, y_backward]
        rooms = [(4, half_y, padded), (half_y, z_waves), (self._edges[-1], PENCIL)]
        self._arrays += map(aligned_zeros, rooms)
        self._addresses = np.array([piece.ctypes.data for piece in self._pieces], dtype=np.uintp)
        return PlaneTransform(
            *(*self._grid.shape, len(ky), z_waves, half_y, half_z, padded),
            *map(pointer, self._arrays),
            *(self._ranks.size, self._edges.ctypes.data, self._addresses.ctypes.data),
        )

    def solve(self, density: Array) -> Array:
        """∫ density(r') / |r − r'| dr'."""
        potential = np.empty(self._grid.shape)
        if potential.size:
            self._call("planes_forward", self.transform, np.ascontiguousarray(density))
            self.convolve()
            self._call("planes_backward", self.transform, potential)
        return potential

    def convolve(self) -> None:
        """All that lies between the forward and the backward transforms of the planes."""
        if not self.transform:
            return
        self._transpose(self._pieces, self._landing)
        lists = zip(self._half_greens.by_owner.items(), self._half_greens.next_round(), strict=True)
        for (owner, greens), claims in lists:
            pencils = self._pencils[owner]
            self._call(
                "convolve", len(pencils), pencils, greens, self._room, ctypes.addressof(claims)
            )
        self._transpose(self._landing, self._pieces)

    def _transpose(self, outgoing: list[Array], incoming: list[Array]) -> None:
        if self._ranks.size > 1:
            with stopwatch("Poisson transposes"):
                self._ranks.exchange(outgoing, incoming, "Poisson transposes", self._is_shared)
