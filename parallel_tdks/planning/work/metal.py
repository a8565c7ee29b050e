"""The set-up of a tip and a substrate for a task that propagates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...aliases import Array
from ...environment.base import Environment
from ...environment.causal import causal, misfit
from ...environment.permittivity import Permittivity
from ...errors import InputError
from ...inputs.schema import ScanSettings
from ...light.profiles import Beam
from ...light.pulses import Pulse
from ...light.sources import UniformField
from ...real_time.reduced_metal import Metal
from ...reports.junction import retardation_warnings
from ...run.fingerprint import fingerprint
from ...units import ANGSTROM, EV
from ..grid.cloud import electron_cloud
from ..groundwork import GridPlanner
from ..scan.light import refuse_retardation
from .scans import place_light, scanning_of

_NOTICEABLE_MISFIT = 0.01
_HELD_OFF, _NOTICEABLE_TAIL = 1.0 * ANGSTROM, 0.01  # the second in electrons
_MOST_ENERGIES = 500


class MetalPlanner:
    """`frequencies` are those of all pulses."""

    def __init__(
        self, planner: GridPlanner, settings: ScanSettings, frequencies: Array, phase: float
    ) -> None:
        refuse_retardation(settings.source, "source", f"remove retarded, or [{settings.metal_key}]")
        if len(frequencies) > _MOST_ENERGIES:
            raise InputError(f"spectrum.energies: pulses beside metal take up to {_MOST_ENERGIES}")
        self._planner, notes = planner, planner.notes
        places, self.light = place_light(planner, settings, frequencies, phase)
        self._scanning = scanning_of(planner, settings, self.light.sources(), places, frequencies)
        self._scene, self.nearest = self._scanning.scenes[0], places.positions[places.sample[0]]
        self._fitted: dict[tuple[tuple[float, float], ...], tuple[Environment, str]] = {}
        self._misfits: dict[str, tuple[float, float]] = {}
        assert self._scene.environment
        self._environment = self._scene.environment
        notes.warnings += retardation_warnings(self._environment, frequencies)
        if planner.outline:
            notes.physics["the tip"] = fingerprint([planner.outline.vertices[::40].round(6)])
            notes.physics["tip.feedback"] = settings.tip and settings.tip.feedback
            notes.physics["tip.position"] = settings.tip and settings.tip.position
        if table := settings.substrate:
            notes.physics["substrate.height"] = table.height
            notes.physics["substrate.film.thickness"] = table.film and table.film.thickness
        self._environment.with_permittivities(self._note)
        points, centre = self._scene.centre[None], self._scene.centre
        scene = replace(self._scene, fixed=self._scene.placed(self.nearest), moving=[])
        resolved = scene.resolved(self.nearest[None], points, np.ones(1)).environment
        assert resolved
        self._at_centre = resolved.reactions(points, centre)

    def _note(self, key: str, permittivity: Permittivity) -> Permittivity:
        values = np.array([permittivity(energy * EV) for energy in (0.5, 1, 2, 3, 4)], complex)
        self._planner.notes.physics[f"{key}.permittivity"] = [*values.real, *values.imag]
        return permittivity

    def at(self, position: Array, pulses: Sequence[Pulse]) -> Metal:
        """Its permittivities are fitted for the light of these pulses."""
        bands = tuple(sorted({(p.frequency, 2 * np.pi / p.effective_duration) for p in pulses}))
        bands, fits = bands or ((0.1 * EV, 0.1 * EV),), []

        def fit(key: str, permittivity: Permittivity) -> Permittivity:
            fits.append(fitted := causal(permittivity, bands))
            self._misfits[key] = max(
                self._misfits.get(key, (0, 0)), misfit(permittivity, fitted, bands)
            )
            return fitted

        if bands not in self._fitted:
            self._fitted[bands] = self._environment.with_permittivities(fit), repr(fits)
        environment, label = self._fitted[bands]
        return Metal(
            replace(self._scene, environment=environment), position, self._scanning.spacing, label
        )

    def enhanced(self, beams: Sequence[Beam]) -> list[Beam]:
        """Return beams that also have, as uniform light, what the metal scatters to the centre."""
        found = []
        for beam in beams:
            field = self._at_centre(self.nearest, beam.sources).field(beam.pulse.frequency)[1:, 0]
            more = UniformField(field.real), UniformField(field.imag, -np.pi / 2)
            found.append(replace(beam, sources=[*beam.sources, *more]))
        return found

    def finish(self, ionises: bool) -> None:
        """Say how well the fits hold, and whether freed electrons can reach the metal."""
        notes, box = self._planner.notes, self._planner.setup.model.box
        for key, (error, frequency) in self._misfits.items():
            text = f"its causal fit changes the field by {error:.1%} at {frequency / EV:.3g} eV"
            if error > _NOTICEABLE_MISFIT:
                notes.warnings.append(
                    f"{key}.permittivity: {text}; a longer pulse is fitted better"
                )
            elif error:
                notes.show(f"{key} in time", text)
        cloud, electrons = electron_cloud(self._planner.setup.model)
        if (
            near := electrons @ (self._environment.distance(self.nearest, cloud) < _HELD_OFF)
        ) > _NOTICEABLE_TAIL:
            notes.warnings.append(
                f"about {near:.1g} electrons lie within 1 Å of the tip or the substrate, "
                "where their field is smoothed; a force can hang on that by several per cent"
            )
        points = box.centre + box.lengths * (np.indices((9,) * 3).reshape(3, -1).T / 8 - 0.5)
        points = points[box.depth(*points.T) > -1e-6]
        if ionises and (depth := -self._environment.distance(self.nearest, points).min()) > 0:
            notes.warnings.append(
                f"the box reaches {depth / ANGSTROM:.2g} Å into the metal, which neither reflects "
                "nor takes up the electrons that the light frees"
            )
