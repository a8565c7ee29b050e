"""The input of the task `thermal`; docs/thermal.md describes every key."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...run.validation import (
    BadKey,
    Count,
    Duration,
    Energy,
    Flag,
    Number,
    Size,
    Table,
    Temperature,
    Time,
    series,
)

MAX_ATOMS = 500


def _above_zero(temperatures: list[float]) -> list[float]:
    if min(temperatures) < 0.01:
        raise ValueError("must be above zero, in kelvin (0.01 at least)")
    if len(set(temperatures)) < len(temperatures):
        raise ValueError("one is given twice; remove it")
    return sorted(temperatures)


Temperatures = Annotated[
    list[Annotated[Temperature, Field(le=1e5)]],
    Field(min_length=1, max_length=200),
    AfterValidator(_above_zero),
    series("temperature"),
]
_Exponent = Annotated[Number, Field(gt=0, le=50)]


class PotentialTable(Table):
    cohesive_energy: Annotated[Energy, Field(ge=0.01, le=20)]
    coordination: Annotated[Number, Field(ge=1, le=50)] = 12
    p: _Exponent
    q: _Exponent
    distance: Annotated[Size, Field(ge=1, le=10)]

    @model_validator(mode="after")
    def _binds(self) -> Self:
        if self.p <= self.q:
            raise BadKey("p", "must be larger than q, or the cluster collapses")
        return self


class ClusterTable(Table):
    element: Annotated[
        str, BeforeValidator(lambda v: v.strip().capitalize() if isinstance(v, str) else v)
    ] = "Na"
    atoms: Annotated[Count, Field(ge=3, le=MAX_ATOMS)]
    potential: PotentialTable | None = None
    hops: Annotated[Count, Field(le=10**6)] | None = None


class ThermalTable(Table):
    temperatures: Temperatures
    duration: Duration = 1e6
    equilibration: Annotated[Time, Field(ge=0, le=1e9)] | None = None
    time_step: Duration = 1.0
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 0
    frames: Annotated[Count, Field(le=10_000)] = 100
    liquid_temperature: Annotated[Temperature, Field(gt=0)] = 500.0


class SpectraTable(Table):
    temperatures: Temperatures | None = None
    snapshots: Annotated[Count, Field(ge=2, le=10_000)] = 8
    cold: Flag = True
    run: dict[str, Any]


class ThermalSettings(Table):
    task: str
    cluster: ClusterTable
    thermal: ThermalTable
    spectra: SpectraTable | None = None
