"""The input that describes a junction: a tip, a substrate and a bias. See schema.py."""

import re
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from ..run.validation import (
    Angle,
    BadKey,
    Coordinate,
    Energy,
    Flag,
    Number,
    Positive,
    Size,
    Table,
    Triple,
    folded,
    quantity,
)

_COMPLEX = re.compile(r"\(?[-+\d\s.eE]*\d[-+\d\s.eE]*\*?[ij]\)?")


class DrudeTable(Table):
    plasma: Annotated[Energy, Field(gt=0, le=1e3)]
    damping: Annotated[Energy, Field(ge=1e-4, le=1e3)]
    background: Annotated[Number, Field(ge=1, le=1e3)] = 1


def _parts_of_complex(value: Any) -> Any:
    """It may be written "-12+0.5i", [-12, 0.5] or { real = -12, imag = 0.5 }."""
    if isinstance(value, dict) and folded(value).keys() == {"real", "imag"}:
        return [folded(value)[key] for key in ("real", "imag")]
    if isinstance(value, str) and _COMPLEX.fullmatch(text := value.strip().replace("\u2212", "-")):
        with suppress(ValueError):
            value = complex(re.sub(r"[\s*]", "", text).replace("i", "j"))
    if isinstance(value, list) and len(value) != 2:
        raise ValueError("a complex permittivity has two parts, like [-12, 0.5]")
    return [value.real, value.imag] if isinstance(value, complex) else value


def _passive(parts: tuple[float, float]) -> tuple[float, float]:
    if parts[1] < 0:
        raise ValueError("fields go as exp(−iωt), so losses make its imaginary part positive")
    if parts[0] < 1 and parts[1] < 1e-4:
        raise ValueError("below 1 it needs losses, or its plasmons would be infinite; add those")
    return parts


def _form(value: Any) -> str:
    kinds = {"<name>": str, "<drude>": dict | Table, "<complex>": list | tuple}
    return next((tag for tag, kind in kinds.items() if isinstance(value, kind)), "<number>")


_Part = Annotated[Number, Field(ge=-1e12, le=1e12)]
Material = Annotated[
    Annotated[str, Tag("<name>")]
    | Annotated[DrudeTable, Tag("<drude>")]
    | Annotated[tuple[_Part, _Part], AfterValidator(_passive), Tag("<complex>")]
    | Annotated[Number, Field(ge=1, le=1e12), Tag("<number>")],
    Discriminator(_form),
    BeforeValidator(_parts_of_complex),
]


class ProtrusionTable(Table):
    radius: Annotated[Size, Field(ge=0.5)]
    height: Size | None = None

    @model_validator(mode="after")
    def _is_attached(self) -> Self:
        if (self.height or 0) > 1.95 * self.radius:
            raise BadKey(
                "height",
                "the small sphere would come off the tip; keep it below 1.95 of its radius, or "
                "draw a longer one in tip.profile",
            )
        return self


class ConeTable(Table):
    angle: Annotated[Angle, Field(ge=0, le=60)]
    length: Size


class CantileverTable(Table):
    stiffness: Positive[Annotated[float, quantity("stiffness")]]
    frequency: Positive[Annotated[float, quantity("frequency")]]
    amplitude: Annotated[Size, Field(le=2000)]


class TipTable(Table):
    position: Triple[Coordinate] | None = None
    radius: Size | None = None
    protrusion: ProtrusionTable | None = None
    cone: ConeTable | None = None
    profile: str | None = None
    permittivity: Material
    feedback: Flag = True
    cantilever: CantileverTable | None = None

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if not (self.radius or self.profile):
            raise BadKey("radius", "is missing; add it, or a profile")
        if self.profile and (self.protrusion or self.cone):
            key = "protrusion" if self.protrusion else "cone"
            raise BadKey(key, "tip.profile already gives the whole shape; remove one of them")
        if self.protrusion and self.protrusion.radius >= (self.radius or 0):
            raise BadKey("protrusion", "its radius must be less than tip.radius")
        return self


class FilmTable(Table):
    thickness: Annotated[Size, Field(ge=0.5)]
    permittivity: Material
    static_permittivity: Annotated[Number, Field(ge=1, le=1e6)] | None = None


class SubstrateTable(Table):
    height: Coordinate
    permittivity: Material
    film: FilmTable | None = None


class BiasTable(Table):
    field: Triple[Annotated[float, quantity("field"), Field(ge=-10, le=10)]] | None = None
    voltage: Annotated[float, quantity("voltage"), Field(ge=-1000, le=1000)] | None = None


class JunctionTables(Table):
    """These tables belong to a task that takes a tip and a substrate."""

    tip: TipTable | None = None
    substrate: SubstrateTable | None = None

    @property
    def metal_key(self) -> str:
        """Return the table that a message about them names, or nothing if there is neither."""
        return "tip" if self.tip else "substrate" if self.substrate else ""
