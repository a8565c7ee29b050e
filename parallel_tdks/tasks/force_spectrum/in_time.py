"""A force spectrum by propagation: one pulse for each point, or one kick for each profile."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...drivers.evolution import Job
from ...drivers.files.records import Record
from ...drivers.grid_run import Report
from ...drivers.planner import GridPlanner
from ...drivers.propagations import Propagations
from ...errors import InputError
from ...inputs.light import Lighting
from ...inputs.schema import SpectrumTable
from ...inputs.stepping import count_steps
from ...inputs.strong_light import StrongLight
from ...kohn_sham.observables import FORCE, by_profile
from ...kohn_sham.propagation import Stepping
from ...kohn_sham.states import Levels
from ...light.pulses import Pulse
from ...response.convergence import ConvergenceTarget
from ...response.line_shapes import Pulsed
from ...run.plan import Plan
from ...run.results import Result
from ...units import FS
from ..atom_forces import mean_atom_forces, report_atom_forces, with_atom_forces
from ..pulse import driven_series
from .points import Scan, place_name, under_pulse


def _pulse(scan: Scan) -> Pulse:
    assert scan.points[0].pulse
    return scan.points[0].pulse


def _finish(
    planner: GridPlanner, scan: Scan, jobs: list[Job], stepping: Stepping, report: Report
) -> Plan:
    target = ConvergenceTarget(Pulsed(_pulse(scan)), scan.frequencies(), SpectrumTable().tolerance)
    is_ruled_out = scan.absorbs or any(source.retarded for source in jobs[0].sources)
    is_ruled_out |= bool(jobs[0].forces_every) or any(
        beam.pulse != _pulse(scan) for beam in jobs[0].beams
    )
    rival = None if is_ruled_out else (target, [scan.sources[at] for at, _ in scan.profiles()])
    return planner.finish(Propagations(jobs, stepping), report, scan.probe.measure, rival)


def plan_pulses(planner: GridPlanner, scan: Scan, light: Lighting, atom_forces: bool) -> Plan:
    strongest, notes = light.sources(max(point.strength for point in scan.points)), planner.notes
    pulses = [beam.pulse for beam in light.beams(_pulse(scan))]
    highest = max(scan.frequencies().max(), *(pulse.frequency for pulse in pulses))
    stepping = planner.stepping(strongest, highest)
    steps = count_steps(max(pulse.end for pulse in pulses), stepping, "pulse.duration")
    notes.physics |= {f"pulse.{k}": v for k, v in notes.resolved["pulse"].items() if k != "energy"}
    jobs = [
        Job(p.name, steps, light.beams(p.pulse, p.strength, p.position), extendable=False)
        for p in scan.points
        if p.pulse
    ]
    centre, level = planner.setup.model.system.centre, -planner.setup.binding
    lights = [StrongLight.of(job.beams, centre, level) for job in jobs]
    planner.strong_light(jobs[int(np.argmax([beam.excursions.max() for beam in lights]))].beams)
    jobs = [replace(job, ionises=bool(beam.fields)) for job, beam in zip(jobs, lights, strict=True)]
    jobs = with_atom_forces(jobs, stepping.time_step, planner) if atom_forces else jobs
    return _finish(planner, scan, jobs, stepping, partial(_report_pulses, scan, jobs))


def _report_pulses(
    scan: Scan, jobs: list[Job], result: Result, levels: Levels, records: dict[int, Record]
) -> None:
    records = {n: r for n, r in records.items() if r.steps == jobs[n].steps}
    count = len(scan.points)
    means = {scan.points[n]: driven_series(jobs[n], r)[1] for n, r in records.items() if n < count}
    scan.tabulate(means, levels, result)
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
    stepping = planner.stepping([], scan.frequencies().max())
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
