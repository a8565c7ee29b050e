"""What a structure's point group makes of its excited states."""

import numpy as np

from ..aliases import Array
from ..grid.grid import Grid
from ..kohn_sham.symmetry import Operation
from ..units import ANGSTROM

_WIDTH = 0.7 * ANGSTROM  # of the Gaussians that probe a density
_MISFIT = 0.15


def _probed(grid: Grid, densities: Array, places: Array) -> Array:
    """Return [density, place]."""
    x, y, z = (
        np.exp(-(((along.reshape(-1, 1) - at) / _WIDTH) ** 2))
        for along, at in zip(grid.points, places.T, strict=True)
    )
    sums = [np.einsum("xyp,xp,yp->p", density @ z, x, y) for density in densities]
    return grid.integrate_sums(np.array(sums))


def state_turns(
    grid: Grid, densities: Array, positions: Array, group: list[Operation]
) -> tuple[list[Operation], Array]:
    """Return the operations that turn these transition densities into each other, and for each the
    orthogonal matrix [turned state, state]."""
    rng, centre, count = np.random.default_rng(0), positions.mean(axis=0), 3 * len(densities) + 30
    places = rng.choice(positions, count) + rng.normal(0, _WIDTH, (count, 3))
    at_rest, kept, matrices = _probed(grid, densities, places), [], []
    for operation in group:
        turned = _probed(grid, densities, centre + (places - centre) @ operation.matrix)
        left, _, right = np.linalg.svd(turned @ np.linalg.pinv(at_rest))
        misfits = np.linalg.norm(left @ right @ at_rest - turned, axis=1)
        if (misfits < _MISFIT * np.linalg.norm(turned, axis=1)).all():
            kept.append(operation)
            matrices.append(left @ right)
    return grid.ranks.broadcast((kept, np.array(matrices)))
