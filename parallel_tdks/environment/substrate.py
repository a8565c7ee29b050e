"""A flat substrate below the system, by the method of images."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..aliases import Array
from ..light.sources import Dipole, Source, total_light
from ..products import real_times
from ..units import ANGSTROM
from .base import NEAREST, Environment, Reaction, held_off, random_dipole_potential
from .permittivity import Permittivity


@dataclass(frozen=True)
class Substrate(Environment):
    height: float  # of its surface
    permittivity: Permittivity
    nearest: float = NEAREST
    moves = False

    def image_factor(self, frequency: float) -> complex:
        return 2 / (self.permittivity(frequency) + 1) - 1

    def mirror(self, points: Array) -> Array:
        return points * [1, 1, -1] + [0, 0, 2 * self.height]

    def outside(self, points: Array) -> Array:
        heights = self.height + held_off(points[:, 2] - self.height, self.nearest)
        return np.column_stack([points[:, :2], heights])

    def image(self, dipole: Dipole) -> Dipole:
        """The image is still to be multiplied by the image factor."""
        position, moment = self.mirror(dipole.position), dipole.moment * [1, 1, -1]
        return replace(dipole, position=position, moment=moment)

    def distance(self, positions: Array, points: Array) -> Array:
        return points[..., 2] - self.height + 0 * positions[..., 2]

    def reactions(
        self, sources: Sequence[Source], points: Array, origin: Array
    ) -> Callable[[Array], "Reflection"]:
        reflection = Reflection(self, sources, self.outside(points), origin)
        return lambda _: reflection

    @property
    def frequency_range(self) -> tuple[float, float]:  # type: ignore[override]
        return self.permittivity.limits

    def parts(self) -> dict[str, Environment]:
        return {"substrate": self}

    def description(self) -> str:
        return f"below z = {self.height / ANGSTROM:g} Å"

    def with_nearest(self, nearest: float) -> "Substrate":
        return replace(self, nearest=nearest)

    def spanning_potentials(
        self, positions: Array, points: Array, charges: Array, rng: np.random.Generator
    ) -> Iterator[Array]:
        above = self.outside(points)
        return (
            random_dipole_potential(image, above, rng)
            for image in self.mirror(self.outside(charges))
        )


class Reflection(Reaction):
    """A uniform field is taken as the one above the substrate, and so has no image."""

    def __init__(
        self, substrate: Substrate, sources: Sequence[Source], points: Array, origin: Array
    ) -> None:
        self._substrate, self._points = substrate, points
        self._dipoles = [source for source in sources if isinstance(source, Dipole)]
        self._of_sources = total_light([*map(substrate.image, self._dipoles)], points, origin)

    @cached_property
    def _of_charges(self) -> Array:
        """Return [light, point, charge], without the image factor."""
        offsets = (self._points[:, None] - self._substrate.mirror(self._points)).transpose(2, 0, 1)
        inverse = 1 / np.linalg.norm(offsets, axis=0)
        return np.array([inverse, *(-offsets * inverse**3)])

    def field(self, frequency: float, charges: Array | None = None) -> Array:
        images = 0 if charges is None else real_times(self._of_charges, charges[:, None])[..., 0]
        return self._substrate.image_factor(frequency) * (self._of_sources + images)

    def force(self, frequency: float, charges: Array) -> Array:
        """It follows by Newton's third law, from the force on the charges.

        That on the dipoles is left out.
        """
        return (self.field(frequency, charges)[1:].conj() @ charges).real / 2

    def energies(self, frequency: float, charges: Array) -> tuple[Array, Array]:
        weighted = self._substrate.image_factor(frequency) * charges
        return weighted @ self._of_sources[0], weighted @ real_times(self._of_charges[0], charges.T)
