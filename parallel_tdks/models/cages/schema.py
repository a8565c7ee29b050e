"""The input of the task `cage-response`; docs/cages.md describes every key."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ...inputs.light_schema import PulseTable, SourceTable
from ...inputs.schema import AtomsTable, element_keys
from ...run.validation import (
    Angle,
    Energies,
    Energy,
    Number,
    Size,
    Some,
    Table,
    Triple,
    Word,
    as_list,
    series,
)

Parameter = Annotated[Energy, Field(ge=-1000, le=1000)]


class OnSiteTable(Table):
    s: Parameter
    p: Parameter


class TightBindingTable(Table):
    """The defaults are carbon's, from Ju's thesis, section 3.2.1."""

    on_site: Annotated[dict[str, OnSiteTable], BeforeValidator(element_keys)] = {}
    ss_sigma: Parameter = -3.63
    sp_sigma: Parameter = 4.20
    pp_sigma: Parameter = 5.38
    pp_pi: Parameter = -2.24
    distance: Annotated[Size, Field(le=10)] = 1.546
    exponent: Annotated[Number, Field(ge=0, le=10)] = 2
    cutoff: Size = 1.67


CARBON = OnSiteTable(s=-7.3, p=0.0)


class ResponseTable(Table):
    multipoles: Some[Annotated[int, Field(ge=0, le=8, strict=True)]] | None = None
    method: Word[Literal["full", "spherical"]] = "full"
    axis: Triple[Number] | None = None
    energies: Annotated[Energies, Field(max_length=5000)] | None = None
    broadening: Annotated[Energy, Field(ge=0.005, le=100)] | None = None
    momenta: Annotated[
        list[Annotated[Number, Field(ge=1e-3, le=20)]], Field(max_length=200), series("momentum")
    ] = []


class LossTable(Table):
    beam_energy: Annotated[Energy, Field(gt=0, le=3e4)] = 1000.0
    angle: Annotated[Angle, Field(ge=0, le=180)]
    cone: Annotated[Angle, Field(ge=0, le=90)] = 0


class ForceTable(Table):
    energies: Annotated[Energies, Field(max_length=5000)] | None = None
    method: Word[Literal["kick"]] = "kick"
    compare: str | None = None


class CageSettings(Table):
    task: str
    system: AtomsTable
    tight_binding: TightBindingTable = TightBindingTable()
    response: ResponseTable = ResponseTable()
    loss: LossTable | None = None
    pulse: PulseTable | None = None
    source: Annotated[list[SourceTable], BeforeValidator(as_list), Field(max_length=100)] = []
    spectrum: ForceTable = ForceTable()
