"""Ranks as ensembles × slabs × orbital groups."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .communicator import Communicator


@dataclass(frozen=True)
class Layout:
    slabs: int = 1
    orbital_groups: int = 1
    ensembles: int = 1

    @property
    def ranks_per_ensemble(self) -> int:
        return self.slabs * self.orbital_groups

    @property
    def ranks(self) -> int:
        return self.ranks_per_ensemble * self.ensembles

    def __str__(self) -> str:
        return (
            f"ensembles × orbital groups × slabs = "
            f"{self.ensembles} × {self.orbital_groups} × {self.slabs}"
        )


class Team:
    """One rank's place in a layout.

    Ranks are taken node by node. An ensemble is a run of them, in which the slabs run fastest:
    ghost planes are the heaviest traffic, and so stay within a node.
    """

    def __init__(self, ranks: Communicator, layout: Layout) -> None:
        assert ranks.size == layout.ranks
        self.everyone, self.layout = ranks, layout
        size, groups = layout.ranks_per_ensemble, layout.orbital_groups
        ensembles, places = np.divmod(np.argsort(np.argsort(ranks.nodes, kind="stable")), size)
        group, slab = np.divmod(places, layout.slabs)
        self.ensemble_index = int(ensembles[ranks.rank])
        self.ensemble = ranks.split(ensembles.tolist(), (slab * groups + group).tolist())
        self._split_ensemble()

    def _split_ensemble(self) -> None:
        size, groups = self.ensemble.size, self.layout.orbital_groups
        self.slabs = self.ensemble.split([rank % groups for rank in range(size)])
        self.groups = self.ensemble.split([rank // groups for rank in range(size)])

    def with_slabs_up_to(self, most: int) -> "Team":
        """Return the same ensemble, with further orbital groups in place of too many slabs."""
        if self.layout.slabs <= most:
            return self
        slabs = max(n for n in range(1, max(most, 1) + 1) if self.layout.slabs % n == 0)
        other, size = copy(self), self.ensemble.size
        other.layout = replace(self.layout, slabs=slabs, orbital_groups=size // slabs)
        other._split_ensemble()
        return other

    def as_one_ensemble(self) -> "Team":
        """Return the ranks of all ensembles as further orbital groups. Every rank keeps its
        slab."""
        if self.layout.ensembles == 1:
            return self
        slabs = self.layout.slabs
        return Team(self.everyone, Layout(slabs, self.everyone.size // slabs))
