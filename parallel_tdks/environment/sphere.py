"""A sphere and a flat substrate below it, which answer to the sources and to the system.

Potentials are an electron's energy, and charges are numbers of electrons, at fixed points. An
*answer* is the array [potential or a component of its gradient, point].
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..aliases import Array
from ..light.sources import Dipole, Source, UniformField, amplitude_of
from ..units import ANGSTROM
from .multipoles import mirror_coupling, outer_harmonics, slopes, with_gradient
from .permittivity import Permittivity

MOST_DEGREES = 400
NEAREST, _SOFTNESS = 0.7 * ANGSTROM, 0.3 * ANGSTROM
_MIRRORED = np.array([1, 1, 1, -1])[:, None]


def _held_off(gaps: Array, nearest: float) -> Array:
    """The tail of the density reaches the metal, where images would be singular. It feels what
    lies a little outside; 1.5 Å from the surface that changes its distance by 0.02 Å."""
    return nearest + _SOFTNESS * np.logaddexp(0, (gaps - nearest) / _SOFTNESS)


@dataclass(frozen=True)
class Substrate:
    height: float  # of its surface
    permittivity: Permittivity
    nearest: float = NEAREST

    def image_factor(self, frequency: float) -> complex:
        return 2 / (self.permittivity(frequency) + 1) - 1

    def mirror(self, points: Array) -> Array:
        return points * [1, 1, -1] + [0, 0, 2 * self.height]

    def outside(self, points: Array) -> Array:
        return np.column_stack(
            [points[:, :2], self.height + _held_off(points[:, 2] - self.height, self.nearest)]
        )

    def image(self, dipole: Dipole) -> Dipole:
        """It is to be multiplied by the image factor."""
        return replace(
            dipole, position=self.mirror(dipole.position), moment=dipole.moment * [1, 1, -1]
        )

    def echoes(self, points: Array) -> Array:
        """[answer, point, charge], without the image factor."""
        offsets = (points[:, None] - self.mirror(points)).transpose(2, 0, 1)
        inverse = 1 / np.linalg.norm(offsets, axis=0)
        return np.array([inverse, *(-offsets * inverse**3)])


@dataclass(frozen=True)
class Tip:
    radius: float
    permittivity: Permittivity
    feedback: bool = True
    orders: int = 2  # the m and l that count
    degrees: int = 2
    nearest: float = NEAREST

    def outside(self, position: Array, points: Array) -> Array:
        offsets = points - position + 1e-9
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        return position + offsets / distances * (
            self.radius + _held_off(distances - self.radius, self.nearest)
        )


@lru_cache(maxsize=64)
def _scattering(tip: Tip, substrate: Substrate | None, height: float, frequency: float) -> Array:
    """[m, l, l'] from amplitudes that arrive to those that leave; without a substrate, [m, l]."""
    m, l = np.ogrid[: tip.orders, : tip.degrees]
    epsilon = tip.permittivity(frequency)
    alone = -l * (epsilon - 1) / (l * (epsilon + 1) + 1) * (l >= m)
    if not substrate:
        return alone
    back = substrate.image_factor(frequency) * _cached_coupling(height, tip.orders, tip.degrees)
    identity = np.eye(tip.degrees)
    return np.linalg.solve(identity - alone[..., None] * back, alone[..., None] * identity)


_cached_coupling = lru_cache(maxsize=2)(mirror_coupling)


class PlacedTip:
    """With its centre at `position`, and with all reflections between it and the substrate."""

    def __init__(
        self,
        tip: Tip,
        substrate: Substrate | None,
        position: Array,
        sources: Sequence[Source],
        points: Array,
    ) -> None:
        self._tip, self._substrate, self._position = tip, substrate, position
        places = [points, substrate.mirror(points)] if substrate else [points]
        # As matrices, whose rows go through l, then cosine and sine, then m.
        self._harmonics = [
            np.moveaxis(self._table(own), 2, 0).reshape(-1, len(own)) for own in places
        ]
        self._twice = np.minimum(np.arange(tip.orders) + 1, 2)[:, None] / tip.radius  # for ±m
        self._arriving = np.zeros((2, 2, tip.orders, tip.degrees), complex)  # direct, reflected
        for source in sources:
            if isinstance(source, UniformField):
                # r P_11 is x / √2.
                x, y, z = amplitude_of(source) * source.amplitude * tip.radius
                self._arriving[0, [0, 1, 0], [1, 1, 0], 1] += np.sqrt(2) * x, np.sqrt(2) * y, z
            elif isinstance(source, Dipole):
                dipoles = [source, substrate.image(source)] if substrate else [source]
                for arriving, dipole in zip(self._arriving, dipoles, strict=False):
                    gradients = slopes(self._table(dipole.position[None])[..., 0]) / tip.radius
                    along = np.tensordot(dipole.moment, gradients, 1)
                    arriving -= amplitude_of(source) * self._twice * along

    def _table(self, points: Array) -> Array:
        tip = self._tip
        offsets = (points - self._position) / tip.radius
        return outer_harmonics(offsets, tip.orders + 1, tip.degrees + 1)

    def _image_factor(self, frequency: float) -> complex:
        return self._substrate.image_factor(frequency) if self._substrate else 0

    def _moments(self, frequency: float, charges: Array) -> Array:
        """[cosine or sine, m, l, set] of charges [set, point] and their images."""
        pairs = np.ascontiguousarray(charges.T).view(float)  # real products are twice as fast
        shape = self._tip.degrees + 1, 2, self._tip.orders + 1, len(charges)
        parts = [(table @ pairs).view(complex).reshape(shape) for table in self._harmonics]
        parts = [np.moveaxis(part[:-1, :, :-1], 0, 2) for part in parts]
        return parts[0] + self._image_factor(frequency) * parts[1] if self._substrate else parts[0]

    def _scatter(self, frequency: float, arriving: Array) -> Array:
        """For amplitudes [cosine or sine, m, l, set]."""
        tip, substrate = self._tip, self._substrate
        height = (self._position[2] - substrate.height) / tip.radius if substrate else 0.0
        matrix = _scattering(tip, substrate, height, frequency)
        return matrix @ arriving if substrate else matrix[..., None] * arriving

    def between(self, frequency: float, charges: Array) -> tuple[Array, Array]:
        """The energies of each set of charges in what the tip makes of the sources, and of each."""
        moments = self._moments(frequency, charges)
        rows = moments.reshape(-1, len(charges)).T
        lit = self._scatter(frequency, self._lit(frequency)[..., None])
        if not self._tip.feedback:
            return rows @ lit.ravel(), np.zeros((len(charges),) * 2)
        echoes = self._scatter(frequency, self._twice[..., None] * moments)
        return rows @ lit.ravel(), rows @ echoes.reshape(-1, len(charges))

    def _lit(self, frequency: float) -> Array:
        return self._arriving[0] + self._image_factor(frequency) * self._arriving[1]

    def answer(self, frequency: float, charges: Array | None) -> Array:
        """To the sources, and to one set of charges if there is one."""
        arriving = self._lit(frequency)
        if self._tip.feedback and charges is not None:
            arriving = arriving + self._twice * self._moments(frequency, charges[None])[..., 0]
        amplitudes = with_gradient(self._scatter(frequency, arriving[..., None])[..., 0])
        amplitudes[1:] /= self._tip.radius
        rows = np.moveaxis(amplitudes, -1, 1).reshape(4, -1)
        parts = [np.vstack([rows.real, rows.imag]) @ table for table in self._harmonics]
        direct, *mirrored = (part[:4] + 1j * part[4:] for part in parts)
        return direct + sum(self._image_factor(frequency) * _MIRRORED * part for part in mirrored)
