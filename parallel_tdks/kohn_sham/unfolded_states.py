"""The folding of ground states from formats 1 to 9, whose orbitals fill the whole box."""

from dataclasses import replace

import numpy as np

from ..grid.folded.fold import usable_mirrors
from ..grid.folded.orbitals import Orbitals
from ..grid.folded.points import FoldedGrid
from .hamiltonian import Hamiltonian
from .states import Channel, GroundState

_OTHER_PARITY, _MIXED = 1e-9, 1e-4  # the most weight in an orbital, and coupling between two


def _folded(channel: Channel, grid: FoldedGrid) -> Orbitals | None:
    """Return combinations of degenerate orbitals that have parities, if there are such."""
    count, levels = len(channel.energies), channel.energies
    parts = Orbitals.zeros(grid, np.repeat(grid.parities, count), channel.orbitals.rows.dtype)
    for n, field in enumerate(channel.orbitals.fields()):
        parts.rows[n::count] = grid.parts(field, grid.parities) * np.sqrt(grid.weights)
    turns, parities = [], []
    for parity, rows in parts.blocks.items():
        block = parts.rows[rows]
        overlaps = grid.whole.integrate_sums(block @ block.T)
        shares, vectors = grid.ranks.broadcast(tuple(np.linalg.eigh(overlaps)))
        if np.abs(shares - shares.round()).max() > _OTHER_PARITY:
            return None
        alike = vectors[:, shares > 0.5]
        turns.append(alike @ grid.ranks.broadcast(np.linalg.eigh(alike.T * levels @ alike)[1]))
        parities += [parity] * alike.shape[1]
    turn = np.hstack(turns)
    order = np.argsort(levels @ turn**2, kind="stable")
    if max(np.abs(np.tril(turn.T * each @ turn, -1)).max() for each in channel[1:3]) > _MIXED:
        return None
    made = Orbitals.zeros(grid, np.array(parities)[order], parts.rows.dtype)
    return parts.add_to(made, np.tile(turn[:, order], (len(grid.parities), 1)))


def with_parities(hamiltonian: Hamiltonian, state: GroundState) -> GroundState | None:
    """Return None unless that folds the state further, as it may lack its model's mirrors."""
    mirrors = usable_mirrors(hamiltonian.model.mirrors, hamiltonian.grid.box)
    if state.mirrors or not mirrors:
        return None
    grid = hamiltonian.folded(mirrors)
    orbitals = [Orbitals.zeros(grid, np.zeros(0, int), float) for _ in state.orbitals]
    for channel in state.channels:
        if (found := _folded(channel, grid)) is None:
            return None
        orbitals[channel.spin] = found
    return replace(state, orbitals=orbitals)
