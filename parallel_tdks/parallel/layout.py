"""Ranks as ensembles × slabs × orbital groups."""

from dataclasses import dataclass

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
    """One rank's place in a layout."""

    def __init__(self, ranks: Communicator, layout: Layout) -> None:
        assert ranks.size == layout.ranks
        self.everyone, self.layout = ranks, layout
        size, groups = layout.ranks_per_ensemble, layout.orbital_groups
        # An ensemble is a run of neighbouring ranks, in which rank = slab * groups + group.
        self.ensemble_index = ranks.rank // size
        self.ensemble = ranks.split([rank // size for rank in range(ranks.size)])
        self.slabs = self.ensemble.split([rank % groups for rank in range(size)])
        self.groups = self.ensemble.split([rank // groups for rank in range(size)])

    def as_one_ensemble(self) -> "Team":
        """The ranks of all ensembles as further orbital groups. Every rank keeps its slab."""
        if self.layout.ensembles == 1:
            return self
        slabs, groups = self.layout.slabs, self.layout.orbital_groups
        order = [rank // groups % slabs for rank in range(self.everyone.size)]
        return Team(self.everyone.sorted_by(order), Layout(slabs, self.everyone.size // slabs))
