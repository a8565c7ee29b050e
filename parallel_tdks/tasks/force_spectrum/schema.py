"""The input of the task `force-spectrum`, and the method that it calls for."""

from typing import Annotated, Literal

from pydantic import Field

from ...errors import InputError
from ...inputs.junction_schema import JunctionTables
from ...inputs.light_schema import PulseTable, Timing
from ...inputs.schema import OutputTable, Sources, SpectrumTable, TimedSettings
from ...planning.scan.light import photon_energies, refuse_own_pulses, refuse_retardation
from ...planning.work.maps import RESPONSE_KEYS, refuse_beyond_response
from ...run.corrections import Corrections
from ...run.validation import Energies
from .points import StrengthsTable

Method = Literal["pulses", "kick", "response"]


class ForceSpectrumTable(SpectrumTable):
    absorption: str | None = None


class DensitiesTable(OutputTable):
    energies: Annotated[Energies, Field(max_length=50)] | None = None


class Settings(JunctionTables, TimedSettings):
    source: Sources = []
    pulse: PulseTable | None = None
    spectrum: ForceSpectrumTable = ForceSpectrumTable()
    scan: StrengthsTable = StrengthsTable()
    output: DensitiesTable = DensitiesTable()


def _needs_pulses(settings: Settings) -> bool:
    """Return whether the input states something that linear response cannot give."""
    for source in settings.source:
        has_own_pulse = any(getattr(source, key) is not None for key in Timing.model_fields)
        if has_own_pulse or getattr(source, "retarded", False):
            return True
    if settings.pulse and (settings.metal_key or len(settings.scan.strengths) > 1):
        return True  # Several strengths ask how the force departs from its square law.
    return settings.asks_for_real_time or settings.output.atom_forces


def choose_method(settings: Settings, corrections: Corrections) -> Method:
    """Linear response is the default, until the input or the run shows that it cannot serve."""
    has_fallen_short = corrections.real_time or corrections.absorber or corrections.retardation
    usual: Method = "pulses" if has_fallen_short or _needs_pulses(settings) else "response"
    _check_method(settings, method := settings.spectrum.method or usual)
    return method


def _check_method(settings: Settings, method: Method) -> None:
    spectrum, pulse, metal = settings.spectrum, settings.pulse, settings.metal_key
    if metal and method == "kick":
        raise InputError(f'{metal}: it needs spectrum.method = "response" or "pulses"')
    if metal and method == "response" and pulse:
        raise InputError(
            f"{metal}: linear response beside it needs continuous light; remove [pulse], or use "
            'spectrum.method = "pulses"'
        )
    if metal and settings.output.atom_forces:
        raise InputError(f"output.atom_forces: it excludes [{metal}]; remove one of them")
    if method == "pulses":
        return
    if settings.output.atom_forces:
        raise InputError(
            "output.atom_forces: they are of second order in the light, which kicks and linear "
            'response are not; use spectrum.method = "pulses"'
        )
    refuse_retardation(settings.source, "spectrum.method", 'use "pulses"')
    refuse_own_pulses(settings.source, 'use spectrum.method = "pulses"')
    if method == "response":
        energies = photon_energies(spectrum.energies, pulse)
        refuse_beyond_response([*energies, *(settings.output.energies or [])], settings.absorber)


def idle_keys(settings: Settings, method: Method) -> list[str]:
    idle = ["output" if settings.metal_key and method == "response" else "spectrum.max_solves"]
    if settings.spectrum.energies:
        idle.append("pulse.energy")
    if method == "response":
        if settings.pulse:
            idle.append("spectrum.damping")
        return [*idle, "propagation", "output.snapshots", "output.energy_interval"]
    if method == "pulses":
        idle.append("propagation.duration")
    if settings.output.atom_forces:
        idle += ["output.snapshots", "output.energies", "output.energy_interval"]
    else:
        idle.append("output")
    return [*idle, *RESPONSE_KEYS]
