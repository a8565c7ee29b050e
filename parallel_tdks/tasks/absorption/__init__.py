"""The task `absorption`: polarizability and strength function along each axis."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...aliases import Array
from ...errors import InputError
from ...inputs.light_schema import ALONG_Z
from ...inputs.schema import (
    PositionsTable,
    ScanSettings,
    SpectrumSettings,
    SpectrumTable,
    TimedSettings,
)
from ...light.sources import UniformField
from ...planning.groundwork import RESPONSE_KEYS, GridPlanner, refuse_beyond_response
from ...planning.work.scans import (
    ENLARGE_THE_BOX,
    USE_AN_ABSORBER,
    continuous_light,
    make_map_solver,
    plan_scan,
)
from ...response.absorption import default_broadening
from ...response.line_shapes import Damped, Gaussian
from ...run.plan import Context, Plan
from ...run.validation import Energies, Energy, Index, Positive, Some, Table, Word
from ...units import EV, FS
from . import in_environment as beside_metal
from .by_kicks import plan_kicks
from .by_response import Densities, plan_response
from .optics import Optics

_DURATION_FS = 20.0
_ENERGIES_EV = np.arange(3001) / 100


class AbsorptionTable(SpectrumTable):
    axes: Some[Word[Literal["x", "y", "z"]]] = ["x", "y", "z"]
    broadening: Positive[Energy] | None = None


class DensitiesTable(Table):
    energies: Annotated[Energies, Field(max_length=50)] | None = None
    peaks: Annotated[Index, Field(le=50)] = 0


class Settings(TimedSettings, SpectrumSettings):
    spectrum: AbsorptionTable = AbsorptionTable()
    scan: PositionsTable = PositionsTable()
    output: DensitiesTable = DensitiesTable()

    @property
    def placed(self) -> ScanSettings:
        if len((gap := self.scan.gap if self.tip else None) or ()) > 1:
            raise InputError("scan.gap: absorption has the tip at one place; give one gap")
        return ScanSettings.model_construct(
            tip=self.tip, substrate=self.substrate, source=[ALONG_Z], scan=PositionsTable(gap=gap)
        )

    @property
    def idle_scan(self) -> list[str]:
        return ["scan.positions"] if self.tip and self.scan.gap else ["scan"]

    @property
    def is_optical(self) -> bool:
        return True


def plan(settings: Settings, context: Context) -> Plan:
    spectrum, duration = settings.spectrum, settings.propagation.duration or _DURATION_FS
    axes = sorted({"xyz".index(axis) for axis in spectrum.axes})
    frequencies = np.array(spectrum.energies or _ENERGIES_EV) * EV
    if not settings.is_linear:
        if key := settings.metal_key:
            raise InputError(
                f'{key}: absorption beside it needs spectrum.method = "response"; in real time, '
                "use the task pulse, or force-spectrum with a [pulse]"
            )
        idle = [
            *RESPONSE_KEYS,
            "scan",
            "output",
            "spectrum.max_solves",
            *["spectrum.method"] * (spectrum.method != "kick"),
        ]
        planner = GridPlanner(settings, context, idle)
        if not settings.propagation.duration:
            planner.notes.defaults.add("duration")
            duration *= planner.notes.corrections.duration
            if spectrum.broadening:  # The signal must have died away at the end.
                least = default_broadening(duration * FS) / EV
                duration *= max(1, np.ceil(10 * least / spectrum.broadening) / 10)
        planner.foresee_ionisation(frequencies.max())
        return plan_kicks(
            planner, axes, frequencies, bool(spectrum.energies), duration, spectrum.broadening
        )

    refuse_beyond_response(spectrum.energies or [], settings.absorber)
    if settings.metal_key:
        return _plan_beside_metal(settings, context, axes, frequencies)
    if spectrum.damping and spectrum.broadening:
        raise InputError(
            "spectrum.damping: gives Lorentzian lines, and spectrum.broadening Gaussian; remove one"
        )
    idle = ["scan", "spectrum.max_solves", "propagation.time_step", "propagation.method"]
    idle += ["propagation.duration"] * bool(spectrum.damping or spectrum.broadening)
    planner = GridPlanner(settings, context, idle)
    width = spectrum.damping or spectrum.broadening or default_broadening(duration * FS) / EV
    planner.notes.settle("spectrum.method", "response")
    planner.notes.fill("spectrum.damping" if spectrum.damping else "spectrum.broadening", width)
    kind = "half width" if spectrum.damping else "σ"
    planner.notes.show(
        "axes", f"{', '.join('xyz'[a] for a in axes)}; lines {width:.3g} eV wide ({kind})"
    )
    optics = Optics(axes, frequencies, width * EV, USE_AN_ABSORBER)
    shape = (Damped if spectrum.damping else Gaussian)(width * EV)
    shown = Densities(settings.output.energies or [], settings.output.peaks)
    if not all(
        frequencies.min() <= energy * EV <= frequencies.max() for energy in shown.energies_eV
    ):
        raise InputError("output.energies: one lies outside spectrum.energies; widen those")
    return plan_response(planner, optics, shape, spectrum.tolerance, spectrum.max_iterations, shown)


def _plan_beside_metal(
    settings: Settings, context: Context, axes: list[int], frequencies: Array
) -> Plan:
    if settings.spectrum.broadening:
        raise InputError("spectrum.broadening: beside metal lines are Lorentzian; use damping")
    if not settings.spectrum.energies:
        raise InputError("spectrum.energies: is missing; give the window that the metal serves")
    planner = GridPlanner(settings, context, ["propagation", "output", *settings.idle_scan])
    shape = continuous_light(settings.spectrum, planner.notes)
    optics = Optics(axes, frequencies, shape.width, ENLARGE_THE_BOX)
    low, high = frequencies.min(), frequencies.max()
    window = np.linspace(low, high, 1 + min(int(np.ceil(3 * (high - low) / shape.width)), 3000))
    scanning = plan_scan(planner, settings.placed, frequencies=window).scanning
    scenes = [replace(scanning.scenes[0], fixed=[UniformField(np.eye(3)[axis])]) for axis in axes]
    report = partial(beside_metal.report, optics, scanning.places.positions[0])
    solver = make_map_solver(
        planner,
        replace(scanning, scenes=scenes),
        settings.spectrum,
        window,
        shape,
        report,
        gives_force=False,
    )
    return planner.finish_map(solver, optics.expect_sum)
