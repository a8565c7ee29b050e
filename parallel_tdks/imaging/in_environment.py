"""Means in an environment, which reacts to the sources and to the system self-consistently."""

from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..environment.base import Background, Reaction
from ..products import real_times
from .scene import Scene
from .susceptibility import ReducedMatrix, ReducedSusceptibility
from .values import MapValues, as_records

_FREQUENCIES, _AT_ONCE = 32, 128  # The second counts pairs of a position and a frequency.


class _Response(NamedTuple):
    """The system's at one frequency, with the feedback of all that stays in place."""

    frequency: float
    reduced: ReducedMatrix
    sets: Array
    reflected: Array  # the background's potential for each set
    matrix: Array

    @staticmethod
    def at(frequency: float, chi: ReducedSusceptibility, background: Background) -> "_Response":
        reduced, sets = chi.matrix(frequency), np.asfortranarray(chi.charges(frequency))
        reflected = background.potentials(frequency, sets) if len(sets) else sets
        feedback = np.eye(len(sets)) - reduced.matrix @ (sets @ reflected.T)
        return _Response(
            frequency, reduced, sets, reflected, np.linalg.solve(feedback, reduced.matrix)
        )

    def solve(self, reaction: Reaction, incident: Array) -> tuple[Array, Array]:
        """Return the induced charges by Dyson's equation, and their light without the gradient of
        the background's."""
        amounts = np.zeros(0, complex)
        if len(self.sets):
            scattered, self_energy = reaction.energies(self.frequency, self.sets)
            feedback = np.eye(len(self.sets)) - self.matrix @ self_energy
            amounts = np.linalg.solve(feedback, self.matrix @ (scattered + self.sets @ incident[0]))
        light = incident + reaction.field(self.frequency, induced := amounts @ self.sets)
        light[0] += amounts @ self.reflected
        return induced, light


def _means(lights: Array, charges: Array, arms: Array) -> Array:
    """Return the records of force, torque and coupling, for each position."""
    felt = lights.conj() * charges[:, None] / 2
    totals, moments = felt.sum(axis=2), felt[:, 1:] @ arms
    torques = (moments - moments.mT)[:, [1, 2, 0], [2, 0, 1]]
    return as_records(np.hstack([-totals[:, 1:], torques, totals[:, :1]]))


def _at_position(
    chi: ReducedSusceptibility,
    responses: list[_Response],
    reaction: Reaction,
    incident: Array,
    values: Array,
    feels_force: bool,
) -> tuple[Array, Array, Array]:
    """Return the induced charges, the light, and the charges that the basis leaves out, for each
    frequency. Fill in the values that need the reaction, while that is in cache."""
    reaction.expect_gradients()
    induced, lights = zip(*(each.solve(reaction, incident) for each in responses), strict=True)
    potentials = np.array(lights)[:, 0].T
    known = real_times(chi.duals.T, real_times(chi.duals, potentials))
    left_out = (real_times(chi.metric, potentials) - known).T
    for response, charges, more, value in zip(responses, induced, left_out, values, strict=True):
        w, weak = response.frequency, response.reduced.rest * more
        value["incident_coupling"] = (
            np.vdot(incident[0] + reaction.potential(w), charges + weak) / 2
        )
        value["tip"]["force"] = reaction.force(w, charges, weak) if feels_force else 0
    return np.array(induced), np.array(lights), left_out


def fill_in_environment(
    chi: ReducedSusceptibility,
    scene: Scene,
    positions: Array,
    frequencies: Array,
    found: MapValues,
    feels_force: bool,
) -> None:
    """Fill `found`, which is [position, frequency, ...] for this scene."""
    assert scene.environment
    points, arms = chi.points, chi.points - scene.centre
    reaction_at, background = scene.reactions(points), scene.environment.background(points)
    incident_at = scene.incident_light(points)
    for first in range(0, len(frequencies), _FREQUENCIES):
        responses = [_Response.at(w, chi, background) for w in frequencies[first:][:_FREQUENCIES]]
        for start in range(0, len(positions), count := _AT_ONCE // len(responses)):
            some = slice(start, start + count), slice(first, first + _FREQUENCIES)
            parts = [
                _at_position(chi, responses, reaction_at(at), incident_at(at), values, feels_force)
                for at, values in zip(positions[some[0]], found.values[some], strict=True)
            ]
            by_frequency = (np.stack(part, axis=1) for part in zip(*parts, strict=True))
            for n, (induced, lights, left_out) in enumerate(zip(*by_frequency, strict=True)):
                values, (w, reduced, *_) = found.values[some][:, n], responses[n]
                lights[:, 1:] += background.gradients(w, induced)
                induced += reduced.rest * left_out
                values["means"], values["dipole"] = _means(lights, induced, arms), -induced @ arms
                values["remainder"] = _means(lights, reduced.uncertainty * left_out, arms)
                found.lights[some][:, n] = lights[:, : found.lights.shape[-2]]
