"""A tip of revolution, alone or above a substrate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..units import ANGSTROM, EV, LIGHT_SPEED
from .axial import in_half_plane
from .base import Background, Demand, Environment, Reactions, random_dipole_potential
from .expansion import Expansion, expand
from .outline import Outline
from .permittivity import Permittivity
from .scattering import Couplings, Scattering
from .substrate import Substrate
from .surface_layer import NEAREST, held_off
from .surface_modes import make_rings, mode_factors, surface_modes

_SETTLED = 0.02
_TABULATED_FROM = 3000  # positions at one height, whose gaps are interpolated


@dataclass(frozen=True, eq=False)
class Tip(Environment):
    """Its position is the origin of its outline. Without `feedback` it ignores the system.

    With a `static_energy` it is a conductor on which an electron has that energy, and not neutral.
    """

    outline: Outline
    permittivity: Permittivity
    feedback: bool = True
    substrate: Substrate | None = None
    nearest: float = NEAREST
    static_energy: float | None = None
    coarseness: float = 1.0  # a factor on the widths of its rings
    _expansion: Expansion | None = None
    is_axial = True

    def distance(self, positions: Array, points: Array) -> Array:
        gaps = self.outline.distance(in_half_plane(points - positions))
        return (
            np.minimum(gaps, self.substrate.distance(positions, points)) if self.substrate else gaps
        )

    def gaps(self, positions: Array, points: Array) -> Array:
        if len(positions) < _TABULATED_FROM * len(heights := np.unique(positions[:, 2])):
            return super().gaps(positions, points)
        least = np.full(len(positions), np.inf)
        for height in heights:
            at = np.flatnonzero(positions[:, 2] == height)
            for point in points:
                radii = np.hypot(*(positions[at, :2] - point[:2]).T)
                known = np.linspace(radii.min() ** 0.5, radii.max() ** 0.5, 200) ** 2
                gaps = self.distance(
                    point * [1, 1, 0] + np.outer(known, [1, 0, 0]) + [0, 0, height], point
                )
                least[at] = np.minimum(least[at], np.interp(radii, known, gaps))
        return least

    def reactions(self, points: Array, origin: Array) -> Reactions:
        assert self._expansion, "it has not been resolved"
        couplings = Couplings(self._expansion, self._factors, self.substrate, self.static_energy)
        below = self.substrate.reactions(points, origin) if self.substrate else None
        above = self.substrate.outside(points) if self.substrate else points
        return partial(Scattering, couplings, self.feedback, points, above, below)

    def _factors(self, shares: Array, frequency: float) -> Array:
        if self.static_energy is None:
            return mode_factors(shares, self.permittivity(frequency))
        return np.full(shares.shape, -1 + 0j)

    def background(self, points: Array) -> Background:
        return self.substrate.background(points) if self.substrate else Background()

    @property
    def frequency_range(self) -> tuple[float, float]:  # type: ignore[override]
        return self.permittivity.limits

    def parts(self) -> dict[str, Environment]:
        below = self.substrate.parts() if self.substrate else {}
        return below | {"tip": replace(self, substrate=None)}

    def description(self) -> str:
        return f"{self.outline.description}, {'with' if self.feedback else 'without'} feedback"

    def length_scale(self, gaps: Array) -> Array:
        apex = self.outline.vertices[[self.outline.vertices[:, 1].argmin()]]
        is_rounded = apex[0, 0] < 1e-3 * self.outline.size
        return np.sqrt(gaps * (gaps + is_rounded * self.outline.radii_of_curvature(apex)))

    def check_reach(self, positions: Array) -> None:
        lowest = positions[:, 2].min() + self.outline.lowest
        if self.substrate and lowest < self.substrate.top + 0.999 * ANGSTROM:
            raise InputError("tip: it must stay 1 Å or more above the substrate; raise it")

    def retardation(self, frequencies: Array) -> Array:
        """Return by what share retardation would change the intensity near the tip alone.

        The dipole along its axis feels its own retarded field (Meier and Wokaun, Opt. Lett. 8, 581
        (1983)), with the coefficient of Mie's theory for a sphere.
        """
        rings = make_rings(self.outline, lambda places: np.inf + places[:, 0], 2)
        (shares,), (charges,) = surface_modes(rings, 1)
        strengths, size = (rings.places[:, 1] @ charges) ** 2, self.outline.size
        factors = np.array([mode_factors(shares, self.permittivity(w)) for w in frequencies])
        k, alphas, volume = frequencies / LIGHT_SPEED, -factors @ strengths, strengths @ shares
        own = 0.6 * k**2 / size * (4 * alphas / 3 - volume) + 2j / 3 * k**3 * alphas
        return np.abs(np.abs((1 + (k * size) ** 2 / 2) / (1 - own)) ** 2 - 1)

    def with_nearest(self, nearest: float) -> "Tip":
        below = self.substrate and self.substrate.with_nearest(nearest)
        return replace(self, nearest=nearest, substrate=below)

    def with_permittivities(self, change: Callable[[str, Permittivity], Permittivity]) -> "Tip":
        below = self.substrate and self.substrate.with_permittivities(change)
        return replace(self, permittivity=change("tip", self.permittivity), substrate=below)

    @property
    def profile(self) -> Outline:
        return self.outline

    @property
    def surfaces(self) -> list[float]:
        return self.substrate.surfaces if self.substrate else []

    @property
    def bare_metal(self) -> float:
        return self.substrate.bare_metal if self.substrate else -np.inf

    def radiative_rates(self, frequency: float, height: float) -> Array:
        if self.substrate:
            return self.substrate.radiative_rates(frequency, height)
        return super().radiative_rates(frequency, height)

    def settled(self, position: Array, point: Array, frequencies: Array) -> "Tip":
        """Narrow the rings until the intensity is that of rings twice as wide, within 2%."""
        used = np.unique(frequencies)[:: -1 - len(frequencies) // 200]

        def fields(coarseness: float) -> Array:
            tip = replace(self, coarseness=coarseness)
            return tip.fields_in_light(position, point[None], used)[..., 0]

        coarseness, coarse, fine = 1.0, fields(2), fields(1)
        while True:
            # In a dip of the spectrum, the field is held against the incident one.
            errors = (
                2 * np.linalg.norm(fine - coarse, axis=1) / np.linalg.norm(fine, axis=1).clip(1)
            )
            if errors.max() < _SETTLED:
                return replace(self, coarseness=coarseness)
            try:
                coarse, fine = fine, fields(coarseness := coarseness / 2)
            except InputError:
                raise InputError(
                    f"tip: at {used[errors.argmax()] / EV:.3g} eV the intensity under it still "
                    f"changes by {min(errors.max(), 1):.0%} with the finest boundary elements, as "
                    "at a plasmon of a sharp corner; round the corners in tip.profile, or give "
                    "the metal more damping"
                ) from None

    def resolved(self, demand: Demand) -> "Tip":
        below = self.substrate and self.substrate.resolved(demand)
        is_charged = self.static_energy is not None
        expansion = expand(
            self.outline,
            self.nearest,
            below,
            demand,
            is_charged=is_charged,
            coarseness=self.coarseness,
        )
        return replace(self, substrate=below, _expansion=expansion)

    def spanning_potentials(
        self, positions: Array, points: Array, charges: Array, rng: np.random.Generator
    ) -> Iterator[Array]:
        """The sphere that touches it next to a charge would react from between the charge's Kelvin
        image and its centre."""
        if self.substrate:
            yield from self.substrate.spanning_potentials(positions, points, charges, rng)
        positions = rng.choice(positions, len(charges))
        places, normals, gaps = self.outline.nearest(in_half_plane(charges - positions))
        radii, gaps = (
            self.outline.radii_of_curvature(places).clip(ANGSTROM),
            held_off(gaps, self.nearest),
        )
        angles = np.arctan2(*(charges - positions).T[1::-1])
        around = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(angles))])
        normals = normals[:, [0, 0, 1]] * around
        centres = positions + places[:, [0, 0, 1]] * around - radii[:, None] * normals
        for n, (centre, normal, radius, gap) in enumerate(
            zip(centres, normals, radii, gaps, strict=True)
        ):
            least = radius * gap / (radius + gap)
            depth = least * (radius / least) ** (max(rng.uniform(-0.6, 1), 0) ** 2)
            image, offsets = centre + (radius - depth) * normal, points - centre + 1e-9
            heights = np.sqrt(np.einsum("pa,pa->p", offsets, offsets)) - radius
            near, felt_at = np.flatnonzero(heights < 4 * self.nearest), points.copy()
            lifts = (held_off(heights[near], self.nearest) - heights[near]) / (
                heights[near] + radius
            )
            felt_at[near] += lifts[:, None] * offsets[near]
            yield random_dipole_potential(image, felt_at, rng)
            if self.substrate and n % 4 == 0:
                yield random_dipole_potential(
                    self.substrate.mirror(image),
                    points.clip([-np.inf, -np.inf, self.substrate.top]),
                    rng,
                )
