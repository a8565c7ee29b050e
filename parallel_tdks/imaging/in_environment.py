"""Means in an environment, which reacts to the sources and to the system self-consistently."""

import numpy as np

from ..aliases import Array
from ..products import real_times
from .scene import Scene
from .susceptibility import ReducedSusceptibility
from .values import MapValues, as_records

_AT_ONCE = 32  # frequencies


def _means(light: Array, charges: Array, arms: Array) -> Array:
    """Return force, torque and coupling in a row."""
    felt = light.conj() * charges / 2
    totals, moments = felt.sum(axis=1), felt[1:] @ arms
    return np.concatenate([-totals[1:], (moments - moments.T)[[1, 2, 0], [2, 0, 1]], totals[:1]])


def fill_in_environment(
    chi: ReducedSusceptibility, scene: Scene, positions: Array, frequencies: Array, found: MapValues
) -> None:
    """Fill `found`, which is [position, frequency, ...] for this scene."""
    points, arms = chi.points, chi.points - scene.centre
    incident = scene.incident(positions[0], points)
    reaction_at = scene.reactions(positions[0], points)
    for first in range(0, len(frequencies), _AT_ONCE):
        responses = [
            (w, chi.matrix(w), chi.charges(w)) for w in frequencies[first : first + _AT_ONCE]
        ]
        for place, reaction in enumerate(map(reaction_at, positions)):
            for n, (frequency, reduced, sets) in enumerate(responses, first):
                induced = np.zeros(len(points), complex)
                if len(sets):  # Dyson's equation
                    scattered, self_energy = reaction.energies(frequency, sets)
                    feedback = np.eye(len(sets)) - reduced.matrix @ self_energy
                    induced = (
                        np.linalg.solve(feedback, reduced.matrix @ (scattered + sets @ incident[0]))
                        @ sets
                    )
                light = incident + reaction.field(frequency, induced)
                left_out = real_times(chi.metric, light[0][:, None])[:, 0]
                left_out -= chi.duals @ light[0] @ chi.duals
                induced += reduced.rest * left_out
                found.values[place, n] = (
                    as_records(_means(light, induced, arms)),
                    np.vdot(incident[0] + reaction.field(frequency)[0], induced) / 2,
                    -induced @ arms,
                    as_records(reduced.uncertainty * _means(light, left_out, arms)),
                )
                found.lights[place, n] = light[: found.lights.shape[-2]]
