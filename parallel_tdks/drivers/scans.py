"""What the tasks share that solver light: `force-map`, and the spectra beside metal."""

from collections.abc import Callable, Sequence

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..imaging.imager import Imager
from ..imaging.positions import ScanPositions
from ..inputs.scanning import plan_scanning
from ..inputs.schema import GridSettings
from ..kohn_sham.states import Levels
from ..light.pulses import Pulse
from ..light.sources import Source
from ..response.line_shapes import Damped, LineShape, Pulsed
from ..run.plan import Notes
from ..run.results import Result
from ..units import EV, FS
from .map_refinement import LEAST_TOLERANCE
from .map_solver import MapSolver
from .planner import GridPlanner

_DAMPING_EV = 0.1


def metal_key(settings: GridSettings) -> str:
    return "tip" if settings.tip else "substrate" if settings.substrate else ""


def choose_method(settings: GridSettings) -> str:
    """Metal takes linear response, and needs no word of it."""
    if not (key := metal_key(settings)):
        return settings.spectrum.method
    if settings.given("spectrum.method") and settings.spectrum.method != "response":
        raise InputError(f'{key}: it needs linear response; set spectrum.method = "response"')
    if settings.pulse and settings.task != "absorption":
        raise InputError(f"{key}: it needs continuous light; remove [pulse]")
    return "response"


def continuous_light(settings: GridSettings, notes: Notes) -> Damped:
    notes.fill("spectrum.damping", damping := settings.spectrum.damping or _DAMPING_EV)
    notes.show("light", f"continuous, with a damping of {damping:g} eV")
    return Damped(damping * EV)


def pulse_shape(pulse: Pulse) -> Pulsed:
    if not 0.01 * FS <= pulse.duration <= 1e4 * FS:
        raise InputError("pulse.duration: this method takes 0.01 fs to 10 ps; or leave [pulse] out")
    return Pulsed(pulse)


def ionisation_hint(settings: GridSettings, method: str) -> str:
    if metal_key(settings) or settings.task == "force-map":
        return "see whether a larger grid.vacuum changes them"
    return 'use method = "kick" and add [absorber]' if method == "response" else "add [absorber]"


def make_map_solver(
    planner: GridPlanner,
    settings: GridSettings,
    lights: Sequence[Sequence[Source]],
    places: ScanPositions,
    frequencies: Array,
    shape: LineShape,
    report: Callable[[Result, Levels, Imager, Array], None] | None,
) -> MapSolver:
    if (spectrum := settings.spectrum).tolerance < LEAST_TOLERANCE:
        raise InputError(f"spectrum.tolerance: maps and tips take {LEAST_TOLERANCE:g} or more")
    planner.notes.fill("spectrum.method", "response")
    surroundings = planner.setup, planner.context, planner.notes
    scanning = plan_scanning(settings, lights, places, frequencies, *surroundings)
    limits = spectrum.tolerance, spectrum.max_iterations, spectrum.max_solves
    return MapSolver(scanning, frequencies, shape, *limits, report)


def deepest_potential(imager: Imager, position: Array, frequency: float) -> float:
    """About its mean, where there are electrons."""
    (potential,) = imager.evaluate(position[None], np.array([frequency]), True).potentials[0, 0]
    density = imager.nodes.density_at(imager.reduced.points)
    return float(np.abs(potential - np.average(potential, weights=density))[density > 1e-10].max())
