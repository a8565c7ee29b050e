"""Sources with a tip or a substrate, which answer to them and to the system."""

import numpy as np

from ..aliases import Array
from .scene import Scene
from .susceptibility import ReducedSusceptibility
from .values import DOUBTS, magnitudes

_AT_ONCE = 32  # frequencies


class Surroundings:
    """The light at one position, with what the metal makes of it and of the system."""

    def __init__(
        self, scene: Scene, position: Array, points: Array, unchanging: tuple[Array, ...]
    ) -> None:
        self._incident, self._reflected, self._echoes = unchanging
        self._tip, self._substrate = scene.tip_at(position, points), scene.substrate

    @staticmethod
    def unchanging(scene: Scene, position: Array, points: Array) -> tuple[Array, ...]:
        """What does not move with the tip."""
        incident = scene.incident(position, points)
        if not scene.substrate:
            return incident, 0 * incident, np.zeros(0)
        return (
            incident,
            scene.reflected(position, points),
            scene.substrate.echoes(scene.substrate.outside(points)),
        )

    def _factor(self, frequency: float) -> complex:
        return self._substrate.image_factor(frequency) if self._substrate else 0

    def energies(self, frequency: float, charges: Array) -> tuple[Array, Array]:
        """Of each set of charges: in the light, and in the metal's answer to each set."""
        factor = self._factor(frequency)
        lit = charges @ (self._incident[0] + factor * self._reflected[0])
        echo = np.zeros((len(charges),) * 2, complex)
        if factor:
            echo += factor * charges @ _real_times(self._echoes[0], charges.T)
        more_lit, more_echo = self._tip.between(frequency, charges) if self._tip else (0, 0)
        return lit + more_lit, echo + more_echo

    def light(self, frequency: float, charges: Array | None = None) -> Array:
        """[potential or field, site], with or without one set of charges in it."""
        light: Array = self._incident + (self._tip.answer(frequency, charges) if self._tip else 0)
        if factor := self._factor(frequency):
            light += factor * self._reflected
            if charges is not None:
                light += factor * _real_times(self._echoes, charges[:, None])[..., 0]
        return light


def _real_times(matrix: Array, columns: Array) -> Array:
    """NumPy would make the matrix complex first."""
    return (matrix @ np.ascontiguousarray(columns, complex).view(float)).view(complex)


def _measure(light: Array, charges: Array, arms: Array) -> Array:
    """The light has the potential, the field, and the bare potential."""
    felt = light.conj() * charges / 2
    totals, moments = felt.sum(axis=1), felt[1:4] @ arms
    torque = (moments.T - moments)[[1, 2, 0], [2, 0, 1]]
    return np.concatenate([-totals[1:4], -torque, totals[::4], -charges @ arms])


class InEnvironment:
    def __init__(self, reduced: ReducedSusceptibility, frequencies: Array) -> None:
        self._reduced, self._frequencies = reduced, frequencies

    def evaluate(self, scene: Scene, positions: Array, values: Array, potentials: Array) -> None:
        """Fill those of this scene."""
        reduced, points = self._reduced, self._reduced.points
        unchanging = Surroundings.unchanging(scene, positions[0], points)
        for first in range(0, len(self._frequencies), _AT_ONCE):
            some = self._frequencies[first : first + _AT_ONCE]
            responses = [(w, reduced.middle(w), reduced.charges(w)) for w in some]
            for place, position in enumerate(positions):
                around = Surroundings(scene, position, points, unchanging)
                for n, (frequency, middle, sets) in enumerate(responses, first):
                    induced = np.zeros(len(points), complex)
                    if len(sets):
                        lit, echo = around.energies(frequency, sets)
                        feedback = np.eye(len(lit)) - middle.matrix @ echo
                        induced = np.linalg.solve(feedback, middle.matrix @ lit) @ sets
                    light = np.vstack(
                        [around.light(frequency, induced), around.light(frequency)[:1]]
                    )
                    left_out = _real_times(reduced.metric, light[0][:, None])[:, 0]
                    left_out -= reduced.duals @ light[0] @ reduced.duals
                    means, rest = (
                        _measure(light, q, points - scene.centre) for q in (induced, left_out)
                    )
                    values[place, n, : DOUBTS.start] = means + middle.rest * rest
                    values[place, n, DOUBTS] = middle.doubt * magnitudes(rest)
                    potentials[place, n] = light.ravel()[: potentials.shape[-1]]
