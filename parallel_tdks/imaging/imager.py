"""Means over time at any positions and frequencies, from the reduced susceptibility."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..aliases import Array
from .free_space import fill_in_free_space
from .in_environment import fill_in_environment
from .nodes import LatticeDensity
from .scene import Scene
from .susceptibility import ReducedSusceptibility
from .tip_forces import TipForces
from .values import VALUES, MapValues, as_numbers, as_records

POTENTIAL, WHOLE_LIGHT = 1, 4  # how many rows of the light `evaluate` keeps


@dataclass(frozen=True, eq=False)
class Imager:
    """It is the same on all ranks."""

    chi: ReducedSusceptibility
    nodes: LatticeDensity
    scenes: Sequence[Scene]

    def evaluate(
        self, positions: Array, frequencies: Array, keeps: int = 0, feels_force: bool = False
    ) -> MapValues:
        shape, environment = (len(positions), len(self.scenes)), self.scenes[0].environment
        kept = len(frequencies) if environment else 1, keeps, len(self.chi.points)
        values = np.zeros((*shape, len(frequencies)), VALUES)
        lights = np.zeros((*shape, *kept), complex)
        if len(positions):
            in_environment = partial(fill_in_environment, feels_force=feels_force)
            fill = in_environment if environment else fill_in_free_space
            for n, scene in enumerate(self.scenes):
                widened = scene.widened(self.nodes.least_width)
                fill(
                    self.chi, widened, positions, frequencies, MapValues(values[:, n], lights[:, n])
                )
            contact = self.contact(positions)
            values["means"] = as_records(as_numbers(values["means"]) + as_numbers(contact))
            values["incident_coupling"] += contact["coupling"]
        return MapValues(values, lights)

    def with_tip_forces(
        self, forces: TipForces | None, frequencies: Array, positions: Array
    ) -> Array:
        """Return the values, with the tip's if they are wanted."""
        if not forces:
            return self.evaluate(positions, frequencies).values
        lifted = np.vstack([np.add(positions, [0, 0, lift]) for lift in forces.lifts])
        values = self.evaluate(lifted, frequencies, feels_force=True).values
        return forces.combine(values.reshape(len(forces.lifts), len(positions), *values.shape[1:]))

    def contact(self, positions: Array) -> Array:
        """Return the means [position, scene, any frequency] that widening the dipoles has lost."""
        lost = [self.nodes.lost_to_widening(scene, positions) for scene in self.scenes]
        return as_records(self.chi.shape.height() * as_numbers(np.stack(lost, axis=1)))[..., None]

    def deepest_potential(self, position: Array, frequency: float) -> float:
        """Return the potential's largest size about its mean, where there are electrons."""
        potential = self.evaluate(position[None], np.array([frequency]), POTENTIAL).potentials[
            0, 0, 0
        ]
        density = self.nodes.density_at(self.chi.points)
        return float(
            np.abs(potential - np.average(potential, weights=density))[density > 1e-10].max()
        )
