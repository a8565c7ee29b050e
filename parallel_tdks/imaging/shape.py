"""What a scan knows of the system."""

from typing import NamedTuple

from scipy.spatial import KDTree

from ..aliases import Array
from ..environment.base import Environment
from ..kohn_sham.systems import JelliumSphere, Model


class Shape(NamedTuple):
    """It holds the atoms' positions, or a jellium's centre and radius."""

    positions: Array
    radius: float
    centre: Array

    @staticmethod
    def of(model: Model) -> "Shape":
        if isinstance(system := model.system, JelliumSphere):
            return Shape(system.centre[None], system.radius, system.centre)
        return Shape(system.positions, 0.0, system.centre)

    @property
    def top(self) -> float:
        return float(self.positions[:, 2].max() + self.radius)

    @property
    def bottom(self) -> float:
        return float(self.positions[:, 2].min() - self.radius)

    def distance_of(self, points: Array) -> Array:
        """Return how far each point is from the nearest atom, or from a jellium's edge."""
        return KDTree(self.positions).query(points)[0] - self.radius

    def gaps_to(self, body: Environment, positions: Array) -> Array:
        """Return how far the body is from them, at each of its positions."""
        return body.gaps(positions, self.positions) - self.radius
