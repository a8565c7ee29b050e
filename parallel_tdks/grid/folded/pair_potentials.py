"""The potentials of many densities of definite parity, for the kernel (α + β erf ωr) / r.

As in grid/poisson.py, 1/r is a sum of products of heat kernels, and erf only delays each of those.
A parity needs only the cosines or only the sines of a folded axis. Waves beyond a limit are left
out, and a term in δ(r − r′) stands for them.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...aliases import Array
from ...kernels.library import aligned_zeros
from ...parallel.communicator import share
from ...timing import stopwatch
from ..poisson import TIMES, WEIGHTS, cosine_expansion
from .algebra import kernels_for
from .points import VECTOR, FoldedGrid, row_length

# The waves that are left out act as if all had this multiple of the limit as their wave number.
_BEYOND = 1.35


class Interaction(NamedTuple):
    """(α + β erf ωr) / r"""

    alpha: float
    beta: float = 0.0
    omega: float = 0.0


class _Axis(NamedTuple):
    even: Array  # [point, wave]
    odd: Array
    factors: Array  # [term of the kernel, wave]


def _axis(whole: int, kept: int, is_folded: bool, delay: float, limit: float) -> _Axis:
    """Lengths are in spacings. The last term is the contact's."""
    wave_numbers, heat = cosine_expansion(whole)
    distances, spread = np.arange(whole), 4 * TIMES[:, None] + delay
    gaussians = np.exp(-(distances**2) / spread) / np.sqrt(np.pi * spread)
    cosines = np.cos(np.outer(distances, wave_numbers))
    delayed = np.linalg.lstsq(cosines, gaussians.T, rcond=1e-12)[0].T
    factors = np.vstack([heat, delayed, heat[:1]])[:, is_kept := wave_numbers < limit]
    angles = np.outer(np.arange(kept) - (whole - 1) / 2, wave_numbers[is_kept])
    if is_folded:
        return _Axis(np.cos(angles), np.sin(angles), factors)
    both = np.hstack([np.cos(angles), np.sin(angles)])
    return _Axis(both, both, np.tile(factors, 2))


def _single(values: Array, width: int = 0) -> Array:
    padded = aligned_zeros((*values.shape[:-1], width or values.shape[-1]), np.float32)
    padded[..., : values.shape[-1]] = values
    return padded


class PairPotentials:
    """`limit` is the highest wave number along an axis. All ranks use it together."""

    def __init__(self, grid: FoldedGrid, interaction: Interaction, limit: float) -> None:
        self._grid, self._kernels, self.solves = grid, kernels_for(np.float32), 0
        (alpha, beta, omega), h = interaction, grid.box.spacing
        kept = np.subtract(grid.box.shape, (0, *grid.box.guards)).tolist()
        contact = 4 * np.pi * alpha / (_BEYOND * limit) ** 2 if limit * h < np.pi else 0.0
        self._contact = (contact / grid.weights).astype(np.float32)
        delay = 1 / (omega * h) ** 2 if beta else 1.0
        axes = [
            _axis(whole, kept[n], bool(grid.mirrors >> n & 1), delay, limit * h)
            for n, whole in enumerate(grid.whole.box.shape)
        ]
        weights = np.r_[alpha * WEIGHTS * h**2, beta * WEIGHTS * h**2, -contact]
        x, y, z = (axis.factors for axis in axes)
        green = np.tensordot((weights[:, None] * x)[:, :, None] * y[:, None], z, (0, 0))
        self._job = self._make_job(axes, green)

    def _make_job(self, axes: list[_Axis], green: Array) -> Any:
        width, transforms = row_length(green.shape[2]), []
        for n, (even, odd, _) in enumerate(axes):
            points, waves = even.shape
            along = [_single(each, width * (n == 2)) for each in (even, odd)]
            across = [_single(each.T, (points + VECTOR) * (n == 2)) for each in (even, odd)]
            forward, backward = (along, across) if n == 2 else (across, along)
            transforms.append(
                {"points": points, "waves": waves, "forward": forward, "backward": backward}
            )
        nx, ny = len(axes[0].even), len(axes[1].even)
        return self._kernels.new(
            "pair_job",
            axes=transforms,
            width=width,
            total=self._grid.total,
            spans=self._grid.box.spans()[:, :ny].copy(),
            green=_single(green, width),
            plane=aligned_zeros((ny, width), np.float32),
            along_x=aligned_zeros((nx, green.shape[1], width), np.float32),
            spectrum=aligned_zeros((*green.shape[:2], width), np.float32),
        )

    def __call__(self, products: Array, parities: Array) -> Array:
        """Return the values of the potentials, for products of two rows of orbitals each.

        The ranks deal them out, so that each solves some on the whole folded box.
        """
        grid, ranks = self._grid, self._grid.ranks
        shares = [slice(*pair) for pair in pairwise(share(len(products), ranks.size).tolist())]
        mine, self.solves = shares[ranks.rank], self.solves + len(products)
        with stopwatch("trading pair densities"):
            count = mine.stop - mine.start
            pieces = [np.empty((count, row_length(b - a)), np.float32) for a, b in grid.ranges]
            pieces[ranks.rank] = products[mine]
            ranks.exchange([products[each] for each in shares], pieces, "pair densities")
            whole = np.empty((count, grid.total + VECTOR), np.float32)
            for piece, (first, last) in zip(pieces, grid.ranges, strict=True):
                whole[:, first:last] = piece[:, : last - first]
        with stopwatch("exchange"):
            own = np.array(parities[mine], np.int64)
            self._kernels.call("pair_potentials", self._job, count, own, whole)
        with stopwatch("trading pair densities"):
            potentials = np.empty_like(products)
            pieces[ranks.rank] = potentials[mine]
            for piece, (first, last) in zip(pieces, grid.ranges, strict=True):
                piece[:, : last - first], piece[:, last - first :] = whole[:, first:last], 0
            ranks.exchange(pieces, [potentials[each] for each in shares], "pair densities")
        if self._contact.any():
            potentials += self._contact * products
        return potentials
