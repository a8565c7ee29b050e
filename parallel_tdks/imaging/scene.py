"""All that acts on the system at each position of a scan: sources, a tip and a substrate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..aliases import Array
from ..environment.multipoles import outer_harmonics
from ..environment.sphere import MOST_DEGREES, PlacedTip, Substrate, Tip
from ..light.sampled import SampledField
from ..light.sources import Dipole, Source, amplitude_of, light_of

_NEGLIGIBLE = 3e-4  # of the tip's answer, in the multipoles that are left out
_IMAGES = 500  # from each of tip and substrate, that stand for all that they can send back


def _sum(sources: Sequence[Source], points: Array, origin: Array) -> Array:
    total, (x, y, z) = np.zeros((4, len(points)), complex), points.T
    for source in sources:
        total += amplitude_of(source) * light_of(source, (x, y, z), origin)
    return total


@dataclass(frozen=True)
class Scene:
    """A position is the tip's; or else where `anchor` goes, and the moving sources with it."""

    fixed: Sequence[Source]
    moving: Sequence[Dipole | SampledField]
    anchor: Array
    centre: Array  # of the system
    tip: Tip | None = None
    substrate: Substrate | None = None

    @property
    def has_metal(self) -> bool:
        return bool(self.tip or self.substrate)

    def widened(self, least: float) -> "Scene":
        def widen(sources: Sequence[Any]) -> list[Any]:
            return [s.widened(least) if isinstance(s, Dipole) else s for s in sources]

        return replace(self, fixed=widen(self.fixed), moving=widen(self.moving))

    def held_off(self, nearest: float) -> "Scene":
        tip, substrate = self.tip, self.substrate
        return replace(
            self,
            tip=tip and replace(tip, nearest=nearest),
            substrate=substrate and replace(substrate, nearest=nearest),
        )

    def dipoles(self, positions: Array) -> list[tuple[Dipole, Array]]:
        """Each with where it is at those positions."""
        shifts = positions - self.anchor
        return [
            (source, source.position + moves * shifts)
            for moves, sources in enumerate((self.fixed, self.moving))
            for source in sources
            if isinstance(source, Dipole)
        ]

    def placed(self, position: Array) -> list[Source]:
        shift = position - self.anchor
        return [*self.fixed, *(replace(s, position=s.position + shift) for s in self.moving)]

    def incident(self, position: Array, points: Array) -> Array:
        """[potential or field, point] of the sources alone."""
        return _sum(self.placed(position), points, self.centre)

    def outside(self, position: Array, points: Array) -> Array:
        """Where those points feel the metal's answer."""
        points = self.substrate.outside(points) if self.substrate else points
        return self.tip.outside(position, points) if self.tip else points

    def reflected(self, position: Array, points: Array) -> Array:
        """The light of the dipoles' images in the substrate, without the image factor."""
        assert self.substrate
        dipoles = [source for source in self.placed(position) if isinstance(source, Dipole)]
        return _sum(
            [*map(self.substrate.image, dipoles)], self.substrate.outside(points), self.centre
        )

    def tip_at(self, position: Array, points: Array) -> PlacedTip | None:
        if not self.tip:
            return None
        return PlacedTip(
            self.tip, self.substrate, position, self.fixed, self.outside(position, points)
        )

    def depth_in_metal(self, positions: Array, points: Array) -> Array:
        """Of each point, the most that it has at any of the positions."""
        depth = np.full(len(points), -np.inf)
        if self.tip:
            depth = self.tip.radius - KDTree(positions).query(points)[0]
        return np.maximum(depth, self.substrate.height - points[:, 2]) if self.substrate else depth

    def resolved(self, positions: Array, points: Array, electrons: Array) -> "Scene":
        """With enough multipoles of the tip for those electrons. The first position is nearest."""
        if not self.tip:
            return self
        offsets = np.array([self.outside(position, points) - position for position in positions])
        radius = self.tip.radius
        ratios, l = radius / np.linalg.norm(offsets, axis=-1), np.arange(1, MOST_DEGREES)
        lights = [np.linalg.norm(at - positions, axis=1).min() for _, at in self.dipoles(positions)]
        # Moments fall as ratio^l. The answer is a product of two, and a force weighs it by l³.
        moments = ratios[0] ** l[:, None] @ electrons
        drives = np.maximum(moments / moments[0], (radius / min(lights, default=np.inf)) ** (l - 1))
        left = np.cumsum((l**3 * moments * drives)[::-1])
        degrees = 2 + int(np.count_nonzero(left > _NEGLIGIBLE * left[-1]))
        if self.substrate:
            lowest = (positions[:, 2].min() - self.substrate.height) / radius
            degrees = max(degrees, 2 + int(7 / np.arccosh(lowest)))
        sideways = np.linalg.norm(positions[:, :2] - self.centre[:2], axis=1)
        tried = {0, sideways.argmax(), *np.argsort(sideways)[:: 1 + len(positions) // 4]}
        tables = (outer_harmonics(offsets[n] / radius, degrees, degrees) for n in tried)
        moments = np.array([np.hypot(*table) @ electrons for table in tables])
        powers = moments**2 @ np.arange(degrees) ** 3
        left = np.cumsum(powers[:, ::-1], axis=1).max(axis=0)
        orders = 2 + int(np.count_nonzero(left > _NEGLIGIBLE * left[-1]))
        return replace(self, tip=replace(self.tip, orders=min(orders, degrees), degrees=degrees))

    def answers(self, positions: Array, points: Array, odds: Array) -> Iterator[Array]:
        """Potentials at the points that span what the metal can answer to charges there.

        A sphere answers from a line between its centre and the charge's Kelvin image.
        """
        rng, substrate = np.random.default_rng(0), self.substrate
        lights = [at[rng.choice(len(at), 20)] for _, at in self.dipoles(positions)]
        seen = np.vstack([points[rng.choice(len(points), _IMAGES, p=odds / odds.sum())], *lights])

        def of_a_dipole(place: Array, felt_at: Array) -> Array:
            offsets = felt_at - place
            squares = np.einsum("pa,pa->p", offsets, offsets)
            return offsets @ rng.normal(size=3) / (squares * np.sqrt(squares))

        above = substrate.outside(points) if substrate else points
        for n, (charge, position) in enumerate(
            zip(seen, rng.choice(positions, len(seen)), strict=True)
        ):
            if substrate:
                yield of_a_dipole(substrate.mirror(substrate.outside(charge[None]))[0], above)
            if self.tip:
                offset = self.outside(position, charge[None])[0] - position
                inward = 1 - max(rng.uniform(-0.6, 1), 0) ** 3
                image = position + inward * self.tip.radius**2 / (offset @ offset) * offset
                yield of_a_dipole(image, felt_at := self.tip.outside(position, above))
                if substrate and n % 4 == 0:
                    yield of_a_dipole(substrate.mirror(image), felt_at)
