"""The task `absorption`: polarizability and strength function from a kick along each axis."""

from functools import partial

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..kohn_sham.ground_state import GroundState, Levels, expectations
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.observables import CHARGE, DIPOLE
from ..light.sources import UniformField
from ..response import absorption as optics
from ..run.plan import Context, Plan
from ..run.results import Result, columns
from ..run.session import Session
from ..units import ANGSTROM, EV, FS
from .files.records import Record
from .setup.resources import count_steps
from .setup.schema import GridSettings
from .stages.evolution import Job
from .stages.grid_run import GridPlanner
from .stages.limits import warn_of_ionisation

Settings = GridSettings

_UNUSED = ("pulse", "source", "scan", "harmonics", "output", "spectrum.absorption")
_KICK = 1e-5  # momentum given to each electron
_DURATION_FS = 20.0
_ENERGIES_EV = np.arange(3001) / 100


def plan(settings: GridSettings, context: Context) -> Plan:
    spectrum = settings.spectrum
    unused = _UNUSED if spectrum.method == "kick" else (*_UNUSED, "spectrum.method")
    planner = GridPlanner(settings, context, unused)
    notes = planner.notes
    stepping = planner.stepping()
    duration = settings.propagation.duration or _DURATION_FS
    steps = count_steps(duration * FS, stepping, "propagation.duration")

    frequencies = np.array(spectrum.energies or _ENERGIES_EV) * EV
    highest = 1 / stepping.time_step
    if not spectrum.energies:
        frequencies = frequencies[frequencies < highest]
    elif frequencies.max() > highest:
        raise InputError(
            f"spectrum.energies: this time step resolves up to {highest / EV:.0f} eV; stay "
            "below that"
        )
    least = optics.default_broadening(steps * stepping.time_step)
    broadening = spectrum.broadening * EV if spectrum.broadening else least
    if broadening < 0.7 * least:
        notes.warnings.append(
            f"spectrum.broadening is too narrow for {duration:g} fs and will leave ripples; "
            f"use {least / EV:.2g} eV, or a longer propagation.duration"
        )
    notes.fill("propagation.duration", duration)
    notes.fill("spectrum.broadening", broadening / EV)
    axes = sorted({"xyz".index(axis) for axis in spectrum.axes})
    notes.show(
        "kicks",
        f"{', '.join('xyz'[a] for a in axes)}; {duration:g} fs, lines {broadening / EV:.3g} eV "
        "wide (σ)",
    )
    jobs = [
        Job(
            f"kick_{'xyz'[axis]}",
            [UniformField(np.eye(3)[axis])],
            steps,
            kick=_KICK,
            measures_force=False,
        )
        for axis in axes
    ]
    report = partial(_report, axes, steps, frequencies, broadening, stepping.absorber is not None)
    return planner.finish(stepping, jobs, report, partial(_expect_sum, axes))


def _expect_sum(
    axes: list[int], hamiltonian: Hamiltonian, ground: GroundState, _: Session, result: Result
) -> None:
    """The sum rule ⟨[x, [H, x]]⟩, which a non-local potential moves off the electron count."""
    box, sums = hamiltonian.grid.box, []
    offsets = np.ix_(box.axis(0)[hamiltonian.space.planes], box.axis(1), box.axis(2))
    for axis in axes:
        means, _squares = expectations(hamiltonian, ground, offsets[axis] - box.centre[axis])
        sums.append(2 * ground.levels.occupations @ means)
    result.summary["oscillator_sum_expected"] = expected = float(np.mean(sums))
    if expected > 1.5 * (electrons := hamiltonian.model.electrons):
        result.warn(
            "with these non-local pseudopotentials the oscillator strengths sum to "
            f"{expected:.3g}, not to the {electrons:g} electrons: the spectrum far above the "
            "ionisation threshold is not that of the true atoms"
        )


def _by_axis(axes: list[int], values: Array) -> list[float | None]:
    known = dict(zip(axes, values.tolist(), strict=True))
    return [known.get(axis) for axis in range(3)]


def _report(
    all_axes: list[int],
    steps: int,
    frequencies: Array,
    broadening: float,
    absorbs: bool,
    result: Result,
    levels: Levels,
    records: dict[int, Record],
) -> None:
    by_axis = {all_axes[index]: record for index, record in records.items()}
    for axis, record in by_axis.items():
        result.tables[f"kick_{'xyz'[axis]}"] = {
            "time_fs": np.arange(record.steps + 1) * record.time_step / FS,
            **columns("dipole_{}_eA", record.rows[:, DIPOLE] / ANGSTROM),
            "induced_charge": record.rows[:, CHARGE],
        }
        result.summary["kick_per_A"] = record.kick * ANGSTROM
    if len(records) < len(all_axes) or record.steps < steps:
        return

    time_step, names = record.time_step, ["xyz"[axis] for axis in all_axes]
    response = np.column_stack([r.rows[:, DIPOLE][:, axis] / r.kick for axis, r in by_axis.items()])
    alpha = optics.polarizability(response, time_step, frequencies, broadening)
    strength = optics.strength_function(frequencies, alpha) * EV
    result.tables["absorption"] = {
        "energy_eV": frequencies / EV,
        "strength_per_eV": strength.mean(axis=1),
        **columns("strength_{}_per_eV", strength, names),
        **columns("real_polarizability_{}_A3", alpha.real / ANGSTROM**3, names),
        **columns("imaginary_polarizability_{}_A3", alpha.imag / ANGSTROM**3, names),
    }

    # Lines are sought on a mesh of their own, which the user's energies need not resolve.
    margin = 4 * broadening
    low, high = max(frequencies.min() - margin, 0), frequencies.max() + margin
    mesh = np.linspace(low, high, int(np.clip(12 * (high - low) / broadening, 50, 20_000)))
    fine = optics.strength_function(
        mesh, optics.polarizability(response, time_step, mesh, broadening)
    )
    lines = optics.find_lines(mesh, fine.mean(axis=1))
    lines = [line for line in lines if frequencies.min() <= line.frequency <= frequencies.max()]
    in_range = (mesh >= frequencies.min()) & (mesh <= frequencies.max())

    static = optics.static_polarizability(response, time_step)
    shorter = optics.static_polarizability(response[: int(0.8 * len(response))], time_step)
    if (doubt := np.abs(shorter / static - 1).max()) > 0.02:
        result.warn(
            f"the static polarizability is uncertain by {doubt:.0%}; lengthen propagation.duration"
        )
    if not absorbs:
        warn_of_ionisation(result, levels, "peaks", [line.frequency / EV for line in lines])
    result.summary |= {
        "polarizability_A3": _by_axis(all_axes, static / ANGSTROM**3),
        "peaks_eV": [line.frequency / EV for line in lines],
        # Averaged over all orientations, as tables of oscillator strengths are.
        "peak_strengths": [line.strength * len(all_axes) / 3 for line in lines],
        "oscillator_sum": float(optics.oscillator_sum(response, time_step).mean()),
        "oscillator_sum_in_range": float(np.trapezoid(fine.mean(axis=1)[in_range], mesh[in_range])),
        "electrons": float(levels.occupations.sum()),
    }
