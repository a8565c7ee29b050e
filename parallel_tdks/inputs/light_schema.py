"""The input that describes light: pulses and sources. See schema.py."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from ..run.validation import (
    Angle,
    BadKey,
    Coordinate,
    Count,
    Duration,
    Flag,
    Intensity,
    Moment,
    Number,
    Photon,
    Positive,
    Size,
    Table,
    Time,
    Triple,
    Word,
    folded,
    quantity,
)
from ..units import intensity_of, parse_quantity, parse_unit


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
    retarded: Flag | None = None

    @model_validator(mode="after")
    def _axes(self) -> Self:
        self._check_axes("moment", self.moment)
        return self


class UniformTable(_SourceTable):
    kind: Word[Literal["uniform"]]
    polarization: Triple[Number]
    field: Annotated[float | None, quantity("field"), Field(gt=0, exclude=True)] = None
    intensity: Positive[Intensity]

    @model_validator(mode="before")
    @classmethod
    def _intensity_from_field(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "field" not in (data := folded(data)):
            return data
        if "intensity" in data:
            raise BadKey("field", "intensity already sets it; remove one of them")
        try:
            return data | {"intensity": intensity_of(parse_quantity(data["field"], "field"))}
        except ValueError as error:
            raise BadKey("field", str(error)) from None

    @model_validator(mode="after")
    def _axes(self) -> Self:
        self._check_axes("polarization", self.polarization)
        return self


def _kind(source: Any) -> str:
    if isinstance(source, dict):
        source = {str(key).strip().lower(): value for key, value in source.items()}
        return f"<{str(source.get('kind')).strip().lower()}>"
    return f"<{getattr(source, 'kind', None)}>"


DIPOLE_OR_UNIFORM = Discriminator(
    _kind, custom_error_type="kind", custom_error_message='needs kind = "dipole" or "uniform"'
)
SourceTable = Annotated[
    Annotated[DipoleTable, Tag("<dipole>")] | Annotated[UniformTable, Tag("<uniform>")],
    DIPOLE_OR_UNIFORM,
]


class Timing(Table):
    """A source may give these keys in place of [pulse]'s."""

    energy: Positive[Photon] | None = None
    duration: Duration | None = None
    shape: Word[Literal["sin2", "gaussian"]] | None = None
    fwhm: Duration | None = None
    delay: Annotated[Time, Field(ge=0, le=1e9)] | None = None


class TimedDipole(DipoleTable, Timing):
    on_tip: Flag | None = None


class TimedUniform(UniformTable, Timing):
    pass


def _unit(dimension: str) -> AfterValidator:
    return AfterValidator(lambda text: parse_unit(text, dimension) and text)


class FileTable(Timing):
    kind: Word[Literal["file"]]
    file: str
    length_unit: Annotated[str, _unit("length")] | None = None
    field_unit: Annotated[str, _unit("field")] | None = None
    scale: Positive[Number] = 1
    position: Triple[Coordinate] = (0, 0, 0)
    spacing: Size | None = None
    yee_grid: Flag | None = None
    index: Count | None = None
    convention: Word[Literal["physics", "engineering"]] | None = None
    phase: Angle = 0

    @model_validator(mode="after")
    def _is_centred(self) -> Self:
        if self.yee_grid:
            raise BadKey("yee_grid", "the components must share their points; write it without")
        return self


GridSource = Annotated[
    Annotated[TimedDipole, Tag("<dipole>")]
    | Annotated[TimedUniform, Tag("<uniform>")]
    | Annotated[FileTable, Tag("<file>")],
    Discriminator(
        _kind,
        custom_error_type="kind",
        custom_error_message='needs kind = "dipole", "uniform" or "file"',
    ),
]


# A scan moves it. Along an axis that the scan leaves out, it stays above the system's centre.
DEFAULT_DIPOLE = TimedDipole.model_validate(
    {"kind": "dipole", "position": [0, 0, 0], "moment": [0, 0, 1]}
)
ALONG_Z = TimedUniform.model_validate(
    {"kind": "uniform", "polarization": [0, 0, 1], "intensity": 1e7}
)
