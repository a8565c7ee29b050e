"""A spherical tip with all its multipoles, alone or above a substrate. Only this file knows it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..light.sources import Dipole, Source, UniformField, amplitude_of
from ..products import real_times
from ..units import ANGSTROM, EV, LIGHT_SPEED
from .base import NEAREST, Environment, Reaction, held_off, random_dipole_potential
from .multipoles import gradients_at, mirror_coupling, outer_harmonics, with_gradient
from .permittivity import Permittivity
from .substrate import Substrate

_MOST_DEGREES = 400
_NEGLIGIBLE = 3e-4  # the share of the reaction field in the multipoles that are left out
_MIRRORED = np.array([1, 1, 1, -1])[:, None]


@dataclass(frozen=True)
class SphericalTip(Environment):
    """Its position is that of its centre. Without `feedback` it does not react to the system."""

    radius: float
    permittivity: Permittivity
    feedback: bool = True
    substrate: Substrate | None = None
    orders: int = 2  # the m and l that count
    degrees: int = 2
    nearest: float = NEAREST

    def outside(self, position: Array, points: Array) -> Array:
        """Return where the points feel its field."""
        offsets = (self.substrate.outside(points) if self.substrate else points) - position + 1e-9
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        return position + offsets / distances * (
            self.radius + held_off(distances - self.radius, self.nearest)
        )

    def distance(self, positions: Array, points: Array) -> Array:
        gaps = np.linalg.norm(points - positions, axis=-1) - self.radius
        return (
            np.minimum(gaps, self.substrate.distance(positions, points)) if self.substrate else gaps
        )

    def reactions(
        self, sources: Sequence[Source], points: Array, origin: Array
    ) -> Callable[[Array], Reaction]:
        below = (
            self.substrate.reactions(sources, points, origin)(origin) if self.substrate else None
        )
        return partial(_Scattering, self, sources, points, below)

    @property
    def frequency_range(self) -> tuple[float, float]:  # type: ignore[override]
        return self.permittivity.limits

    def parts(self) -> dict[str, Environment]:
        return (self.substrate.parts() if self.substrate else {}) | {
            "tip": replace(self, substrate=None)
        }

    def description(self) -> str:
        feedback = "with" if self.feedback else "without"
        return f"a sphere of radius {self.radius / ANGSTROM:g} Å, {feedback} feedback"

    def length_scale(self, gaps: Array) -> Array:
        return np.sqrt(gaps * (gaps + self.radius))

    def check_reach(self, positions: Array, gap: float, frequency: float) -> list[str]:
        if (
            self.substrate
            and positions[:, 2].min() - self.substrate.height < self.radius + ANGSTROM
        ):
            raise InputError("tip: it must stay 1 Å or more above the substrate; raise it")
        if self.radius > (largest := _MOST_DEGREES / 5 * gap):
            raise InputError(
                f"tip.radius: at this gap of {gap / ANGSTROM:.2g} Å it can be "
                f"{largest / ANGSTROM:.0f} Å at most"
            )
        retardation = (frequency / LIGHT_SPEED * self.radius) ** 2
        warning = (
            f"tip.radius: the tip is quasi-static, which is off by about {min(retardation, 1):.0%} "
            f"at {frequency / EV:.3g} eV, and more near its plasmon"
        )
        return [warning] * bool(retardation > 0.03)

    def with_nearest(self, nearest: float) -> "SphericalTip":
        return replace(
            self, nearest=nearest, substrate=self.substrate and self.substrate.with_nearest(nearest)
        )

    def resolved(
        self, positions: Array, points: Array, electrons: Array, dipoles: Array
    ) -> "SphericalTip":
        offsets = np.array([self.outside(position, points) - position for position in positions])
        ratios, l = self.radius / np.linalg.norm(offsets[0], axis=-1), np.arange(1, _MOST_DEGREES)
        to_dipoles = np.linalg.norm(dipoles - positions[:, None], axis=-1).min(initial=np.inf)
        # Moments fall as ratio^l. The reaction is a product of two, and a force weighs it by l³.
        moments = ratios ** l[:, None] @ electrons
        drives = np.maximum(moments / moments[0], (self.radius / to_dipoles) ** (l - 1))
        left = np.cumsum((l**3 * moments * drives)[::-1])
        degrees = 2 + int(np.count_nonzero(left > _NEGLIGIBLE * left[-1]))
        if self.substrate:
            lowest = (positions[:, 2].min() - self.substrate.height) / self.radius
            degrees = max(degrees, 2 + int(7 / np.arccosh(lowest)))
        sideways = np.linalg.norm((positions - np.average(points, 0, electrons))[:, :2], axis=1)
        tried = {0, sideways.argmax(), *np.argsort(sideways)[:: 1 + len(positions) // 4]}
        tables = (outer_harmonics(offsets[n] / self.radius, degrees, degrees) for n in tried)
        powers = (
            np.array([np.hypot(*table) @ electrons for table in tables]) ** 2
            @ np.arange(degrees) ** 3
        )
        left = np.cumsum(powers[:, ::-1], axis=1).max(axis=0)
        orders = 2 + int(np.count_nonzero(left > _NEGLIGIBLE * left[-1]))
        return replace(self, orders=min(orders, degrees), degrees=degrees)

    def spanning_potentials(
        self, positions: Array, points: Array, charges: Array, rng: np.random.Generator
    ) -> Iterator[Array]:
        """A sphere reacts from the line between its centre and the charge's Kelvin image."""
        if self.substrate:
            yield from self.substrate.spanning_potentials(positions, points, charges, rng)
        for n, position in enumerate(rng.choice(positions, len(charges))):
            offset = self.outside(position, charges[[n]])[0] - position
            inward = 1 - max(rng.uniform(-0.6, 1), 0) ** 3
            image = position + inward * self.radius**2 / (offset @ offset) * offset
            yield random_dipole_potential(image, felt_at := self.outside(position, points), rng)
            if self.substrate and n % 4 == 0:
                yield random_dipole_potential(self.substrate.mirror(image), felt_at, rng)


_mirror_coupling = lru_cache(maxsize=2)(mirror_coupling)


@lru_cache(maxsize=64)
def _t_matrix(tip: SphericalTip, height: float, frequency: float) -> Array:
    """Return [m, l, l'] from amplitudes that arrive to those that leave; without a substrate,
    [m, l]."""
    m, l = np.ogrid[: tip.orders, : tip.degrees]
    epsilon = tip.permittivity(frequency)
    alone = -l * (epsilon - 1) / (l * (epsilon + 1) + 1) * (l >= m)
    if not tip.substrate:
        return alone
    back = tip.substrate.image_factor(frequency) * _mirror_coupling(height, tip.orders, tip.degrees)
    identity = np.eye(tip.degrees)
    return np.linalg.solve(identity - alone[..., None] * back, alone[..., None] * identity)


class _Scattering(Reaction):
    """It includes all reflections between the tip and the substrate."""

    def __init__(
        self,
        tip: SphericalTip,
        sources: Sequence[Source],
        points: Array,
        below: Reaction | None,
        position: Array,
    ) -> None:
        self._tip, self._below, self._position, substrate = tip, below, position, tip.substrate
        self._height = (position[2] - substrate.height) / tip.radius if substrate else 0.0
        points = tip.outside(position, points)
        places = [points, substrate.mirror(points)] if substrate else [points]
        # The rows of these matrices go through l, then cosine and sine, then m.
        self._harmonics = [np.moveaxis(self._table(at), 2, 0).reshape(-1, len(at)) for at in places]
        self._twice = np.minimum(np.arange(tip.orders) + 1, 2)[:, None] / tip.radius  # for ±m
        self._incident = np.zeros((2, 2, tip.orders, tip.degrees), complex)  # direct, reflected
        for source in sources:
            if isinstance(source, UniformField):  # r P_11 is x / √2
                x, y, z = amplitude_of(source) * source.amplitude * tip.radius
                self._incident[0, [0, 1, 0], [1, 1, 0], 1] += np.sqrt(2) * x, np.sqrt(2) * y, z
            elif isinstance(source, Dipole):
                dipoles = [source, substrate.image(source)] if substrate else [source]
                for incident, dipole in zip(self._incident, dipoles, strict=False):
                    gradients = (
                        gradients_at(self._table(dipole.position[None])[..., 0]) / tip.radius
                    )
                    incident -= (
                        amplitude_of(source)
                        * self._twice
                        * np.tensordot(dipole.moment, gradients, 1)
                    )

    def _table(self, points: Array) -> Array:
        tip = self._tip
        return outer_harmonics(
            (points - self._position) / tip.radius, tip.orders + 1, tip.degrees + 1
        )

    def _image_factor(self, frequency: float) -> complex:
        return self._tip.substrate.image_factor(frequency) if self._tip.substrate else 0

    def _moments(self, frequency: float, charges: Array) -> Array:
        """Return [cosine or sine, m, l, set] of charges [set, point] and their images."""
        shape = self._tip.degrees + 1, 2, self._tip.orders + 1, len(charges)
        parts = [real_times(table, charges.T).reshape(shape) for table in self._harmonics]
        parts = [np.moveaxis(part[:-1, :, :-1], 0, 2) for part in parts]
        return parts[0] + self._image_factor(frequency) * parts[1] if self._below else parts[0]

    def _arriving(self, frequency: float, charges: Array | None) -> Array:
        """Return [cosine or sine, m, l, 1] of the sources, and of one set of charges."""
        incident = (self._incident[0] + self._image_factor(frequency) * self._incident[1])[
            ..., None
        ]
        if charges is None:
            return incident
        return incident + self._twice[..., None] * self._moments(frequency, charges[None])

    def _scatter(self, frequency: float, arriving: Array) -> Array:
        matrix = _t_matrix(self._tip, self._height, frequency)
        return matrix @ arriving if self._below else matrix[..., None] * arriving

    def _leaving(self, frequency: float, charges: Array | None) -> Array:
        return self._scatter(
            frequency, self._arriving(frequency, charges if self._tip.feedback else None)
        )

    def energies(self, frequency: float, charges: Array) -> tuple[Array, Array]:
        rows = (moments := self._moments(frequency, charges)).reshape(-1, len(charges)).T
        reactions = self._tip.feedback * self._scatter(frequency, self._twice[..., None] * moments)
        scattered, self_energy = self._below.energies(frequency, charges) if self._below else (0, 0)
        scattered = scattered + rows @ self._leaving(frequency, None).ravel()
        return scattered, self_energy + rows @ reactions.reshape(-1, len(charges))

    def field(self, frequency: float, charges: Array | None = None) -> Array:
        amplitudes = with_gradient(self._leaving(frequency, charges)[..., 0])
        amplitudes[1:] /= self._tip.radius
        rows = np.moveaxis(amplitudes, -1, 1).reshape(4, -1)
        parts = [np.vstack([rows.real, rows.imag]) @ table for table in self._harmonics]
        direct, *mirrored = (part[:4] + 1j * part[4:] for part in parts)
        if not self._below:
            return direct
        return (
            direct
            + self._image_factor(frequency) * _MIRRORED * mirrored[0]
            + self._below.field(frequency, charges)
        )

    def force(self, frequency: float, charges: Array) -> Array:
        """It follows by Newton's third law, from the force of its field on all that lights it."""
        tip, leaving = self._tip, self._leaving(frequency, charges)
        arriving = self._arriving(frequency, charges)
        if self._below:  # its own image
            back = _mirror_coupling(self._height, tip.orders, tip.degrees)
            arriving = arriving + self._image_factor(frequency) * back @ leaving
        gradient = with_gradient(leaving[..., 0])[1:, :, :-1, :-1] / tip.radius
        return np.tensordot(gradient.conj(), arriving[..., 0] / self._twice, 3).real / 2
