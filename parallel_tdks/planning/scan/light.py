"""From [pulse] and [[source]] to light."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...grid.box import Box
from ...inputs.light_schema import (
    DipoleTable,
    FileTable,
    PulseTable,
    TimedDipole,
    Timing,
    UniformTable,
)
from ...light.profiles import Beam
from ...light.pulses import Pulse
from ...light.sources import Dipole, Source, UniformField
from ...run.plan import Notes
from ...units import ANGSTROM, DEBYE, EV, FS, W_PER_CM2
from .field_files import LoadedField

_USUAL_WIDTH = 0.3 * ANGSTROM
_WIDTHS_PER_GAUSSIAN = 6  # the field at either end is then 4e-6 of its peak


def required_pulse(table: PulseTable | None, notes: Notes, otherwise: str = "") -> PulseTable:
    if not table:
        raise InputError(f"pulse: is missing; this task needs a [pulse] table{otherwise}")
    return complete_pulse(table, notes)


AnySource = DipoleTable | UniformTable | FileTable


def anchor_of(tables: Sequence[AnySource]) -> Array | None:
    """Return the position that a scan moves, in Å: that of the first dipole, or else of the
    first file."""
    placed = [t for kind in (DipoleTable, FileTable) for t in tables if isinstance(t, kind)]
    return np.array(placed[0].position) if placed else None


def _rides(table: AnySource) -> bool:
    return isinstance(table, TimedDipole) and bool(table.on_tip)


def _with_retardation(table: AnySource, notes: Notes) -> AnySource:
    """A dipole that does not say has the r⁻³ field, until that proves too rough."""
    if not isinstance(table, DipoleTable) or table.retarded is not None:
        return table
    if not notes.corrections.retardation:
        notes.defaults.add("retardation")
    return table.model_copy(update={"retarded": notes.corrections.retardation})


class Lighting:
    """The checked [[source]]. A dipole's width is `spacing` unless it has its own.

    With a tip, `apex` is the height in Å of its lowest point above its position.
    """

    def __init__(
        self,
        tables: Sequence[AnySource],
        phase: float,
        spacing: float,
        notes: Notes,
        load: Callable[[FileTable, str], LoadedField] | None = None,
        apex: float | None = None,
    ) -> None:
        if not tables:
            raise InputError("source: is missing; this task needs at least one [[source]]")
        tables = [_with_retardation(table, notes) for table in tables]
        self._phase, self._tables, self._spacing = phase, tables, spacing
        self.anchor, self._apex = anchor_of(tables), apex
        if apex is None and (riders := [n for n, table in enumerate(tables, 1) if _rides(table)]):
            raise InputError(f"source[{riders[0]}].on_tip: this run has no [tip]; remove this key")
        _note_sources(tables, spacing, notes)
        self._files = {
            n: load(table, f"source[{n + 1}]")
            for n, table in enumerate(tables)
            if load and isinstance(table, FileTable)
        }

    def _place(self, table: DipoleTable | FileTable, position: Sequence[float] | None) -> Array:
        if self._apex is not None:  # The position is the tip's.
            shift = _rides(table) * np.add(position or (0, 0, 0), [0, 0, self._apex])
        else:
            shift = 0.0 if position is None else np.subtract(position, self.anchor)  # type: ignore[arg-type]
        return (np.array(table.position) + shift) * ANGSTROM

    def _parts(self, n: int, strength: float, position: Sequence[float] | None) -> list[Source]:
        if isinstance(table := self._tables[n], UniformTable):
            return [*uniform_fields(table, self._phase, strength)]
        place = self._place(table, position)
        if isinstance(table, FileTable):
            phase = np.radians(table.phase + self._phase)
            return [
                replace(part, position=place, strength=strength, phase=part.phase + phase)
                for part in self._files[n].parts
            ]
        return [*dipoles(table, place, self._spacing, self._phase, strength)]

    def sources(self, strength: float = 1, position: Sequence[float] | None = None) -> list[Source]:
        """All sources times `strength`, moved together to put the anchor at `position`."""
        return [
            part for n in range(len(self._tables)) for part in self._parts(n, strength, position)
        ]

    def beams(
        self,
        pulse: Pulse,
        strength: float = 1,
        position: Sequence[float] | None = None,
        delays: dict[int, float] | None = None,
    ) -> list[Beam]:
        """Return the same, under `pulse` where they have none of their own.

        `delays` replace those of some sources. A negative one delays all the others.
        """
        by_pulse: dict[Pulse, list[Source]] = {}
        earliest = min([0, *(delays or {}).values()])
        for n, table in enumerate(self._tables):
            own = _own_pulse(table, pulse, f"source[{n + 1}]")  # type: ignore[arg-type]
            own = replace(own, delay=(delays or {}).get(n, own.delay) - earliest)
            by_pulse.setdefault(own, []).extend(self._parts(n, strength, position))
        return [Beam(sources, group) for group, sources in by_pulse.items()]

    def without_width(self, position: Sequence[float] | None = None) -> list[Dipole]:
        return [
            Dipole(self._place(table, position), np.array(table.moment) * DEBYE, self._spacing)
            for table in self._tables
            if isinstance(table, DipoleTable) and not table.width
        ]

    def warn_of_other_energies(self, frequencies: Array, notes: Notes) -> None:
        for n, field in self._files.items():
            stated = (self._tables[n].energy or 0) * EV or frequencies  # type: ignore[union-attr]
            if field.frequency and np.abs(stated / field.frequency - 1).max() > 0.02:
                notes.warnings.append(
                    f"source[{n + 1}].file was computed at {field.frequency / EV:.3g} eV, and is "
                    "used unchanged at other energies"
                )


def beams_before_the_grid(
    tables: Sequence[AnySource], pulse: PulseTable | None, energy: float | None, strength: float = 1
) -> list[Beam]:
    """Enough of the light to size a box by: with a guess of each width, and without the files and
    the dipoles on a tip, which are not placed yet."""
    known = [table for table in tables if not (isinstance(table, FileTable) or _rides(table))]
    if not (pulse and known and (energy := energy or getattr(known[0], "energy", None))):
        return []
    light = Lighting(known, pulse.phase, _USUAL_WIDTH, Notes())
    return light.beams(make_pulse(complete_pulse(pulse, Notes()), energy), strength)


def refuse_own_pulses(tables: Sequence[AnySource], hint: str) -> None:
    for number, table in enumerate(tables, 1):
        if timed := [key for key in Timing.model_fields if getattr(table, key) is not None]:
            raise InputError(
                f"source[{number}].{timed[0]}: a source has a pulse of its own only in real time; "
                f"{hint}"
            )


def refuse_retardation(tables: Sequence[AnySource], key: str, hint: str) -> None:
    if any(getattr(table, "retarded", False) for table in tables):
        raise InputError(f"{key}: a retarded field changes shape with frequency; {hint}")


def _own_pulse(table: Timing, shared: Pulse, key: str) -> Pulse:
    is_gaussian = table.shape == "gaussian" if table.shape else bool(shared.fwhm)
    if table.fwhm and not is_gaussian:
        raise InputError(f'{key}.fwhm: belongs to shape = "gaussian"; add that, or use duration')
    duration, fwhm = shared.duration, shared.fwhm
    if table.duration or table.fwhm:
        duration = (table.duration or _WIDTHS_PER_GAUSSIAN * (table.fwhm or 0)) * FS
        fwhm = table.fwhm and table.fwhm * FS
    fwhm = (fwhm or duration / _WIDTHS_PER_GAUSSIAN) if is_gaussian else None
    frequency = table.energy * EV if table.energy else shared.frequency
    return Pulse(frequency, duration, fwhm, (table.delay or 0) * FS)


def photon_energies(listed: list[float] | None, pulse: PulseTable | None) -> list[float]:
    """Return the photon energies of a force spectrum: spectrum.energies, or else the pulse's
    own."""
    energies = listed or [(pulse and pulse.energy) or 0.0]
    if min(energies) <= 0:
        raise InputError(
            "spectrum.energies: needs positive energies, like { start = 1, stop = 3, step = 0.1 }"
        )
    return energies


def complete_pulse(table: PulseTable, notes: Notes) -> PulseTable:
    """Return the table with a Gaussian's duration and width both filled in."""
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


def dipoles(
    table: DipoleTable, place: Array, usual_width: float, pulse_phase: float, strength: float = 1.0
) -> list[Dipole]:
    width = table.width * ANGSTROM if table.width else usual_width
    parts = _linear_parts(table, strength * DEBYE * np.array(table.moment), pulse_phase)
    return [
        Dipole(place, part, width, phase, bool(table.retarded), rides=_rides(table))
        for part, phase in parts
    ]


def _note_sources(tables: Sequence[AnySource], spacing: float, notes: Notes) -> None:
    notes.resolved["source"] = []
    for number, table in enumerate(tables, 1):
        values = table.model_dump()
        if isinstance(table, DipoleTable):
            values["width"] = width = table.width or round(spacing / ANGSTROM, 12)
            if not table.width and "spacing" in notes.defaults:
                notes.defaults.add("width")
            if not table.width:
                notes.origins[f"source[{number}].width"] = "grid.spacing"
            if width < 0.7 * spacing / ANGSTROM:
                notes.warnings.append(
                    f"source[{number}].width is not resolved; keep it above grid.spacing"
                )
            field = "retarded" if table.retarded else "r⁻³"
            place = f"{list(table.position)} Å{' from the apex' * _rides(table)}"
            text = f"{field} dipole {list(table.moment)} D at {place}, width {width:.3g} Å"
        elif isinstance(table, FileTable):
            text = f"the field of {table.file}, with its origin at {list(table.position)} Å"
        else:
            text = f"uniform field along {list(table.polarization)}, {table.intensity:.3g} W/cm²"
        timing = [
            f"{key} {values[key]}" for key in Timing.model_fields if values.get(key) is not None
        ]
        text += "; its own " * bool(timing) + ", ".join(timing)
        notes.resolved["source"].append(values)
        values = {
            key: value for key, value in values.items() if key not in ("yee_grid", "on_tip")
        }  # The first is a mere promise, and nothing that is saved depends on a tip.
        notes.physics |= {f"source[{number}].{key}": value for key, value in values.items()}
        if number <= 8:
            notes.show(f"source {number}", text)


def source_positions(sources: Sequence[Source]) -> Array:
    return np.array([s.position for s in sources if isinstance(s, Dipole)]).reshape(-1, 3)


def as_strong_in(box: Box, source: Source) -> Source:
    """For bounds, a dipole far from the box is a wide field with its potential at the wall."""
    if not isinstance(source, Dipole):
        return source
    if (gap := -float(box.depth(*source.position))) < max(3 * source.width, box.lengths.min() / 2):
        return source
    potential = np.linalg.norm(source.moment) / gap**2
    return UniformField(np.array([0, 0, 2 * potential / box.lengths[2]]))


def deepest_potential(sources: Sequence[Source], box: Box) -> float:
    """Return a bound on |V_light| in a box, for sources that do not overlap."""
    dipoles = [
        0.43 * np.linalg.norm(s.moment) / s.width**2 for s in sources if isinstance(s, Dipole)
    ]
    x, y, z = np.ix_(*(np.linspace(box.axis(a)[0], box.axis(a)[-1], 15) for a in range(3)))
    spread = [
        np.abs(s.amplitude) @ box.lengths / 2
        if isinstance(s, UniformField)
        else np.abs(s.potential((x, y, z), box.centre, 0)).max()
        for s in sources
        if not isinstance(s, Dipole)
    ]
    return float(max(dipoles, default=0) + sum(spread))
