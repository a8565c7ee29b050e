"""The task `force-spectrum`: the mean force against frequency, source strength and position."""

from ...errors import InputError
from ...run.plan import Context, Plan, saved_table
from ...units import EV
from ..planner import RESPONSE_KEYS, GridPlanner, refuse_beyond_response
from ..setup.light import Lighting, required_pulse
from ..setup.schema import GridSettings
from ..stages.limits import WidthProbe, warn_of_retardation
from .by_response import Accuracy, plan_response
from .in_time import plan_kicks, plan_pulses
from .points import Scan, make_points

Settings = GridSettings

_DAMPING_EV = 0.1


def _unused(settings: GridSettings) -> list[str]:
    unused = ["pulse.energy"] * bool(settings.spectrum.energies)
    unused += ["harmonics", "spectrum.axes", "spectrum.broadening"]
    if settings.spectrum.method != "response":
        unused += ["propagation.duration"] * (settings.spectrum.method == "pulses")
        return [*unused, "output", *RESPONSE_KEYS]
    unused += ["spectrum.damping"] * bool(settings.pulse)
    return [*unused, "propagation", "output.snapshots", "output.energy_interval"]


def plan(settings: GridSettings, context: Context) -> Plan:
    spectrum, method = settings.spectrum, settings.spectrum.method
    is_retarded = any(getattr(source, "retarded", False) for source in settings.source)
    if is_retarded and method != "pulses":
        raise InputError(
            'spectrum.method: a retarded field changes shape with frequency; use "pulses"'
        )
    if method == "response":
        refuse_beyond_response(settings)
    planner = GridPlanner(settings, context, _unused(settings))
    notes, model, pulse = planner.notes, planner.setup.model, None
    if settings.pulse or method != "response":
        pulse = required_pulse(
            settings.pulse, notes, ', or method = "response" for continuous light'
        )
    light = Lighting(settings.source, pulse.phase if pulse else 0, model.box.spacing, notes)
    points = make_points(spectrum, settings.scan, pulse, light, notes)
    notes.settle("spectrum.method", method)

    places = dict.fromkeys(point.position for point in points)
    scan = Scan(
        points,
        {place: light.sources(position=place) for place in places},
        WidthProbe({place: light.without_width(place) for place in places}),
        saved_table(spectrum.absorption, "spectrum.absorption", "absorption", context),
        absorbs=bool(settings.absorber),
        mend='use method = "kick" and add [absorber]' if method == "response" else "add [absorber]",
    )
    everywhere = [source for sources in scan.sources.values() for source in sources]
    mend = 'set its retarded = true, with method = "pulses"'
    warn_of_retardation(everywhere, model.system.centre, scan.frequencies().max(), notes, mend)
    if method == "pulses":
        return plan_pulses(planner, scan, light)
    if method == "kick":
        return plan_kicks(planner, scan, settings.propagation.duration)
    damping = spectrum.damping or _DAMPING_EV
    if not pulse:
        notes.fill("spectrum.damping", damping)
        notes.show("light", f"continuous, with a damping of {damping:g} eV")
    accuracy = Accuracy(damping * EV, spectrum.tolerance, spectrum.max_iterations)
    return plan_response(planner, scan, accuracy, settings.output.energies or [])
