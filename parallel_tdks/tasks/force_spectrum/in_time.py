"""A force spectrum by propagation: one pulse for each point, or one kick for each profile."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...drivers.files.records import Record
from ...drivers.grid_run import Report
from ...drivers.jobs import Job
from ...drivers.propagations import Propagations
from ...errors import InputError
from ...inputs.schema import SpectrumTable
from ...kohn_sham.observables import FORCE, by_profile
from ...kohn_sham.states import Levels
from ...light.pulses import Pulse
from ...light.strong_field import StrongField
from ...planning.grid.strong_light import StrongLight
from ...planning.groundwork import GridPlanner
from ...planning.scan.light import Lighting
from ...planning.work.long_steps import Asked
from ...planning.work.metal import MetalPlanner
from ...planning.work.stepping import count_steps
from ...real_time.metal_in_time import REACTION
from ...real_time.steppers import Stepping
from ...response.convergence import ConvergenceTarget
from ...response.line_shapes import Pulsed
from ...run.plan import Plan
from ...run.results import Result
from ...units import ANGSTROM, EV, FS
from ..atom_forces import mean_atom_forces, report_atom_forces, with_atom_forces
from .points import Position, Scan, place_name, under_pulse


def _pulse(scan: Scan) -> Pulse:
    assert scan.points[0].pulse
    return scan.points[0].pulse


def _finish(
    planner: GridPlanner, scan: Scan, jobs: list[Job], stepping: Stepping, report: Report
) -> Plan:
    target = ConvergenceTarget(Pulsed(_pulse(scan)), scan.frequencies(), SpectrumTable().tolerance)
    is_ruled_out = scan.absorbs or any(source.retarded for source in jobs[0].sources)
    is_ruled_out |= bool(jobs[0].forces_every or jobs[0].metal) or any(
        beam.pulse != _pulse(scan) for beam in jobs[0].beams
    )
    rival = None if is_ruled_out else (target, [scan.sources[at] for at, _ in scan.profiles()])
    return planner.finish(Propagations(jobs, stepping), report, scan.probe.measure, rival)


def plan_pulses(
    planner: GridPlanner,
    scan: Scan,
    light: Lighting,
    atom_forces: bool,
    metal: MetalPlanner | None,
    home: Position,
) -> Plan:
    """`home` is the position of a tip that the scan does not move."""
    notes, centre = planner.notes, planner.setup.model.system.centre
    lit = [light.beams(p.pulse, p.strength, p.position or home) for p in scan.points if p.pulse]
    felt = [*map(metal.enhanced, lit)] if metal else lit
    lights = [StrongLight.of(beams, centre, -planner.setup.binding) for beams in felt]
    planner.strong_light(felt[int(np.argmax([each.excursions.max() for each in lights]))])
    fields = [
        sum(np.linalg.norm(StrongField.of(b.sources, 1, centre).amplitudes) for b in beams)
        for beams in felt
    ]
    strongest = [
        source for beam in felt[int(np.argmax(np.array(fields)))] for source in beam.sources
    ]
    pulses = [*{beam.pulse for beams in lit for beam in beams}]
    stepping = planner.stepping(Asked(strongest, pulses))
    steps = count_steps(max(pulse.end for pulse in pulses), stepping, "pulse.duration")
    notes.physics |= {f"pulse.{k}": v for k, v in notes.resolved["pulse"].items() if k != "energy"}
    jobs = []
    for point, beams, strong in zip(scan.points, lit, lights, strict=True):
        job = Job(point.name, steps, beams, extendable=False, ionises=bool(strong.fields))
        if metal:
            position = np.multiply(point.position, ANGSTROM) if point.position else metal.nearest
            job = replace(job, metal=metal.at(position, [beam.pulse for beam in beams]))
        jobs.append(job)
    if metal:
        metal.finish(any(job.ionises for job in jobs))
    jobs = with_atom_forces(jobs, stepping.time_step, planner) if atom_forces else jobs
    return _finish(planner, scan, jobs, stepping, partial(_report_pulses, scan, jobs))


def _report_pulses(
    scan: Scan, jobs: list[Job], result: Result, levels: Levels, records: dict[int, Record]
) -> None:
    records = {n: r for n, r in records.items() if r.steps == jobs[n].steps}
    count = len(scan.points)
    means = {scan.points[n]: jobs[n].series(r)[1] for n, r in records.items() if n < count}
    scan.tabulate(means, levels, result)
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


def plan_kicks(planner: GridPlanner, scan: Scan, duration_fs: float | None) -> Plan:
    stepping = planner.stepping(
        Asked(pulses=[replace(_pulse(scan), frequency=scan.frequencies().max())])
    )
    steps = count_steps(_pulse(scan).duration, stepping, "pulse.duration")
    if duration_fs:
        if (longer := count_steps(duration_fs * FS, stepping, "propagation.duration")) < steps:
            raise InputError(
                "propagation.duration: the response must last as long as the pulse; lengthen it"
            )
        steps = longer
    jobs = [
        Job(f"kick_{b + 1}{place_name(at)}", steps, kicked=scan.sources[at], kicked_profile=b)
        for at, b in scan.profiles()
    ]
    return _finish(planner, scan, jobs, stepping, partial(_report_kicks, scan, steps))


def _report_kicks(
    scan: Scan, steps: int, result: Result, levels: Levels, records: dict[int, Record]
) -> None:
    found = {}
    for position, numbers in scan.by_position(
        {n: r for n, r in records.items() if r.steps == steps}
    ).items():
        kicks = [records[number] for number in numbers]
        response = np.array([by_profile(kick.rows) / kick.kick for kick in kicks])
        depth = sum(kick.deepest_potential for kick in kicks)
        for point in (point for point in scan.points if point.position == position):
            found[point] = under_pulse(point, scan.phases, response, kicks[0].time_step, depth)
    scan.tabulate_linear(found, levels, result)
