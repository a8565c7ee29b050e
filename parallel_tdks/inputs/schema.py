"""The input of the tasks on the grid, in Å, eV, fs, debye, W/cm², K and degrees.

docs/input.md describes every key. None stands for a default that depends on the system.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..functionals.names import checked_name
from ..kohn_sham.propagators import Method
from ..response.harmonics import Window
from ..run.validation import (
    MAX_VALUES,
    BadKey,
    Coordinate,
    Count,
    Duration,
    Energies,
    Energy,
    Flag,
    Length,
    Number,
    Positive,
    Size,
    Some,
    Table,
    Temperature,
    Time,
    Triple,
    Word,
    as_list,
    folded,
    series,
)
from ..structures.fullerenes import Cage
from .light_schema import GridSource, PulseTable, SubstrateTable, TipTable

MOST_ORDERS = 1000  # of harmonics
CageBond = Annotated[Length, Field(ge=1.2, le=1.65)]


def _moment(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in ("auto", "none"):
        return value.strip().lower()
    if isinstance(value, bool) or not isinstance(value, int | float | None):
        raise ValueError(
            f'must be the up minus the down electrons, "auto" or "none", not {value!r:.40}'
        )
    return value


def element_keys(files: Any) -> Any:
    return (
        {key.capitalize(): v for key, v in folded(files).items()}
        if isinstance(files, dict)
        else files
    )


class JelliumTable(Table):
    electrons: Annotated[Number, Field(ge=1, le=1e5)]
    radius: Size
    surface_width: Size = 0.2


class AtomsTable(Table):
    kinds: ClassVar[tuple[str, ...]] = ("structure", "cage")

    structure: str | None = None
    cage: Word[Cage] | None = None
    bonds: tuple[CageBond, CageBond] | None = None
    charge: Number = 0

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in self.kinds) != 1:
            raise ValueError(f"needs exactly one of {', '.join(self.kinds)}")
        if self.bonds and not self.cage:
            raise BadKey("bonds", "belongs to a cage; remove it")
        return self


class SystemTable(AtomsTable):
    kinds = ("structure", "jellium", "cage")

    jellium: JelliumTable | None = None
    pseudopotentials: Annotated[dict[str, str], BeforeValidator(element_keys)] = {}
    functional: Annotated[str, Field(max_length=200), AfterValidator(checked_name)] | None = None
    spin: Annotated[Number | Literal["auto", "none"] | None, BeforeValidator(_moment)] = None
    moments: Some[Number] | None = None

    @model_validator(mode="after")
    def _files_need_atoms(self) -> Self:
        for key in ("pseudopotentials", "moments"):
            if self.jellium and getattr(self, key):
                raise BadKey(key, "a jellium has no atoms; remove this key")
        return self


class GridTable(Table):
    box: (
        Annotated[Triple[Size], BeforeValidator(lambda v: v if isinstance(v, list) else [v] * 3)]
        | None
    ) = None
    spacing: Annotated[Size, Field(le=5)] | None = None
    domain: Word[Literal["box", "sphere", "atoms"]] = "box"
    vacuum: Size | None = None
    double: Flag | None = None


class GroundStateTable(Table):
    tolerance: Annotated[Energy, Field(gt=0, le=0.01)] = 1e-7
    max_iterations: Count = 300
    temperature: Annotated[Temperature, Field(ge=10, le=1e5)] = 116.0
    reuse: Flag = True
    file: str | None = None


class PropagationTable(Table):
    time_step: Duration | None = None
    duration: Duration | None = None
    method: Word[Method] = "verlet"


class AbsorberTable(Table):
    width: Size = 4.0
    strength: Positive[Energy] = 15.0


class SpectrumTable(Table):
    energies: Energies | None = None
    method: Word[Literal["pulses", "kick", "response"]] = "pulses"
    tolerance: Annotated[Number, Field(ge=1e-4, le=0.2)] = 0.005
    damping: Annotated[Energy, Field(ge=1e-3, le=100)] | None = None
    max_iterations: Annotated[Count, Field(le=20_000)] = 5000
    max_solves: Annotated[Count, Field(le=2000)] = 200
    axes: Some[Word[Literal["x", "y", "z"]]] = ["x", "y", "z"]
    broadening: Positive[Energy] | None = None
    absorption: str | None = None


Places = Annotated[list[Coordinate], Field(min_length=1, max_length=MAX_VALUES), series("length")]


class ScanTable(Table):
    x: Places | None = None
    y: Places | None = None
    z: Places | None = None
    strengths: Some[Positive[Number]] = [1.0]
    positions: Some[Triple[Coordinate]] | None = None


class HarmonicsTable(Table):
    window: Word[Window] = "hann"
    max_order: Annotated[Count, Field(le=MOST_ORDERS)] | None = None


class OutputTable(Table):
    snapshots: (
        Annotated[
            list[Annotated[Time, Field(ge=0)]], BeforeValidator(as_list), Field(max_length=200)
        ]
        | None
    ) = None
    energies: Annotated[Energies, Field(max_length=50)] | None = None
    energy_interval: Duration = 0.2
    atom_forces: Flag = False


class ParallelTable(Table):
    slabs: Count | None = None
    orbital_groups: Count | None = None
    ensembles: Count | None = None


class GridSettings(Table):
    task: Word[str]
    system: SystemTable
    grid: GridTable = GridTable()
    ground_state: GroundStateTable = GroundStateTable()
    pulse: PulseTable | None = None
    source: Annotated[list[GridSource], BeforeValidator(as_list), Field(max_length=1000)] = []
    tip: TipTable | None = None
    substrate: SubstrateTable | None = None
    propagation: PropagationTable = PropagationTable()
    absorber: AbsorberTable | None = None
    spectrum: SpectrumTable = SpectrumTable()
    scan: ScanTable = ScanTable()
    harmonics: HarmonicsTable = HarmonicsTable()
    output: OutputTable = OutputTable()
    parallel: ParallelTable = ParallelTable()

    def given(self, key: str) -> bool:
        """Whether the user wrote "table" or "table.key"."""
        table, _, name = key.partition(".")
        present = table in self.model_fields_set and getattr(self, table) is not None
        return present and (not name or name in getattr(self, table).model_fields_set)
