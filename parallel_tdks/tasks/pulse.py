"""The task `pulse`: force, torque, moments and harmonics under one pulse."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from ..aliases import Array
from ..drivers.evolution import Job
from ..drivers.files.records import Record
from ..drivers.limits import WidthProbe, warn_of_ionisation, warn_of_retardation
from ..drivers.planner import GridPlanner
from ..drivers.propagations import Propagations
from ..errors import InputError
from ..inputs.light import beams_before_the_grid, make_pulse, required_pulse
from ..inputs.light_schema import PulseTable
from ..inputs.schema import MOST_ORDERS, OutputTable, Sources, TimedSettings
from ..inputs.stepping import count_steps
from ..inputs.strong_light import StrongLight
from ..kohn_sham.observables import (
    CHARGE,
    COUPLING,
    DIPOLE,
    FORCE,
    QUADRUPOLE,
    QUADRUPOLE_NAMES,
    TORQUE,
    by_profile,
)
from ..kohn_sham.states import Levels
from ..light.profiles import beam_signals
from ..light.pulses import Pulse
from ..response.force import instantaneous, time_average, work
from ..response.harmonics import Window, acceleration_power
from ..run.plan import Context, Plan
from ..run.results import Result, columns
from ..run.validation import Count, Table, Word
from ..units import ANGSTROM, ATTONEWTON, EV, FS
from .atom_forces import mean_atom_forces, report_atom_forces, with_atom_forces

_POINTS_PER_ORDER, _LEAST_ORDERS = 50, 16


class HarmonicsTable(Table):
    window: Word[Window] = "hann"
    max_order: Annotated[Count, Field(le=MOST_ORDERS)] | None = None


class Settings(TimedSettings):
    refused = dict.fromkeys(
        ("tip", "substrate"),
        "it needs linear response, which the task pulse is not; use force-spectrum, force-map or "
        "absorption",
    )

    pulse: PulseTable | None = None
    source: Sources = []
    harmonics: HarmonicsTable = HarmonicsTable()
    output: OutputTable = OutputTable()

    @property
    def is_optical(self) -> bool:
        return not self.output.atom_forces


@dataclass(frozen=True)
class Harmonics:
    frequency: float  # of the first
    window: Window
    max_order: int
    light: StrongLight

    def report(self, moments: Array, time_step: float, levels: Levels, result: Result) -> None:
        """`moments` has the dipole and the quadrupole at each step, in e Å and e Å²."""
        orders = np.arange(self.max_order * _POINTS_PER_ORDER + 1) / _POINTS_PER_ORDER
        orders = orders[orders * self.frequency * time_step < np.pi]
        power = acceleration_power(
            moments, time_step / FS, orders * self.frequency * FS, self.window
        )
        result.tables["harmonics"] = {
            "order": orders,
            "energy_eV": orders * self.frequency / EV,
            **columns("dipole_{}_A2_per_fs2", power[:, :3]),
            **columns("quadrupole_{}_A4_per_fs2", power[:, 3:], QUADRUPOLE_NAMES),
        }
        cutoff = replace(self.light, binding=-levels.energies[-1]).cutoff / self.frequency
        if cutoff > self.max_order:
            result.warn(
                f"harmonics.max_order = {self.max_order} cuts the plateau, which ends near order "
                f"{cutoff:.0f}; raise it and --resume"
            )


def plan(settings: Settings, context: Context) -> Plan:
    beams = beams_before_the_grid(
        settings.source, settings.pulse, settings.pulse.energy if settings.pulse else None
    )
    planner = GridPlanner(settings, context, beams=beams)
    notes = planner.notes
    table = required_pulse(settings.pulse, notes)
    light = planner.lighting(settings.source, table.phase)
    photons = [source.energy for source in settings.source]
    if not (energy := table.energy or (all(photons) and photons[0])):
        raise InputError("pulse.energy: is missing; add the photon energy")
    beams = light.beams(pulse := make_pulse(table, energy))
    light.warn_of_other_energies(np.array([pulse.frequency]), notes)
    notes.physics |= {f"pulse.{key}": value for key, value in table}
    notes.show("pulse", f"{energy:.6g} eV, {table.duration:g} fs, {table.shape}")
    stepping = planner.stepping(light.sources(), max(beam.pulse.frequency for beam in beams))
    for beam in beams:
        count_steps(beam.pulse.duration, stepping, "pulse.duration")
    end = max(beam.pulse.end for beam in beams)
    duration = settings.propagation.duration or end / FS
    steps = count_steps(duration * FS, stepping, "propagation.duration")
    notes.fill("propagation.duration", duration)
    if duration * FS < end * (1 - 1e-9):
        notes.warnings.append(
            "propagation.duration ends before the pulse; means are over that time alone"
        )

    if settings.output.snapshots is None:
        signals = beam_signals(beams, np.arange(steps + 1) * stepping.time_step)
        snapshots = [int(np.argmax(np.abs(signals[:, 0]).round(9)))]
    else:
        snapshots = [round(time * FS / stepping.time_step) for time in settings.output.snapshots]
        if max(snapshots, default=0) > steps:
            raise InputError(
                f"output.snapshots: the run ends at {duration:g} fs; give times up to that"
            )
    notes.fill("output.snapshots", [step * stepping.time_step / FS for step in snapshots])
    energy_every = max(1, round(settings.output.energy_interval * FS / stepping.time_step))
    strong = planner.strong_light(beams)
    job = Job(
        "pulse",
        steps,
        beams,
        energy_every=energy_every,
        snapshots=tuple(snapshots),
        ionises=bool(strong.fields),
    )
    centre = planner.setup.model.system.centre
    for sources, frequency in job.groups:
        warn_of_retardation(sources, centre, frequency, notes, "set its retarded = true")
    probe = WidthProbe({None: light.without_width()})
    order = settings.harmonics.max_order
    if (
        not order
    ):  # a molecule binds its electrons more than its atoms do, and a plateau fades slowly
        top = 1.3 * (strong.cutoff + strong.binding) / pulse.frequency if strong.fields else 0
        notes.fill(
            "harmonics.max_order", order := int(np.clip(np.ceil(top), _LEAST_ORDERS, MOST_ORDERS))
        )
    harmonics = Harmonics(pulse.frequency, settings.harmonics.window, order, strong)
    report = partial(_report, job, pulse, harmonics, stepping.absorber is not None, probe)
    jobs = (
        with_atom_forces([job], stepping.time_step, planner)
        if settings.output.atom_forces
        else [job]
    )
    return planner.finish(Propagations(jobs, stepping), report, probe.measure)


def driven_series(job: Job, record: Record) -> tuple[Array, Array]:
    """Force, torque and coupling at each step, and their means until the last pulse ends."""
    times, end = np.arange(record.steps + 1) * record.time_step, max(b.pulse.end for b in job.beams)
    series = instantaneous(beam_signals(job.beams, times), by_profile(record.rows))
    return series, time_average(series, record.time_step, min(end, times[-1]) or 1)


def _work(job: Job, record: Record) -> float:
    signals = beam_signals(job.beams, np.arange(record.steps + 1) * record.time_step)
    return work(signals, by_profile(record.rows)[..., COUPLING])


def _report(
    job: Job,
    pulse: Pulse,
    harmonics: Harmonics,
    absorbs: bool,
    probe: WidthProbe,
    result: Result,
    levels: Levels,
    records: dict[int, Record],
) -> None:
    if not (record := records.get(0)):  # another part has it
        return
    rows, to_fs = record.rows, record.time_step / FS
    series, means = driven_series(job, record)
    dipole, quadrupole = rows[:, DIPOLE] / ANGSTROM, rows[:, QUADRUPOLE] / ANGSTROM**2
    result.tables["time_series"] = {
        "time_fs": np.arange(len(rows)) * to_fs,
        **columns("force_{}_aN", series[:, FORCE] / ATTONEWTON),
        **columns("torque_{}_aN_A", series[:, TORQUE] / ATTONEWTON / ANGSTROM),
        **columns("dipole_{}_eA", dipole),
        **columns("quadrupole_{}_eA2", quadrupole, QUADRUPOLE_NAMES),
        "electrons": levels.occupations.sum() - rows[:, CHARGE],
    }
    if record.energies:
        steps, energies = np.array(sorted(record.energies.items())).T
        result.tables["energy"] = {"time_fs": steps * to_fs, "energy_eV": energies / EV}
    _add_snapshots(result, record)
    result.summary["simulated_fs"] = record.steps * to_fs
    if record.steps < job.steps:
        return

    result.summary |= {
        "mean_force_aN": (means[FORCE] / ATTONEWTON).tolist(),
        "mean_torque_aN_A": (means[TORQUE] / ATTONEWTON / ANGSTROM).tolist(),
        "lost_electrons" if absorbs else "norm_error": float(rows[-1, CHARGE]),
    }
    if len(records) == 2:
        forces = mean_atom_forces(job, [*records.values()])
        report_atom_forces(result, forces[None], means[None, FORCE], {})
    if record.steps in record.energies:
        kept = (record.energies[record.steps] - record.energies[0]) / EV
        result.summary["absorbed_energy_eV"] = absorbed = (
            _work(job, record) / EV if absorbs else kept
        )
        if absorbs:
            result.summary["escaped_energy_eV"] = absorbed - kept
            if (
                kept - absorbed
                > 0.02 * abs(absorbed) + 1e-3 * np.ptp([*record.energies.values()]) / EV
            ):
                result.warn(
                    f"the escaped energy is negative, {absorbed - kept:.2g} eV: the absorber takes "
                    "electrons that are still bound, or still swing in the light, and so the "
                    "absorbed energy is wrong too. Enlarge the box"
                )
    probe.warn(result, [(None, pulse.mean_square(), means)])
    if not absorbs:
        warn_of_ionisation(
            result, levels, "photons", [frequency / EV for _, frequency in job.groups]
        )
    if missed := sorted(set(job.snapshots) - set(record.snapshots)):
        result.warn(
            f"output.snapshots: {missed[0] * to_fs:g} fs had passed before the run was resumed"
        )
    harmonics.report(np.hstack([dipole, quadrupole]), record.time_step, levels, result)


def _add_snapshots(result: Result, record: Record) -> None:
    for step, fields in sorted(record.snapshots.items()):
        time = f"{step * record.time_step / FS:.8g}fs"
        result.fields[f"induced_density_{time}_e_per_A3"] = fields[0] * ANGSTROM**3
        result.fields[f"force_density_{time}_aN_per_A3"] = fields[1:] * ANGSTROM**3 / ATTONEWTON
