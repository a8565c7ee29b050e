"""The task `pulse`: force, torque, moments and harmonics under one pulse, or over a scan of
delays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...drivers.geometry import free_coordinates, moving_planner
from ...drivers.jobs import Job
from ...drivers.propagations import Propagations
from ...errors import InputError
from ...inputs.light_schema import PulseTable
from ...inputs.schema import OutputTable, PositionsTable, ScanSettings, TimedSettings
from ...light.profiles import Beam, beam_signals
from ...planning.grid.strong_light import StrongLight
from ...planning.groundwork import GridPlanner
from ...planning.scan.light import (
    as_strong_in,
    beams_before_the_grid,
    deepest_potential,
    make_pulse,
    required_pulse,
)
from ...planning.scan.places import Shape
from ...planning.work.long_steps import Asked, highest_harmonic
from ...planning.work.metal import MetalPlanner
from ...planning.work.moving_ions import IonsTable, plan_ions
from ...planning.work.stepping import count_steps
from ...real_time.cayley import Cayley
from ...real_time.reduced_metal import Metal
from ...real_time.steppers import Stepping
from ...reports.limits import WidthProbe, check_retardation
from ...run.plan import Context, Plan
from ...units import ANGSTROM, EV, FS
from ..atom_forces import with_atom_forces
from .delays import DelaysTable, name_of, report_delays
from .harmonics import Harmonics, HarmonicsTable
from .report import PulseReport


class Settings(TimedSettings, ScanSettings):
    pulse: PulseTable | None = None
    harmonics: HarmonicsTable = HarmonicsTable()
    output: OutputTable = OutputTable()
    scan: DelaysTable = DelaysTable()
    ions: IonsTable = IonsTable()

    @property
    def is_optical(self) -> bool:
        return not (self.output.atom_forces or self.ions.move)

    @property
    def is_dark(self) -> bool:
        return self.ions.move and not self.source

    @property
    def photons(self) -> list[float]:
        """Each is zero if it is missing."""
        return [source.energy or (self.pulse and self.pulse.energy) or 0 for source in self.source]

    @property
    def highest_photon(self) -> float:
        """It has the pulse's bandwidth, and the harmonics that are asked for."""
        timings = [timing for timing in (self.pulse, *self.source) if timing]
        shortest = min(
            (timing.fwhm or (timing.duration or math.inf) / 3 for timing in timings),
            default=math.inf,
        )
        top = max(self.photons, default=math.inf) * (self.harmonics.max_order or 1)
        return top + 2 / (shortest * FS) / EV

    @property
    def placed(self) -> ScanSettings:
        if len((gap := self.scan.gap if self.tip else None) or ()) > 1:
            raise InputError("scan.gap: a pulse has the tip at one place; give one gap")
        return ScanSettings.model_construct(
            tip=self.tip, substrate=self.substrate, source=self.source, scan=PositionsTable(gap=gap)
        )

    @property
    def idle(self) -> list[str]:
        idle = ["scan.positions", *["scan.gap"] * (not self.tip)]
        idle += ["output.snapshots"] if self.scan.delays else ["scan.source"]
        idle += ["ions.temperature", "ions.fixed", "ions.seed"] * (not self.ions.move)
        return idle + ["pulse", "harmonics"] * self.is_dark


class _Light:
    """It holds the beams of each job, the metal beside them, and what they ask of the step."""

    def __init__(self, settings: Settings, planner: GridPlanner) -> None:
        notes, self._settings, self._planner = planner.notes, settings, planner
        self.of_jobs: dict[str, list[Beam]] = {"pulse": []}
        self.asked, self.strong, self.probe = Asked(), StrongLight([], 0), WidthProbe({})
        self._frequency = 0.0
        self.metal: Metal | None = None
        if not settings.is_dark:
            self._add_beams(required_pulse(settings.pulse, notes))
        elif settings.metal_key or settings.scan.delays:
            raise InputError(
                f"{settings.metal_key or 'scan.delays'}: it needs a [[source]]; add one"
            )

    def _add_beams(self, table: PulseTable) -> None:
        settings, planner, notes = self._settings, self._planner, self._planner.notes
        if not all(photons := settings.photons):
            raise InputError("pulse.energy: is missing; add the photon energy")
        frequencies, position, metal = np.unique(photons) * EV, None, None
        if settings.metal_key:
            metal = MetalPlanner(planner, settings.placed, frequencies, table.phase)
            light, position = (
                metal.light,
                (metal.nearest / ANGSTROM).tolist() if settings.tip else None,
            )
        else:
            light = planner.lighting(settings.source, table.phase)
        pulse = make_pulse(table, energy := table.energy or photons[0])
        light.warn_of_other_energies(np.array([pulse.frequency]), notes)
        notes.physics |= {f"pulse.{key}": value for key, value in table}
        notes.show("pulse", f"{energy:.6g} eV, {table.duration:g} fs, {table.shape}")
        self.of_jobs = {"pulse": (beams := light.beams(pulse, 1, position))}
        if delays := settings.scan.delays:
            scanned = settings.scan.scanned(settings.source, notes)
            self.of_jobs = {
                name_of(d): light.beams(pulse, 1, position, {scanned: d * FS}) for d in delays
            }
        for beam in beams:
            instead, centre = "bring it nearer" if metal else "", planner.setup.model.system.centre
            check_retardation(beam.sources, centre, beam.pulse.frequency, notes, instead)
        pulses, felt = [beam.pulse for beam in beams], metal.enhanced(beams) if metal else beams
        self.strong, sources = (
            planner.strong_light(felt),
            [s for beam in felt for s in beam.sources],
        )
        depth = deepest_potential(sources, planner.setup.model.box)
        self.asked = Asked(
            [as_strong_in(planner.setup.model.box, source) for source in sources],
            pulses,
            harmonics=settings.harmonics.highest_energy(self.strong, pulse.frequency, depth),
        )
        self._frequency, self.probe = (
            pulse.frequency,
            WidthProbe({None: light.without_width(position)}).refuse_within(
                Shape.of(planner.setup.model)
            ),
        )
        if metal:
            notes.physics["the metal's position"] = metal.nearest.tolist()
            self.metal = metal.at(metal.nearest, pulses)
            metal.finish(bool(self.strong.fields))

    def harmonics(self, stepping: Stepping) -> Harmonics | None:
        if not self._frequency:
            return None
        table, held = self._settings.harmonics, math.inf
        self._planner.notes.fill(
            "harmonics.max_order", order := table.orders(self.strong, self._frequency)
        )
        if isinstance(stepping.propagator, Cayley):
            held = highest_harmonic(stepping.time_step, self.asked.duration)
        if held < order * self._frequency:
            text = f"this step holds them to order {max(int(held / self._frequency), 1)}"
            self._planner.notes.show("harmonics", f"{text}; harmonics.max_order asks for more")
        return Harmonics(self._frequency, table.window, order, self.strong, held)


def _count_steps(
    settings: Settings, beams: Sequence[Beam], stepping: Stepping, planner: GridPlanner
) -> int:
    notes, end = planner.notes, max((beam.pulse.end for beam in beams), default=0.0)
    for beam in beams:
        count_steps(beam.pulse.duration, stepping, "pulse.duration")
    if not (duration := settings.propagation.duration or end / FS):
        raise InputError("propagation.duration: is missing; without a [[source]] the ions need it")
    if not settings.scan.delays:
        notes.fill("propagation.duration", duration)
    text = "propagation.duration ends before the pulse; means are over that time alone"
    if duration * FS < end * (1 - 1e-9) and text not in notes.warnings:
        notes.warnings.append(text)
    return count_steps(duration * FS, stepping, "propagation.duration")


def _with_snapshots(job: Job, output: OutputTable, time_step: float, planner: GridPlanner) -> Job:
    snapshots = [round(time * FS / time_step) for time in output.snapshots or ()]
    if output.snapshots is None and job.beams:
        signals = beam_signals(job.beams, np.arange(job.steps + 1) * time_step)
        snapshots = [int(np.argmax(np.abs(signals[:, 0]).round(9)))]
    if max(snapshots, default=0) > job.steps:
        raise InputError(
            f"output.snapshots: the run ends at {job.steps * time_step / FS:.6g} fs; give "
            "times up to that"
        )
    planner.notes.fill("output.snapshots", [step * time_step / FS for step in snapshots])
    return replace(job, snapshots=tuple(snapshots))


def plan(settings: Settings, context: Context) -> Plan:
    others = {
        "[ions]": settings.ions.move,
        "scan.delays": settings.scan.delays,
        f"[{settings.metal_key}]": settings.metal_key,
    }
    if settings.output.atom_forces and (other := next(filter(others.get, others), "")):
        raise InputError(f"output.atom_forces: it excludes {other}; remove one of them")
    beams = beams_before_the_grid(
        settings.source, settings.pulse, settings.pulse.energy if settings.pulse else None
    )
    make_planner = moving_planner if settings.ions.move else GridPlanner
    planner = make_planner(settings, context, settings.idle, beams=beams)
    light = _Light(settings, planner)
    stepping, ions, interval = (
        planner.stepping(replace(light.asked, moves_ions=settings.ions.move)),
        None,
        1,
    )
    time_step = stepping.time_step
    if settings.ions.move:
        free = free_coordinates("ions.fixed", settings.ions.fixed, planner)
        ions = plan_ions(
            settings.ions, planner.setup, free, time_step, light.asked.frequency, planner.notes
        )
        interval = ions.interval
    energy_every = interval * max(
        1, round(settings.output.energy_interval * FS / time_step / interval)
    )
    jobs = [
        Job(
            name,
            interval * math.ceil(_count_steps(settings, beams, stepping, planner) / interval),
            beams,
            energy_every=energy_every,
            extendable=not settings.scan.delays,
            ionises=bool(light.strong.fields),
            ions=ions,
            metal=light.metal,
        )
        for name, beams in light.of_jobs.items()
    ]
    if not settings.scan.delays:
        jobs = [_with_snapshots(jobs[0], settings.output, time_step, planner)]
    single = PulseReport(
        jobs, light.harmonics(stepping), bool(stepping.absorber), light.probe, planner.setup
    )
    report = (
        partial(report_delays, settings.scan.delays, single) if settings.scan.delays else single
    )
    if settings.output.atom_forces:
        jobs = with_atom_forces(jobs, time_step, planner)
    return planner.finish(Propagations(jobs, stepping), report, light.probe.measure)
