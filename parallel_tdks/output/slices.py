"""The planes or lines of a scan, as pictures and traps take them."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..aliases import Array


@dataclass(frozen=True)
class Slice:
    axes: list[int]  # one or two, along which it runs
    coordinates: list[Array]
    rows: Array  # the number of the position at each of its points
    fixed: dict[int, float]  # the scanned coordinates that set it apart from the other slices


def slices(positions: Array) -> list[Slice]:
    """Return none unless the positions fill a mesh. A volume is cut across its shortest axis."""
    meshes, indices = zip(
        *(np.unique(coordinates, return_inverse=True) for coordinates in positions.T), strict=True
    )
    counts = [len(mesh) for mesh in meshes]
    if np.prod(counts, dtype=float) != len(positions) or len(positions) == 1:
        return []
    numbers = np.zeros(counts, int)
    numbers[indices] = np.arange(len(positions))
    longest = sorted(range(3), key=lambda axis: -counts[axis])
    axes = sorted(longest[: 1 + (counts[longest[1]] > 2)])
    others = [axis for axis in range(3) if axis not in axes]
    return [
        Slice(
            axes,
            [meshes[axis] for axis in axes],
            numbers.transpose(others + axes)[at],
            {axis: float(meshes[axis][n]) for axis, n in zip(others, at, strict=True)},
        )
        for at in product(*(range(counts[axis]) for axis in others))
    ]
