"""The task `force-spectrum`: the mean force against frequency, source strength and position."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..kohn_sham.ground_state import Levels
from ..kohn_sham.observables import COUPLING, FORCE, TORQUE, by_profile
from ..light.profiles import carrier_phases
from ..light.pulses import Pulse
from ..response.force import convolve_response, instantaneous, time_average
from ..run.plan import Context, Notes, Plan, saved_table
from ..run.results import Result, Table, columns
from ..units import ANGSTROM, ATTONEWTON, FS
from .files.records import Record
from .pulse import driven_series
from .setup.light import (
    Lighting,
    make_pulse,
    photon_energies,
)
from .setup.resources import count_steps
from .setup.schema import GridSettings, ScanTable, SpectrumTable
from .stages.evolution import Job
from .stages.grid_run import GridPlanner
from .stages.limits import WidthProbe, warn_of_ionisation, warn_of_retardation

Settings = GridSettings

MAX_POINTS = 100_000
_UNUSED = ("pulse.energy", "harmonics", "output", "spectrum.axes", "spectrum.broadening")
_NONLINEAR = 0.02

Position = tuple[float, float, float] | None  # of the first dipole, where the scan moves it


@dataclass(frozen=True)
class Point:
    energy: float
    strength: float
    position: Position
    pulse: Pulse

    @property
    def place(self) -> str:
        return "_at_" + "_".join(f"{x:.12g}" for x in self.position) if self.position else ""

    @property
    def name(self) -> str:
        strength = "" if self.strength == 1 else f"_times_{self.strength:.12g}"
        return f"{self.energy:.12g}eV{strength}{self.place}"


Tabulate = Callable[[dict[Point, Array], Levels, Result], None]


def _points(spectrum: SpectrumTable, scan: ScanTable, light: Lighting, notes: Notes) -> list[Point]:
    table = light.pulse
    energies = photon_energies(spectrum.energies, table)
    if scan.positions and not light.dipoles:
        raise InputError("scan.positions: there is no dipole source to move; remove this key")
    positions: list[Position] = [*(scan.positions or [])] or [None]
    if len(positions) * len(scan.strengths) * len(energies) > MAX_POINTS:
        raise InputError(f"scan: more than {MAX_POINTS} points; split it into several runs")
    points = [
        Point(energy, strength, position, make_pulse(table, energy))
        for position, strength, energy in product(positions, scan.strengths, energies)
    ]
    if len({point.name for point in points}) < len(points):
        raise InputError("spectrum.energies or [scan]: a value is given twice; remove one")
    notes.fill("spectrum.energies", energies)
    notes.show(
        "spectrum", f"{len(points)} points by {spectrum.method}, pulses of {table.duration:g} fs"
    )
    return points


def plan(settings: GridSettings, context: Context) -> Plan:
    by_kick = settings.spectrum.method == "kick"
    unused = [key for key in _UNUSED if key != "pulse.energy" or settings.spectrum.energies]
    planner = GridPlanner(
        settings, context, unused if by_kick else [*unused, "propagation.duration"]
    )
    notes, spacing = planner.notes, planner.setup.model.box.spacing
    light = Lighting(settings.pulse, settings.source, spacing, notes)
    points = _points(settings.spectrum, settings.scan, light, notes)
    absorption = saved_table(
        settings.spectrum.absorption, "spectrum.absorption", "absorption", context
    )
    notes.settle("spectrum.method", settings.spectrum.method)
    strongest = [] if by_kick else light.sources(max(settings.scan.strengths))
    highest = max(point.pulse.frequency for point in points)
    stepping = planner.stepping(strongest, highest)
    steps = count_steps(points[0].pulse.duration, stepping, "pulse.duration")

    places = list(dict.fromkeys(point.position for point in points))
    everywhere = [s for place in places for s in light.sources(position=place)]
    mend = 'set its retarded = true, with method = "pulses"'
    warn_of_retardation(everywhere, planner.setup.model.system.centre, highest, notes, mend)
    probe = WidthProbe({place: light.without_width(place) for place in places})
    tabulate = partial(_tabulate, absorption, probe, stepping.absorber is not None)
    if not by_kick:
        notes.physics |= {
            f"pulse.{k}": v for k, v in notes.resolved["pulse"].items() if k != "energy"
        }
        jobs = [
            Job(p.name, light.sources(p.strength, p.position), steps, p.pulse, extendable=False)
            for p in points
        ]
        return planner.finish(
            stepping, jobs, partial(_report_pulses, points, jobs, tabulate), probe.measure
        )

    if any(getattr(source, "retarded", False) for source in settings.source):
        raise InputError(
            'spectrum.method: a retarded field changes shape with frequency; use "pulses"'
        )
    if duration := settings.propagation.duration:
        if (longer := count_steps(duration * FS, stepping, "propagation.duration")) < steps:
            raise InputError(
                "propagation.duration: the response must last as long as the pulse; lengthen it"
            )
        steps = longer
    jobs, kicks_of = [], {}
    for point in {point.position: point for point in points}.values():
        sources = light.sources(position=point.position)
        profiles = range(len(carrier_phases(sources)))
        kicks_of[point.position] = [len(jobs) + profile for profile in profiles]
        jobs += [
            Job(f"kick_{b + 1}{point.place}", sources, steps, kicked_profile=b) for b in profiles
        ]
    phases = carrier_phases(jobs[0].sources)
    return planner.finish(
        stepping,
        jobs,
        partial(_report_kicks, points, kicks_of, phases, steps, tabulate),
        probe.measure,
    )


def _report_pulses(
    points: list[Point],
    jobs: list[Job],
    tabulate: Tabulate,
    result: Result,
    levels: Levels,
    records: dict[int, Record],
) -> None:
    means = {
        points[index]: driven_series(jobs[index], points[index].pulse, record)[1]
        for index, record in records.items()
        if record.steps == jobs[index].steps
    }
    tabulate(means, levels, result)


def _report_kicks(
    points: list[Point],
    kicks_of: dict[Position, list[int]],
    phases: list[float],
    steps: int,
    tabulate: Tabulate,
    result: Result,
    levels: Levels,
    records: dict[int, Record],
) -> None:
    means, nonlinearity = {}, {}
    for position, indices in kicks_of.items():
        kicks = [
            records[index]
            for index in indices
            if index in records and records[index].steps == steps
        ]
        if len(kicks) < len(indices):
            continue
        response, time_step = (
            np.array([by_profile(k.rows) / k.kick for k in kicks]),
            kicks[0].time_step,
        )
        depth = sum(kick.deepest_potential for kick in kicks)
        for point in (point for point in points if point.position == position):
            signals = point.strength * point.pulse.signals(np.arange(steps + 1) * time_step, phases)
            overlaps = convolve_response(response, signals, time_step)
            means[point] = time_average(
                instantaneous(signals, overlaps), time_step, point.pulse.duration
            )
            coupling = point.strength * np.abs(overlaps[..., COUPLING]).sum(axis=1).max()
            nonlinearity[point] = _nonlinearity(point, coupling, point.strength * depth, levels)
    tabulate(means, levels, result)
    if means:
        result.tables["force_spectrum"]["nonlinearity"] = np.array([*nonlinearity.values()])
        worst = max(nonlinearity, key=lambda point: nonlinearity[point])
        result.summary["nonlinearity"] = nonlinearity[worst]
        if nonlinearity[worst] > _NONLINEAR:
            result.warn(
                f"the source may be too strong for linear response: the nonlinearity reaches "
                f"{nonlinearity[worst]:.2g} at {worst.name}, against {_NONLINEAR}; check with "
                'method = "pulses"'
            )


def _nonlinearity(point: Point, coupling: float, depth: float, levels: Levels) -> float:
    """The larger of two small parameters: the electrons that are excited, really or virtually,
    and the light's potential, which reaches the threshold at half the binding energy."""
    gap = max(levels.lowest_empty - levels.energies[-1], point.pulse.frequency)
    return float(max(coupling / (2 * gap), _NONLINEAR * (2 * depth / levels.energies[-1]) ** 2))


def _tabulate(
    absorption: Table | None,
    probe: WidthProbe,
    absorbs: bool,
    means: dict[Point, Array],
    levels: Levels,
    result: Result,
) -> None:
    if not means:
        return
    probe.warn(result, [(p.position, p.strength, p.pulse, own) for p, own in means.items()])
    if not absorbs:
        warn_of_ionisation(result, levels, "photons", [point.energy for point in means])
    values = np.array([*means.values()])
    force, torque = values[:, FORCE] / ATTONEWTON, values[:, TORQUE] / ATTONEWTON / ANGSTROM
    energies, strengths = [p.energy for p in means], [p.strength for p in means]
    positions = [list(p.position) for p in means if p.position]
    result.tables["force_spectrum"] = {
        "energy_eV": np.array(energies),
        "strength": np.array(strengths),
        **(columns("source_{}_A", np.array(positions)) if positions else {}),
        **columns("force_{}_aN", force),
        **columns("torque_{}_aN_A", torque),
    }
    result.summary |= {
        "energies_eV": energies,
        "mean_force_aN": force.tolist(),
        "strengths": strengths,
    }
    if positions:
        result.summary["positions_A"] = positions
    if absorption:
        result.tables["absorption"] = absorption
