"""The one set-up of a scan, which images and the spectra beside metal share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from ...aliases import Array
from ...drivers.map_solver import MapSolver
from ...errors import InputError
from ...imaging.imager import Imager
from ...imaging.positions import ScanPositions
from ...imaging.refinement import LEAST_TOLERANCE, MapTarget
from ...imaging.scanning import Scanning
from ...inputs.schema import ResponseTable, ScanSettings
from ...kohn_sham.states import Levels
from ...light.pulses import Pulse
from ...light.sources import Source
from ...reports.junction import retardation_warnings
from ...reports.limits import WidthProbe, check_retardation
from ...response.line_shapes import Damped, LineShape, Pulsed
from ...run.plan import Notes
from ...run.results import Result
from ...units import ANGSTROM, EV, FS
from ..grid.cloud import electron_cloud
from ..groundwork import GridPlanner
from ..scan.light import Lighting, refuse_own_pulses, refuse_retardation
from ..scan.places import Shape, find_places, shifts_of
from ..scan.scanning import plan_scanning

DAMPING_EV = 0.1
# What to do about light that can ionise.
ENLARGE_THE_BOX = "see whether a larger grid.vacuum changes them"
USE_AN_ABSORBER = 'use method = "kick" and add [absorber]'


class PlannedScan(NamedTuple):
    scanning: Scanning
    light: Lighting
    probe: WidthProbe  # at the position nearest to the system


def continuous_light(spectrum: ResponseTable, notes: Notes) -> Damped:
    notes.fill("spectrum.damping", damping := spectrum.damping or DAMPING_EV)
    notes.show("light", f"continuous, with a damping of {damping:g} eV")
    return Damped(damping * EV)


def pulse_shape(pulse: Pulse) -> Pulsed:
    if not 0.01 * FS <= pulse.duration <= 1e4 * FS:
        raise InputError("pulse.duration: this method takes 0.01 fs to 10 ps; or leave [pulse] out")
    return Pulsed(pulse)


def place_light(
    planner: GridPlanner, settings: ScanSettings, frequencies: Array, phase: float
) -> tuple[ScanPositions, Lighting]:
    places = find_places(settings, Shape.of(planner.setup.model), planner.outline)
    light = planner.lighting(settings.source, phase, shifts_of(settings, places))
    if len(frequencies):
        light.warn_of_other_energies(frequencies, planner.notes)
    return places, light


def scanning_of(
    planner: GridPlanner,
    settings: ScanSettings,
    sources: Sequence[Source],
    places: ScanPositions,
    frequencies: Array,
) -> Scanning:
    model, context, notes = planner.setup.model, planner.context, planner.notes
    system = Shape.of(model), partial(electron_cloud, model)
    return plan_scanning(
        settings, sources, places, planner.outline, frequencies, *system, context, notes
    )


def plan_scan(
    planner: GridPlanner,
    settings: ScanSettings,
    frequencies: Array,
    phase: float = 0.0,
    hint: str = "",
) -> PlannedScan:
    """`hint` names a task that takes retarded or separately pulsed sources."""
    refuse_retardation(settings.source, "source", hint or "remove retarded")
    refuse_own_pulses(settings.source, hint or "remove it")
    notes, physics = planner.notes, dict(planner.notes.physics)
    places, light = place_light(planner, settings, frequencies, phase)
    notes.physics = (
        physics  # Nothing that is saved depends on the light, so a resume may change it.
    )
    nearest = (places.positions[places.sample[0]] / ANGSTROM).tolist()
    centre, top = planner.setup.model.system.centre, frequencies.max(initial=0)
    check_retardation(
        light.sources(position=nearest), centre, top, notes, hint or "bring it nearer"
    )
    scanning = scanning_of(planner, settings, light.sources(), places, frequencies)
    notes.warnings += retardation_warnings(scanning.scenes[0].environment, frequencies)
    return PlannedScan(scanning, light, WidthProbe({None: light.without_width(nearest)}))


def make_map_solver(
    planner: GridPlanner,
    scanning: Scanning,
    table: ResponseTable,
    frequencies: Array,
    shape: LineShape,
    report: Callable[[Result, Levels, Imager, Array], None] | None,
    gives_force: bool = True,
) -> MapSolver:
    if table.tolerance < LEAST_TOLERANCE:
        raise InputError(f"spectrum.tolerance: maps and tips take {LEAST_TOLERANCE:g} or more")
    if report:  # The images of modes are a by-product of a run that has its own method.
        planner.notes.fill("spectrum.method", "response")
        planner.notes.physics["spectrum.method"] = "the potentials of a map"
    target = MapTarget(scanning.places, frequencies, shape, table.tolerance, gives_force)
    return MapSolver(scanning, target, table.max_iterations, table.max_solves, report)
