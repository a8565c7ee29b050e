"""All that acts on the system at each position of a scan: the sources and their environment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..aliases import Array
from ..environment.base import Environment, Reaction
from ..light.sampled import SampledField
from ..light.sources import Dipole, Source, total_light


@dataclass(frozen=True)
class Scene:
    """A position is the environment's; or else `anchor` goes there, and `moving` goes with it."""

    fixed: Sequence[Source]
    moving: Sequence[Dipole | SampledField]
    anchor: Array
    centre: Array  # of the system
    environment: Environment | None = None

    def widened(self, least: float) -> "Scene":
        def widen(sources: Sequence[Any]) -> list[Any]:
            return [s.widened(least) if isinstance(s, Dipole) else s for s in sources]

        return replace(self, fixed=widen(self.fixed), moving=widen(self.moving))

    def dipoles(self, positions: Array) -> list[tuple[Dipole, Array]]:
        """Return each dipole, and where it is at those positions."""
        shifts = positions - self.anchor
        return [
            (source, source.position + moves * shifts)
            for moves, sources in enumerate((self.fixed, self.moving))
            for source in sources
            if isinstance(source, Dipole)
        ]

    def dipole_places(self, position: Array) -> Array:
        return np.reshape([places for _, places in self.dipoles(position[None])], (-1, 3))

    def placed(self, position: Array) -> list[Source]:
        shift = position - self.anchor
        return [*self.fixed, *(replace(s, position=s.position + shift) for s in self.moving)]

    def incident(self, position: Array, points: Array) -> Array:
        """Return [potential or field, point] of the sources alone."""
        return total_light(self.placed(position), points, self.centre)

    def reactions(self, position: Array, points: Array) -> Callable[[Array], Reaction]:
        """Sources do not move beside an environment, so any `position` of the scan places them."""
        assert self.environment
        return self.environment.reactions(self.placed(position), points, self.centre)
