"""The input of the tasks on the grid, in Å, eV, fs, debye, W/cm², K and degrees.

docs/input.md describes every key. None stands for a default that depends on the system.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from ...functionals.lda import Functional
from ...kohn_sham.polynomials import Method
from ...response.harmonics import Window
from ...run.validation import (
    Angle,
    BadKey,
    Count,
    Energies,
    Energy,
    Flag,
    Intensity,
    Length,
    Moment,
    Number,
    Photon,
    Positive,
    Some,
    Table,
    Temperature,
    Time,
    Triple,
    Word,
    as_list,
    folded,
)
from ...structures.fullerenes import Cage

Coordinate = Annotated[Length, Field(ge=-1e9, le=1e9)]
Size = Annotated[Length, Field(ge=0.01, le=1e4)]
CageBond = Annotated[Length, Field(ge=1.2, le=1.65)]
Duration = Annotated[Time, Field(ge=1e-6, le=1e9)]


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
    functional: Word[Literal[Functional, "lda"]] | None = None

    @model_validator(mode="after")
    def _files_need_atoms(self) -> Self:
        if self.jellium and self.pseudopotentials:
            raise BadKey("pseudopotentials", "a jellium has no atoms; remove this key")
        return self


class GridTable(Table):
    box: (
        Annotated[Triple[Size], BeforeValidator(lambda v: v if isinstance(v, list) else [v] * 3)]
        | None
    ) = None
    spacing: Annotated[Size, Field(le=5)] | None = None
    domain: Word[Literal["box", "sphere", "atoms"]] = "box"
    vacuum: Size | None = None


class GroundStateTable(Table):
    tolerance: Annotated[Energy, Field(gt=0, le=0.01)] = 1e-7
    max_iterations: Count = 300
    temperature: Annotated[Temperature, Field(ge=10, le=1e5)] = 116.0
    reuse: Flag = True
    file: str | None = None


class PulseTable(Table):
    energy: Positive[Photon] | None = None
    duration: Duration | None = None
    shape: Word[Literal["sin2", "gaussian"]] = "sin2"
    fwhm: Duration | None = None
    phase: Angle = 0

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.shape == "sin2" and self.fwhm:
            raise BadKey("fwhm", 'belongs to shape = "gaussian"; add that, or use duration')
        if not (self.duration or self.fwhm):
            raise BadKey("duration", "is missing; add it")
        return self


class _SourceTable(Table):
    direction_alone_matters: ClassVar[bool] = False  # where it sets the phase across an array

    phase: Angle = 0
    ellipticity: Annotated[Number, Field(ge=-1, le=1)] = 0
    direction: Triple[Number] | None = None

    def _check_axes(self, key: str, major: tuple[float, float, float]) -> None:
        size = np.linalg.norm(major)
        if not size:
            raise BadKey(key, "is zero; give it a direction")
        if self.direction is None:
            if self.ellipticity:
                raise BadKey("direction", "is missing; give the axis about which the field turns")
        elif not (self.ellipticity or self.direction_alone_matters):
            raise BadKey("direction", "has no effect without ellipticity; add that, or remove it")
        elif not abs(np.dot(major, self.direction)) < 1e-3 * size * np.linalg.norm(self.direction):
            raise BadKey("direction", f"must be a vector at right angles to {key}")


class DipoleTable(_SourceTable):
    kind: Word[Literal["dipole"]]
    position: Triple[Coordinate]
    moment: Triple[Moment]
    width: Size | None = None
    retarded: Flag = False

    @model_validator(mode="after")
    def _axes(self) -> Self:
        self._check_axes("moment", self.moment)
        return self


class UniformTable(_SourceTable):
    kind: Word[Literal["uniform"]]
    polarization: Triple[Number]
    intensity: Positive[Intensity]

    @model_validator(mode="after")
    def _axes(self) -> Self:
        self._check_axes("polarization", self.polarization)
        return self


def _kind(source: Any) -> str:
    if isinstance(source, dict):
        source = {str(key).strip().lower(): value for key, value in source.items()}
        return f"<{str(source.get('kind')).strip().lower()}>"
    return f"<{getattr(source, 'kind', None)}>"


SourceTable = Annotated[
    Annotated[DipoleTable, Tag("<dipole>")] | Annotated[UniformTable, Tag("<uniform>")],
    Discriminator(
        _kind, custom_error_type="kind", custom_error_message='needs kind = "dipole" or "uniform"'
    ),
]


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
    axes: Some[Word[Literal["x", "y", "z"]]] = ["x", "y", "z"]
    broadening: Positive[Energy] | None = None
    absorption: str | None = None


class ScanTable(Table):
    strengths: Some[Positive[Number]] = [1.0]
    positions: Some[Triple[Coordinate]] | None = None


class HarmonicsTable(Table):
    window: Word[Window] = "hann"
    max_order: Annotated[Count, Field(le=1000)] = 16


class OutputTable(Table):
    snapshots: (
        Annotated[
            list[Annotated[Time, Field(ge=0)]], BeforeValidator(as_list), Field(max_length=200)
        ]
        | None
    ) = None
    energies: Annotated[Energies, Field(max_length=50)] | None = None
    energy_interval: Duration = 0.2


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
    source: Annotated[list[SourceTable], BeforeValidator(as_list), Field(max_length=1000)] = []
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
