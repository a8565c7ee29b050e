"""The task `force-spectrum`: the mean force against frequency, source strength and position."""

from functools import partial

from ...drivers.limits import WidthProbe, warn_of_retardation
from ...drivers.planner import MAP_KEYS, RESPONSE_KEYS, GridPlanner, refuse_beyond_response
from ...drivers.scans import (
    choose_method,
    continuous_light,
    ionisation_hint,
    make_map_solver,
    metal_key,
    pulse_shape,
)
from ...errors import InputError
from ...inputs.light import (
    beams_before_the_grid,
    refuse_own_pulses,
    refuse_retardation,
    required_pulse,
)
from ...inputs.scanning import find_places, shifts_of
from ...inputs.schema import GridSettings
from ...run.plan import Context, Plan, saved_table
from . import in_environment as beside_metal
from .by_response import plan_response
from .in_time import plan_kicks, plan_pulses
from .points import Scan, make_points

Settings = GridSettings


def _unused(settings: GridSettings, method: str) -> list[str]:
    unused = ["pulse.energy"] * bool(settings.spectrum.energies)
    unused += ["harmonics", "spectrum.axes", "spectrum.broadening"]
    unused += [*MAP_KEYS[:3], "output"] if metal_key(settings) else MAP_KEYS
    if method != "response":
        unused += ["propagation.duration"] * (method == "pulses")
        shown = ("output.snapshots", "output.energies", "output.energy_interval")
        return [*unused, *(shown if settings.output.atom_forces else ["output"]), *RESPONSE_KEYS]
    unused += ["spectrum.damping"] * bool(settings.pulse)
    return [*unused, "propagation", "output.snapshots", "output.energy_interval"]


def plan(settings: GridSettings, context: Context) -> Plan:
    spectrum, method = settings.spectrum, choose_method(settings)
    if method != "pulses":
        if settings.output.atom_forces:
            raise InputError(
                "output.atom_forces: they are of second order in the light, which kicks and linear "
                'response are not; use spectrum.method = "pulses", without a tip'
            )
        refuse_retardation(settings.source, "spectrum.method", 'use "pulses"')
        refuse_own_pulses(settings.source, 'use spectrum.method = "pulses"')
    if method == "response":
        refuse_beyond_response(settings)
    # The slowest light swings freed electrons furthest.
    slowest = min(spectrum.energies or [(settings.pulse and settings.pulse.energy) or 0.0])
    beams = beams_before_the_grid(
        settings.source, settings.pulse, slowest, max(settings.scan.strengths)
    )
    planner = GridPlanner(
        settings, context, _unused(settings, method), beams=beams if method == "pulses" else ()
    )
    notes, model, pulse = planner.notes, planner.setup.model, None
    if settings.pulse or method != "response":
        pulse = required_pulse(
            settings.pulse, notes, ', or method = "response" for continuous light'
        )
    points = make_points(spectrum, settings.scan, pulse, method, notes)
    places = find_places(settings, planner.setup, takes_axes=False)
    light = planner.lighting(pulse.phase if pulse else 0, shifts_of(settings, places))
    notes.settle("spectrum.method", method)
    moved = {p.position: None if settings.tip else p.position for p in points}
    scan = Scan(
        points,
        {place: light.sources(position=at) for place, at in moved.items()},
        WidthProbe({place: light.without_width(at) for place, at in moved.items()}),
        saved_table(spectrum.absorption, "spectrum.absorption", "absorption", context),
        absorbs=bool(settings.absorber),
        mend=ionisation_hint(settings, method),
    )
    light.warn_of_other_energies(scan.frequencies(), notes)
    everywhere = [source for sources in scan.sources.values() for source in sources]
    mend = 'set its retarded = true, with method = "pulses"'
    warn_of_retardation(everywhere, model.system.centre, scan.frequencies().max(), notes, mend)
    if method == "pulses":
        return plan_pulses(planner, scan, light, settings.output.atom_forces)
    if method == "kick":
        return plan_kicks(planner, scan, settings.propagation.duration)
    shape = pulse_shape(points[0].pulse) if points[0].pulse else continuous_light(settings, notes)
    if metal_key(settings):
        lights, report = [light.sources()], partial(beside_metal.report, scan, places)
        solver = make_map_solver(
            planner, settings, lights, places, scan.frequencies(), shape, report
        )
        return planner.finish_map(solver, scan.probe.measure)
    accuracy = spectrum.tolerance, spectrum.max_iterations
    return plan_response(planner, scan, shape, *accuracy, settings.output.energies or [])
