"""A force spectrum by propagation: one pulse for each point, or one kick for each profile."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.grid_run import Report
from ...drivers.jobs import Job
from ...drivers.propagations import Propagations
from ...errors import InputError
from ...inputs.schema import PropagationTable, SpectrumTable
from ...kohn_sham.observables import FORCE, by_profile
from ...kohn_sham.states import Levels
from ...kohn_sham.systems import Model
from ...light.profiles import Beam
from ...light.pulses import Pulse
from ...light.sources import Source
from ...light.strong_field import StrongField
from ...planning.grid.strong_light import StrongLight
from ...planning.groundwork import Groundwork
from ...planning.work import plan_propagations
from ...planning.work.ionisation import strong_light
from ...planning.work.long_steps import Asked
from ...planning.work.metal_in_time import MetalInLight, plan_metal
from ...planning.work.stepping import choose_stepping, count_steps
from ...real_time.metal_in_time import REACTION
from ...real_time.record import Record
from ...response.convergence import ConvergenceTarget
from ...response.line_shapes import Pulsed
from ...run.plan import Chosen, Plan
from ...run.results import Result
from ...units import ANGSTROM, EV, FS
from ..atom_forces import mean_atom_forces, report_atom_forces, with_atom_forces
from .points import Spectrum, place_name, under_pulse


def _pulse(spectrum: Spectrum) -> Pulse:
    assert spectrum.points[0].pulse
    return spectrum.points[0].pulse


def _finish(groundwork: Groundwork, spectrum: Spectrum, work: Propagations, report: Report) -> Plan:
    first, pulse, rival = work.jobs[0], _pulse(spectrum), None
    is_retarded = any(source.retarded for source in first.sources)
    has_own_pulses = any(beam.pulse != pulse for beam in first.beams)
    if not (spectrum.absorbs or is_retarded or has_own_pulses or first.forces_every or first.metal):
        target = ConvergenceTarget(Pulsed(pulse), spectrum.frequencies(), SpectrumTable().tolerance)
        rival = target, [spectrum.sources[at] for at, _ in spectrum.profiles()]
    return plan_propagations(groundwork, work, report, spectrum.probe.measure, rival)


def _strongest(felt: list[list[Beam]], centre: Array) -> list[Source]:
    fields = [
        sum(np.linalg.norm(StrongField.of(beam.sources, 1, centre).amplitudes) for beam in beams)
        for beams in felt
    ]
    return [source for beam in felt[int(np.argmax(np.array(fields)))] for source in beam.sources]


def _beside_metal(
    jobs: list[Job], spectrum: Spectrum, metal: MetalInLight, model: Model
) -> Chosen[list[Job]]:
    places = [
        np.multiply(point.position, ANGSTROM) if point.position else metal.nearest
        for point in spectrum.points
    ]
    pulses = ([beam.pulse for beam in job.beams] for job in jobs)
    fitted = metal.fitted([*zip(places, pulses, strict=True)])
    placed = [replace(job, metal=each) for job, each in zip(jobs, fitted.value, strict=True)]
    contact = metal.check_contact(model, any(job.ionises for job in jobs))
    return Chosen(placed).after(metal, fitted, contact)


def plan_pulses(
    groundwork: Groundwork, spectrum: Spectrum, table: PropagationTable, atom_forces: bool
) -> Plan:
    setup, scan, metal = groundwork.setup, groundwork.scan, plan_metal(groundwork)
    home = None if scan.junction.home_A is None else tuple(scan.junction.home_A)
    lit = [
        scan.light.beams(point.pulse, point.strength, point.position or home)
        for point in spectrum.points
        if point.pulse
    ]
    felt = [*map(metal.enhanced, lit)] if metal else lit
    lights = [StrongLight.of(beams, scan.shape.centre, -setup.binding) for beams in felt]
    widest = strong_light(groundwork, felt[int(np.argmax([s.excursions.max() for s in lights]))])
    pulses = [*{beam.pulse for beams in lit for beam in beams}]
    stepping = choose_stepping(
        table, groundwork, Asked(_strongest(felt, scan.shape.centre), pulses)
    )
    steps = count_steps(max(pulse.end for pulse in pulses), stepping.value, "pulse.duration")
    jobs = Chosen(
        [
            Job(point.name, steps, beams, extendable=False, ionises=bool(strong.fields))
            for point, beams, strong in zip(spectrum.points, lit, lights, strict=True)
        ]
    )
    if metal:
        jobs = _beside_metal(jobs.value, spectrum, metal, setup.model)
    if atom_forces:
        jobs = with_atom_forces(jobs.value, stepping.value.time_step, setup).after(jobs)
    work, report = (
        Propagations(jobs.value, stepping.value),
        partial(_report_pulses, spectrum, jobs.value),
    )
    return _finish(groundwork, spectrum, work, report).after(widest, stepping, jobs)


def _report_pulses(
    spectrum: Spectrum, jobs: list[Job], result: Result, levels: Levels, records: dict[int, Record]
) -> None:
    records = {n: r for n, r in records.items() if r.steps == jobs[n].steps}
    count = len(spectrum.points)
    means = {spectrum.points[n]: jobs[n].series(r)[1] for n, r in records.items() if n < count}
    spectrum.tabulate(means, levels, result)
    if means and jobs[0].metal:
        works = [
            (jobs[n].work(r), -jobs[n].work(r, slice(REACTION, None))) for n, r in records.items()
        ]
        for name, values in zip(
            ("absorbed_energy_eV", "metal_energy_eV"), np.transpose(works) / EV, strict=True
        ):
            result.tables["force_spectrum"][name], result.summary[name] = values, values.tolist()
    if means and all(n + count in records for n in records if n < count):
        forces = [
            mean_atom_forces(jobs[n], [records[n], records[n + count]])
            for n in records
            if n < count
        ]
        table = result.tables["force_spectrum"]
        points = {name: table[name] for name in table if not name.startswith(("force", "torque"))}
        report_atom_forces(result, np.array(forces), np.array([*means.values()])[:, FORCE], points)


def plan_kicks(groundwork: Groundwork, spectrum: Spectrum, table: PropagationTable) -> Plan:
    fastest = replace(_pulse(spectrum), frequency=spectrum.frequencies().max())
    stepping = choose_stepping(table, groundwork, Asked(pulses=[fastest]))
    steps = count_steps(fastest.duration, stepping.value, "pulse.duration")
    if table.duration:
        longer = count_steps(table.duration * FS, stepping.value, "propagation.duration")
        if longer < steps:
            raise InputError(
                "propagation.duration: the response must last as long as the pulse; lengthen it"
            )
        steps = longer
    jobs = [
        Job(f"kick_{b + 1}{place_name(at)}", steps, kicked=spectrum.sources[at], kicked_profile=b)
        for at, b in spectrum.profiles()
    ]
    work, report = Propagations(jobs, stepping.value), partial(_report_kicks, spectrum, steps)
    return _finish(groundwork, spectrum, work, report).after(stepping)


def _report_kicks(
    spectrum: Spectrum, steps: int, result: Result, levels: Levels, records: dict[int, Record]
) -> None:
    found = {}
    for position, numbers in spectrum.by_position(
        {n: r for n, r in records.items() if r.steps == steps}
    ).items():
        kicks = [records[number] for number in numbers]
        response = np.array([by_profile(kick.rows) / kick.kick for kick in kicks])
        depth = sum(kick.deepest_potential for kick in kicks)
        for point in (point for point in spectrum.points if point.position == position):
            found[point] = under_pulse(point, spectrum.phases, response, kicks[0].time_step, depth)
    spectrum.tabulate_linear(found, levels, result)
