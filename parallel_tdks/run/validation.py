"""From a TOML file or a dictionary to checked settings, or to one message that names the key."""

import difflib
import re
import tomllib
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ..errors import InputError
from ..text import read_text
from ..units import parse_quantity

MAX_INPUT_BYTES = 1_000_000
MAX_VALUES = 100_000


class BadKey(ValueError):
    """A complaint about one key of the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def suggestion(word: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(word, known, n=1)
    return f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"


def folded(data: dict[Any, Any]) -> dict[str, Any]:
    """Keys in lower case."""
    result: dict[str, Any] = {}
    for key, value in data.items():
        name = str(key).strip().lower()
        if name in result:
            raise BadKey(name, "is given twice, in different letter case; remove one")
        result[name] = value
    return result


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise ValueError("must be a table of keys, such as [name] or { key = value }")
        data = folded(data)
        for key in data:
            if key not in cls.model_fields:
                raise BadKey(key, f"is not a known key; {suggestion(key, cls.model_fields)}")
        return data


def quantity(dimension: str) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, dimension=dimension))


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _three(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 3:
        raise ValueError("must be three values, like [0, 0, 1]")
    return value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _expand_range(value: Any, dimension: str) -> Any:
    """{ start, stop, step } as a list that includes `stop`."""
    if not isinstance(value, dict):
        return as_list(value)
    value = folded(value)
    if set(value) != {"start", "stop", "step"}:
        raise ValueError(f"needs exactly start, stop and step, not {', '.join(value) or 'nothing'}")
    start, stop = sorted(parse_quantity(value[key], dimension) for key in ("start", "stop"))
    step = parse_quantity(value["step"], "energy" if dimension == "photon" else dimension)
    if not step > 0 or (stop - start) / step >= MAX_VALUES:
        raise ValueError(f"needs a positive step that gives fewer than {MAX_VALUES} values")
    return [round(start + n * step, 12) for n in range(int((stop - start) / step + 1e-9) + 1)]


def series(dimension: str) -> BeforeValidator:
    return BeforeValidator(partial(_expand_range, dimension=dimension))


T = TypeVar("T")
Triple = Annotated[tuple[T, T, T], BeforeValidator(_three)]
Word = Annotated[T, BeforeValidator(lambda v: v.strip().lower() if isinstance(v, str) else v)]
Positive = Annotated[T, Field(gt=0)]
Some = Annotated[list[T], BeforeValidator(as_list), Field(min_length=1, max_length=MAX_VALUES)]

Number = Annotated[float, BeforeValidator(_no_boolean), Field(gt=-1e30, lt=1e30)]
Count = Annotated[int, BeforeValidator(_no_boolean), Field(ge=1, le=10**9)]
Index = Annotated[int, Field(ge=0, strict=True)]
Indices = Annotated[list[Index], BeforeValidator(as_list), Field(max_length=MAX_VALUES)]
Flag = Annotated[bool, Field(strict=True)]
Length = Annotated[float, quantity("length")]
Energy = Annotated[float, quantity("energy")]
Photon = Annotated[float, quantity("photon")]
Time = Annotated[float, quantity("time")]
Moment = Annotated[float, quantity("dipole")]
Intensity = Annotated[float, quantity("intensity")]
Temperature = Annotated[float, quantity("temperature")]
Angle = Annotated[float, quantity("angle")]
Coordinate = Annotated[Length, Field(ge=-1e9, le=1e9)]
Spot = Annotated[list[Coordinate], Field(min_length=2, max_length=3)]  # in a scan: x, y, maybe z
Size = Annotated[Length, Field(ge=0.01, le=1e4)]
Duration = Annotated[Time, Field(ge=1e-6, le=1e9)]
Energies = Annotated[list[Annotated[Photon, Field(ge=0)]], Field(min_length=1), series("photon")]

Settings = TypeVar("Settings", bound=Table)


def validate(schema: type[Settings], data: dict[str, Any]) -> Settings:
    try:
        return schema.model_validate(data)
    except ValidationError as errors:
        error = errors.errors()[0]
    cause = error.get("ctx", {}).get("error")
    location = [*error["loc"], *([cause.key] if isinstance(cause, BadKey) else [])]
    # Names of the branches of a union are pydantic's, not keys.
    parts = [p for p in location if not (isinstance(p, str) and re.search(r"[\[<]", p))]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    if error["type"] == "missing":
        message = "is missing; add it"
    elif cause:
        message = str(cause)
    else:
        message = re.sub(r"^\w+ should", "must", error["msg"]) + f", not {error['input']!r:.60}"
    raise InputError(f"{key or 'the input'}: {message}")


def read_input(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_INPUT_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        hint = 'strings and values with units go in plain quotes, like "0.5 nm"'
        if re.search(r"=\s*-?\d+,\d", line):
            hint = "write decimals with a point"
        elif "\\" in line:
            hint = "write paths with /"
        elif re.search("overwrite|twice", str(error)):
            hint = "give each key once, and each source under [[source]]"
        raise InputError(f"{path}: not valid TOML: {error}{line and ': '}{line}; {hint}") from None
