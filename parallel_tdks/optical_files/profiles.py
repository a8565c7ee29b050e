"""The outline of a tip, from a table of r and z."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..text import read_text
from ..units import UNITS, parse_unit
from .headers import Vocabulary
from .table import describe, listed, read_tables, sections

MOST_POINTS = 5000
_NAMES = dict.fromkeys(["r", "rho", "ρ", "radius", "x"], "r") | dict.fromkeys(["z", "height"], "z")


class Profile(NamedTuple):
    points_A: Array  # [point, r or z]
    columns: str  # how they were read
    caveats: list[str]


def _size(unit: str) -> float | None:
    try:
        return parse_unit(unit, "length")
    except ValueError:
        return None


_PROFILE = Vocabulary(
    lambda name: (_NAMES[name], "") if name in _NAMES else None,
    lambda text: _size(text) is not None,
    lambda column, unit: True,
    {2: ["r", "z"]},
    re.compile(r"\b(diameter|angle|theta)\b", re.I),
    "r (nm), z (nm)",
)


def _unit_in_title(text: str) -> str:
    named = {word for word in re.findall(r"[^\W\d_]+", text) if len(word) > 1 and _size(word)}
    return named.pop() if len(named) == 1 else ""


def read_profile(path: Path) -> Profile:
    """Lengths without a unit are in Å."""
    text = read_text(path, 2_000_000)
    try:
        table, *others = read_tables(sections(text), _PROFILE)
        found = [table.columns(name) for name in "rz"]
        if others or any(len(each) != 1 for each in found):
            raise ValueError("it needs one table, with one column r and one column z")
        if not 2 <= len(table.rows) <= MOST_POINTS:
            raise ValueError(f"it has {len(table.rows)} points; give 2 to {MOST_POINTS}")
        if np.iscomplexobj(table.rows) or not np.isfinite(table.rows).all():
            raise ValueError("its numbers must be real and finite")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    columns, values = zip(*(each[0] for each in found), strict=True)
    shared = columns[0].unit or columns[1].unit or _unit_in_title(table.header.text)
    units = [column.unit or shared or next(iter(UNITS["length"])) for column in columns]
    read = [
        describe(
            column.name, 1 + table.header.columns.index(column), f"is {column.quantity} in {unit}"
        )
        for column, unit in zip(columns, units, strict=True)
    ]
    sizes = [parse_unit(unit, "length") for unit in units]
    return Profile(np.column_stack(values) * sizes, listed(read), table.caveats())
