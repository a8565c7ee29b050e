"""The ground state's orbitals as functions of definite parity in the box's middle planes."""

from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..grid import single
from ..grid.folding import usable_mirrors
from ..grid.grid import Grid
from ..grid.mirrors import Images, mirror_matrix, with_parities
from ..grid.orbitals import OrbitalSpace
from ..kernels.library import best_kernels
from ..kohn_sham.states import Channel

_OTHER_PARITY, _MIXED = 3e-6, 1e-4  # the most weight in an orbital, and coupling between two


class ParityBasis(NamedTuple):
    """The new orbitals ascend in parity, and mix only degenerate ones."""

    mirrors: int
    rotation: Array  # [orbital, new one]
    parities: Array


def _basis(space: OrbitalSpace, channel: Channel, mirrors: int) -> ParityBasis | None:
    orbitals, count = space.padded(channel.orbitals), len(channel.energies)
    matrix = mirror_matrix(space, Images(space), orbitals, count, mirrors)
    rotation, parities, error = with_parities(matrix, channel.energies)
    couplings = (rotation.T * each @ rotation for each in (channel.energies, channel.occupations))
    mixed = max(np.abs(np.tril(coupling, -1)).max() for coupling in couplings)
    holds = error < _OTHER_PARITY * mirrors and mixed < _MIXED
    return space.grid.ranks.broadcast(ParityBasis(mirrors, rotation, parities) if holds else None)


def parity_bases(grid: Grid, channels: list[Channel], mirrors: int) -> list[ParityBasis]:
    """A ground state may lack some of its atoms' mirrors, as when it fills a level in part."""
    space = OrbitalSpace(grid, best_kernels(single.__name__))
    mirrors = usable_mirrors(mirrors, grid.box, grid.team.slabs.size)
    for some in sorted((m for m in range(1, 8) if m & mirrors == m), key=int.bit_count)[::-1]:
        if all(bases := [_basis(space, channel, some) for channel in channels]):
            return [basis for basis in bases if basis]
    counts = (len(channel.energies) for channel in channels)
    return [ParityBasis(0, np.eye(count), np.zeros(count, int)) for count in counts]
