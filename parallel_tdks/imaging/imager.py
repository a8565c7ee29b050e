"""Means over time at any positions and frequencies, from the reduced response."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..kohn_sham.observables import COUPLING
from .free_space import FreeSpace
from .in_environment import InEnvironment
from .nodes import LatticeDensity
from .scene import Scene
from .susceptibility import ReducedSusceptibility
from .values import BARE_COUPLING, DOUBTS, MapValues


@dataclass(frozen=True, eq=False)
class Imager:
    """The same on all ranks."""

    reduced: ReducedSusceptibility
    nodes: LatticeDensity
    scenes: Sequence[Scene]

    def evaluate(self, positions: Array, frequencies: Array, keeps: int = 0) -> MapValues:
        """`keeps` is 1 for the potential at the sites, or beside metal 4 for the field too."""
        shape, has_metal = (len(positions), len(self.scenes)), self.scenes[0].has_metal
        kept = len(frequencies) if has_metal else 1, len(self.reduced.points) * keeps
        values = np.zeros((*shape, len(frequencies), DOUBTS.stop), complex)
        potentials = np.zeros((*shape, *kept), complex)
        if len(positions):
            light = (InEnvironment if has_metal else FreeSpace)(self.reduced, frequencies)
            for n, scene in enumerate(self.scenes):
                widened = scene.widened(self.nodes.least_width)
                light.evaluate(widened, positions, values[:, n], potentials[:, n])
            values[..., : BARE_COUPLING + 1] += self.contact(positions)[..., [*range(7), COUPLING]]
        return MapValues(values, potentials)

    def lights(self, positions: Array, frequencies: Array) -> Array:
        """[position, scene, frequency or all, potential or field, site]"""
        points = self.reduced.points
        if self.scenes[0].has_metal:
            found = self.evaluate(positions, frequencies, 4).potentials
            return found.reshape(*found.shape[:3], 4, len(points))
        scenes = [scene.widened(self.nodes.least_width) for scene in self.scenes]
        return np.array([[[own.incident(at, points)] for own in scenes] for at in positions])

    def contact(self, positions: Array) -> Array:
        """[position, scene, any frequency, quantity]"""
        lost = [self.nodes.lost_to_widening(scene, positions) for scene in self.scenes]
        return self.reduced.shape.height() * np.stack(lost, axis=1)[:, :, None]
