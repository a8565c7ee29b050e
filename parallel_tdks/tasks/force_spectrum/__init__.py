"""The task `force-spectrum`: the mean force against frequency, source strength and position."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from ...drivers.biased_scan import at_each_position
from ...errors import InputError
from ...inputs.light_schema import PulseTable
from ...inputs.schema import (
    OutputTable,
    ScanSettings,
    SpectrumSettings,
    SpectrumTable,
    TimedSettings,
)
from ...planning.groundwork import RESPONSE_KEYS, GridPlanner, refuse_beyond_response
from ...planning.scan.light import (
    beams_before_the_grid,
    refuse_own_pulses,
    refuse_retardation,
    required_pulse,
)
from ...planning.scan.places import Shape, find_places
from ...planning.work.metal import MetalPlanner
from ...planning.work.scans import (
    ENLARGE_THE_BOX,
    USE_AN_ABSORBER,
    continuous_light,
    make_map_solver,
    place_light,
    plan_scan,
    pulse_shape,
)
from ...reports.limits import ADD_AN_ABSORBER, WidthProbe, check_retardation
from ...run.plan import Context, Plan, saved_table
from ...run.validation import Energies
from ...units import ANGSTROM, EV
from . import in_environment as beside_metal
from .by_response import plan_response
from .in_time import plan_kicks, plan_pulses
from .points import Scan, StrengthsTable, make_points


class ForceSpectrumTable(SpectrumTable):
    absorption: str | None = None


class DensitiesTable(OutputTable):
    energies: Annotated[Energies, Field(max_length=50)] | None = None


class Settings(TimedSettings, SpectrumSettings, ScanSettings):
    pulse: PulseTable | None = None
    spectrum: ForceSpectrumTable = ForceSpectrumTable()
    scan: StrengthsTable = StrengthsTable()
    output: DensitiesTable = DensitiesTable()

    @property
    def is_optical(self) -> bool:
        return not self.output.atom_forces

    @property
    def has_pulse(self) -> bool:
        return self.pulse is not None

    @property
    def gives_forces(self) -> bool:  # type: ignore[override]
        return self.is_linear


def _idle(settings: Settings, method: str) -> list[str]:
    idle = ["pulse.energy"] * bool(settings.spectrum.energies)
    idle += ["output" if settings.metal_key and method == "response" else "spectrum.max_solves"]
    if method != "response":
        idle += ["propagation.duration"] * (method == "pulses")
        shown = ("output.snapshots", "output.energies", "output.energy_interval")
        return [*idle, *(shown if settings.output.atom_forces else ["output"]), *RESPONSE_KEYS]
    idle += ["spectrum.damping"] * bool(settings.pulse)
    return [*idle, "propagation", "output.snapshots", "output.energy_interval"]


def plan(settings: Settings, context: Context) -> Plan:
    spectrum, pulse = settings.spectrum, settings.pulse
    if (method := settings.method) == "kick" and (key := settings.metal_key):
        raise InputError(f'{key}: it needs spectrum.method = "response" or "pulses"')
    if method == "response" and pulse and (key := settings.metal_key):
        raise InputError(
            f"{key}: linear response beside it needs continuous light; remove [pulse], or use "
            'spectrum.method = "pulses"'
        )
    if settings.output.atom_forces and (key := settings.metal_key):
        raise InputError(f"output.atom_forces: it excludes [{key}]; remove one of them")
    if method != "pulses":
        if settings.output.atom_forces:
            raise InputError(
                "output.atom_forces: they are of second order in the light, which kicks and linear "
                'response are not; use spectrum.method = "pulses"'
            )
        refuse_retardation(settings.source, "spectrum.method", 'use "pulses"')
        refuse_own_pulses(settings.source, 'use spectrum.method = "pulses"')
    energies = spectrum.energies or [(pulse and pulse.energy) or 0.0]
    if method == "response":
        refuse_beyond_response(energies + (settings.output.energies or []), settings.absorber)
    # The slowest light swings freed electrons furthest.
    beams = beams_before_the_grid(
        settings.source, pulse, min(energies), max(settings.scan.strengths)
    )
    planner = GridPlanner(
        settings, context, _idle(settings, method), beams=beams if method == "pulses" else ()
    )
    notes, phase = planner.notes, pulse.phase if pulse else 0
    if pulse or method != "response":
        pulse = required_pulse(pulse, notes, ', or method = "response" for continuous light')
    table = settings.scan
    if table.gap:
        system = Shape.of(planner.setup.model)
        at_gaps = find_places(settings, system, planner.outline).positions / ANGSTROM
        table = table.model_copy(update={"positions": [*map(tuple, at_gaps.round(10).tolist())]})
    points = make_points(spectrum, table, pulse, method, notes)
    frequencies = np.unique([point.energy for point in points]) * EV
    scanning = metal = None
    if settings.metal_key and method == "pulses":
        own = [source.energy * EV for source in settings.source if source.energy]
        metal = MetalPlanner(planner, settings, np.union1d(frequencies, own), phase)
        light = metal.light
    elif settings.metal_key:
        scanning, light, _ = plan_scan(planner, settings, frequencies, phase)
    else:
        light = place_light(planner, settings, frequencies, phase)[1]
    notes.settle("spectrum.method", method)
    home = settings.tip.position if settings.tip else None
    moved = {point.position: point.position or home for point in points}
    hint = USE_AN_ABSORBER if method == "response" else ADD_AN_ABSORBER
    scan = Scan(
        points,
        {place: light.sources(position=at) for place, at in moved.items()},
        WidthProbe({place: light.without_width(at) for place, at in moved.items()}),
        saved_table(spectrum.absorption, "spectrum.absorption", "absorption", context),
        absorbs=bool(planner.absorber),
        hint=ENLARGE_THE_BOX if scanning else hint,
    )
    scan.probe.refuse_within(Shape.of(planner.setup.model))
    planner.foresee_ionisation(frequencies[-1])
    if not scanning:
        everywhere = [source for sources in scan.sources.values() for source in sources]
        instead = "bring it nearer" if metal else "" if method == "pulses" else 'use "pulses"'
        centre = planner.setup.model.system.centre
        check_retardation(everywhere, centre, frequencies[-1], notes, instead)
    if method == "pulses":
        whole = plan_pulses(planner, scan, light, settings.output.atom_forces, metal, home)
        return at_each_position(whole, planner, settings, beside_metal.SCANNED)
    if method == "kick":
        return plan_kicks(planner, scan, settings.propagation.duration)
    shape = pulse_shape(points[0].pulse) if points[0].pulse else continuous_light(spectrum, notes)
    if scanning:
        report = partial(beside_metal.report, scan, scanning)
        solver = make_map_solver(planner, scanning, spectrum, frequencies, shape, report)
        whole = planner.finish_map(solver, scan.probe.measure)
        return at_each_position(whole, planner, settings, beside_metal.SCANNED)
    accuracy = spectrum.tolerance, spectrum.max_iterations
    return plan_response(planner, scan, shape, *accuracy, settings.output.energies or [])
