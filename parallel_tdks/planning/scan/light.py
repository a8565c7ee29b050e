"""From [pulse] and [[source]] to light."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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
from ...reports.limits import NOTICEABLE
from ...run.corrections import Doubt
from ...run.plan import Chosen, Planned
from ...run.remarks import Remarks
from ...units import ANGSTROM, DEBYE, EV, FS, LIGHT_SPEED, W_PER_CM2
from .field_files import LoadedField

_USUAL_WIDTH = 0.3 * ANGSTROM
_MOST_DESCRIBED = 8  # sources, in the log
_WIDTHS_PER_GAUSSIAN = 6  # the field at either end is then 4e-6 of its peak


def required_pulse(table: PulseTable | None, otherwise: str = "") -> Chosen[PulseTable]:
    if not table:
        raise InputError(f"pulse: is missing; this task needs a [pulse] table{otherwise}")
    return complete_pulse(table)


AnySource = DipoleTable | UniformTable | FileTable


def anchor_of(tables: Sequence[AnySource]) -> Array | None:
    """Return the position that a scan moves, in Å: that of the first dipole, or else of the
    first file."""
    placed = [t for kind in (DipoleTable, FileTable) for t in tables if isinstance(t, kind)]
    return np.array(placed[0].position) if placed else None


def rides_on_the_tip(table: AnySource) -> bool:
    return isinstance(table, TimedDipole) and bool(table.on_tip)


@dataclass(frozen=True)
class Lighting(Planned):
    """The checked [[source]]."""

    tables: Sequence[AnySource]
    phase: float  # of the pulse, in degrees
    width: float  # of a dipole that states none
    apex: float | None = None  # With a tip, its lowest point lies so many Å above its position.
    files: dict[int, LoadedField] = field(default_factory=dict)  # by the source's index

    @property
    def anchor(self) -> Array | None:
        return anchor_of(self.tables)

    def _place(self, table: DipoleTable | FileTable, position: Sequence[float] | None) -> Array:
        shift = np.zeros(3)
        if self.apex is not None and rides_on_the_tip(table):  # The position is the tip's.
            shift = np.add(position or (0, 0, 0), [0, 0, self.apex])
        elif self.apex is None and position is not None:
            shift = np.array(position) - self.anchor
        return (np.array(table.position) + shift) * ANGSTROM

    def _parts(self, n: int, strength: float, position: Sequence[float] | None) -> list[Source]:
        if isinstance(table := self.tables[n], UniformTable):
            return [*uniform_fields(table, self.phase, strength)]
        place = self._place(table, position)
        if isinstance(table, FileTable):
            phase = np.radians(table.phase + self.phase)
            return [
                replace(part, position=place, strength=strength, phase=part.phase + phase)
                for part in self.files[n].parts
            ]
        return [*dipoles(table, place, self.width, self.phase, strength)]

    def sources(self, strength: float = 1, position: Sequence[float] | None = None) -> list[Source]:
        """All sources times `strength`, moved together to put the anchor at `position`."""
        return [
            part for n in range(len(self.tables)) for part in self._parts(n, strength, position)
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
        for n, table in enumerate(self.tables):
            own = _own_pulse(table, pulse, f"source[{n + 1}]")  # type: ignore[arg-type]
            own = replace(own, delay=(delays or {}).get(n, own.delay) - earliest)
            by_pulse.setdefault(own, []).extend(self._parts(n, strength, position))
        return [Beam(sources, group) for group, sources in by_pulse.items()]

    def without_width(self, position: Sequence[float] | None = None) -> list[Dipole]:
        return [
            Dipole(self._place(table, position), np.array(table.moment) * DEBYE, self.width)
            for table in self.tables
            if isinstance(table, DipoleTable) and not table.width
        ]

    def warn_of_other_energies(self, frequencies: Array) -> Remarks:
        remarks = Remarks()
        for n, file in self.files.items():
            stated = (getattr(self.tables[n], "energy", None) or 0) * EV or frequencies
            if file.frequency and np.abs(stated / file.frequency - 1).max(initial=0) > 0.02:
                remarks += Remarks.warning(
                    f"source[{n + 1}].file was computed at {file.frequency / EV:.3g} eV, and is "
                    "used unchanged at other energies"
                )
        return remarks

    def check_retardation(self, offsets: Array, frequency: float, instead: str = "") -> Remarks:
        """The terms that the r⁻³ field leaves out change a force by about (kr)².

        `offsets` are those of the dipoles with that field from the system's centre. A method that
        cannot have the full field says what to do `instead`.
        """
        distance = float(np.linalg.norm(offsets, axis=1).max(initial=0))
        if (size := (frequency / LIGHT_SPEED * distance) ** 2) <= NOTICEABLE:
            return Remarks()
        finding = (
            f"a dipole is {distance / ANGSTROM:.3g} Å away, where its r⁻³ field is off by about "
            f"{min(size, 1):.0%} at {frequency / EV:.3g} eV"
        )
        if instead and "retardation" in self.remarks.defaults:
            raise InputError(
                f"source: {finding}, and this method has no other; {instead}, or set its "
                "retarded = false to take that field all the same"
            )
        return Remarks.doubt(Doubt("retardation", finding, instead or "set its retarded = true"))


def unretarded(sources: Sequence[Source]) -> Array:
    """Return the positions of the dipoles that have the r⁻³ field."""
    return source_positions([source for source in sources if not source.retarded])


def plan_light(
    tables: Sequence[AnySource],
    phase: float,
    width: float,
    *,
    apex: float | None = None,
    is_retarded: bool = False,
    load: Callable[[FileTable, str], LoadedField] | None = None,
) -> Lighting:
    """A dipole that does not say has the r⁻³ field, unless it `is_retarded`."""
    if not tables:
        raise InputError("source: is missing; this task needs at least one [[source]]")
    completed, files, described = [*tables], {}, list[Planned | Remarks]()
    for n, table in enumerate(tables):
        if apex is None and rides_on_the_tip(table):
            raise InputError(f"source[{n + 1}].on_tip: this run has no [tip]; remove this key")
        if isinstance(table, DipoleTable) and table.retarded is None:
            completed[n] = table.model_copy(update={"retarded": is_retarded})
            if not is_retarded:
                described.append(Remarks.default("retardation"))
        described.append(_describe(completed[n], n + 1, width))
        if load and isinstance(table, FileTable):
            files[n] = load(table, f"source[{n + 1}]")
    values = Remarks.value("source", [_values_of(table, width) for table in completed])
    light = Lighting(completed, phase, width, apex, files, remarks=values)
    return light.after(*described, *files.values())


def beams_before_the_grid(
    tables: Sequence[AnySource], pulse: PulseTable | None, energy: float | None, strength: float = 1
) -> list[Beam]:
    """Enough of the light to size a box by: with a guess of each width, and without the files and
    the dipoles on a tip, which are not placed yet."""
    known = [
        table for table in tables if not (isinstance(table, FileTable) or rides_on_the_tip(table))
    ]
    if not (pulse and known and (energy := energy or getattr(known[0], "energy", None))):
        return []
    light = Lighting(known, pulse.phase, _USUAL_WIDTH)
    return light.beams(make_pulse(complete_pulse(pulse).value, energy), strength)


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


def complete_pulse(table: PulseTable) -> Chosen[PulseTable]:
    """Return the table with a Gaussian's duration and width both filled in."""
    remarks = Remarks()
    if table.shape == "gaussian":
        duration = table.duration or _WIDTHS_PER_GAUSSIAN * (table.fwhm or 0)
        fwhm = table.fwhm or duration / _WIDTHS_PER_GAUSSIAN
        if duration < 4 * fwhm:
            remarks += Remarks.warning(
                "pulse.duration cuts the Gaussian off; make it 4 times pulse.fwhm or more"
            )
        if not table.duration:
            remarks += Remarks.origin("pulse.duration", "pulse.fwhm")
        if not table.fwhm:
            remarks += Remarks.origin("pulse.fwhm", "pulse.duration")
        table = table.model_copy(update={"duration": duration, "fwhm": fwhm})
    return Chosen(
        table,
        identity={f"pulse.{key}": value for key, value in table},
        remarks=remarks + Remarks.value("pulse", table.model_dump()),
    )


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
        Dipole(
            place, part, width, phase, retarded=bool(table.retarded), rides=rides_on_the_tip(table)
        )
        for part, phase in parts
    ]


def _values_of(table: AnySource, width: float) -> dict[str, Any]:
    if isinstance(table, DipoleTable):
        return table.model_dump() | {"width": table.width or round(width / ANGSTROM, 12)}
    return table.model_dump()


def _in_words(table: AnySource, values: dict[str, Any]) -> str:
    if isinstance(table, DipoleTable):
        kind = "retarded" if table.retarded else "r⁻³"
        place = f"{list(table.position)} Å{' from the apex' if rides_on_the_tip(table) else ''}"
        text = f"{kind} dipole {list(table.moment)} D at {place}, width {values['width']:.3g} Å"
    elif isinstance(table, FileTable):
        text = f"the field of {table.file}, with its origin at {list(table.position)} Å"
    else:
        text = f"uniform field along {list(table.polarization)}, {table.intensity:.3g} W/cm²"
    timing = [f"{key} {values[key]}" for key in Timing.model_fields if values.get(key) is not None]
    return f"{text}; its own {', '.join(timing)}" if timing else text


def _describe(table: AnySource, number: int, width: float) -> Planned:
    key, values, remarks = f"source[{number}]", _values_of(table, width), Remarks()
    if number <= _MOST_DESCRIBED:
        remarks += Remarks.row(f"source {number}", _in_words(table, values))
    if isinstance(table, DipoleTable) and not table.width:
        remarks += Remarks.default("width") + Remarks.origin(f"{key}.width", "grid.spacing")
    elif isinstance(table, DipoleTable) and values["width"] < 0.7 * width / ANGSTROM:
        remarks += Remarks.warning(f"{key}.width is not resolved; keep it above grid.spacing")
    # The first is a mere promise, and nothing that is saved depends on a tip.
    names = (name for name in values if name not in ("yee_grid", "on_tip"))
    return Planned(identity={f"{key}.{name}": values[name] for name in names}, remarks=remarks)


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
