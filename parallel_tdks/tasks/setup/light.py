"""From [pulse] and [[source]] to light."""

from collections.abc import Sequence

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...light.pulses import Pulse
from ...light.sources import Dipole, Source, UniformField
from ...run.plan import Notes
from ...units import ANGSTROM, DEBYE, EV, FS, W_PER_CM2
from .schema import DipoleTable, PulseTable, UniformTable

_WIDTHS_PER_GAUSSIAN = 6  # the field at either end is then 4e-6 of its peak


def required_pulse(table: PulseTable | None, notes: Notes, otherwise: str = "") -> PulseTable:
    if not table:
        raise InputError(f"pulse: is missing; this task needs a [pulse] table{otherwise}")
    return complete_pulse(table, notes)


class Lighting:
    """The checked [[source]]. A dipole's width is `spacing` unless it has its own."""

    def __init__(
        self,
        tables: Sequence[DipoleTable | UniformTable],
        phase: float,
        spacing: float,
        notes: Notes,
    ) -> None:
        if not tables:
            raise InputError("source: is missing; this task needs at least one [[source]]")
        self._phase, self._tables, self._spacing = phase, tables, spacing
        self.dipoles = [table for table in tables if isinstance(table, DipoleTable)]
        _note_sources(tables, spacing, notes)

    def _place(self, table: DipoleTable, position: Sequence[float] | None) -> Array:
        shift = 0.0 if position is None else np.subtract(position, self.dipoles[0].position)
        return (np.array(table.position) + shift) * ANGSTROM

    def sources(self, strength: float = 1, position: Sequence[float] | None = None) -> list[Source]:
        """All sources times `strength`, moved together to put the first dipole at `position`."""
        sources: list[Source] = []
        for table in self._tables:
            if isinstance(table, UniformTable):
                sources += uniform_fields(table, self._phase, strength)
                continue
            place, moment = self._place(table, position), strength * DEBYE * np.array(table.moment)
            width = table.width * ANGSTROM if table.width else self._spacing
            parts = _linear_parts(table, moment, self._phase)
            sources += [Dipole(place, part, width, phase, table.retarded) for part, phase in parts]
        return sources

    def without_width(self, position: Sequence[float] | None = None) -> list[Dipole]:
        return [
            Dipole(self._place(table, position), np.array(table.moment) * DEBYE, self._spacing)
            for table in self.dipoles
            if not table.width
        ]


def photon_energies(listed: list[float] | None, pulse: PulseTable | None) -> list[float]:
    """Those of a force spectrum: spectrum.energies, or else the pulse's own."""
    energies = listed or [(pulse and pulse.energy) or 0.0]
    if min(energies) <= 0:
        raise InputError(
            "spectrum.energies: needs positive energies, like { start = 1, stop = 3, step = 0.1 }"
        )
    return energies


def complete_pulse(table: PulseTable, notes: Notes) -> PulseTable:
    """With a Gaussian's duration and width both filled in."""
    if table.shape == "gaussian":
        duration = table.duration or _WIDTHS_PER_GAUSSIAN * (table.fwhm or 0)
        fwhm = table.fwhm or duration / _WIDTHS_PER_GAUSSIAN
        if duration < 4 * fwhm:
            notes.warnings.append(
                "pulse.duration cuts the Gaussian off; make it 4 times pulse.fwhm or more"
            )
        if not table.duration:
            notes.origins["pulse.duration"] = "pulse.fwhm"
        if not table.fwhm:
            notes.origins["pulse.fwhm"] = "pulse.duration"
        table = table.model_copy(update={"duration": duration, "fwhm": fwhm})
    notes.resolved["pulse"] = table.model_dump()
    return table


def make_pulse(table: PulseTable, energy: float) -> Pulse:
    return Pulse(energy * EV, (table.duration or 0) * FS, table.fwhm and table.fwhm * FS)


def _linear_parts(
    table: DipoleTable | UniformTable, major: Array, pulse_phase: float
) -> list[tuple[Array, float]]:
    """Amplitudes and phases. A positive ellipticity turns anticlockwise about the direction."""
    phase, major = np.radians(table.phase + pulse_phase), major / np.hypot(1, table.ellipticity)
    if not (table.direction and table.ellipticity):
        return [(major, phase)]
    minor = table.ellipticity * np.cross(table.direction, major) / np.linalg.norm(table.direction)
    return [(major, phase), (minor, phase - np.pi / 2)]


def uniform_fields(
    table: UniformTable, pulse_phase: float, strength: float = 1.0
) -> list[UniformField]:
    size = strength * np.sqrt(table.intensity * W_PER_CM2) / np.linalg.norm(table.polarization)
    return [
        UniformField(*part)
        for part in _linear_parts(table, size * np.array(table.polarization), pulse_phase)
    ]


def _note_sources(
    tables: Sequence[DipoleTable | UniformTable], spacing: float, notes: Notes
) -> None:
    notes.resolved["source"] = []
    for number, table in enumerate(tables, 1):
        values = table.model_dump()
        if isinstance(table, DipoleTable):
            values["width"] = width = table.width or round(spacing / ANGSTROM, 12)
            if not table.width:
                notes.origins[f"source[{number}].width"] = "grid.spacing"
            if width < 0.7 * spacing / ANGSTROM:
                notes.warnings.append(
                    f"source[{number}].width is not resolved; keep it above grid.spacing"
                )
            field = "retarded" if table.retarded else "r⁻³"
            text = (
                f"{field} dipole {list(table.moment)} D at {list(table.position)} Å, width "
                f"{width:.3g} Å"
            )
        else:
            text = f"uniform field along {list(table.polarization)}, {table.intensity:.3g} W/cm²"
        notes.resolved["source"].append(values)
        notes.physics |= {f"source[{number}].{key}": value for key, value in values.items()}
        if number <= 8:
            notes.show(f"source {number}", text)


def source_positions(sources: Sequence[Source]) -> Array:
    return np.array([s.position for s in sources if isinstance(s, Dipole)]).reshape(-1, 3)


def deepest_potential(sources: Sequence[Source], half_lengths: Array) -> float:
    """A bound on |V_light| in a box, for sources that do not overlap."""
    dipoles = [
        0.43 * np.linalg.norm(s.moment) / s.width**2 for s in sources if isinstance(s, Dipole)
    ]
    uniform = [np.abs(s.amplitude) @ half_lengths for s in sources if isinstance(s, UniformField)]
    return float(max(dipoles, default=0) + sum(uniform))
