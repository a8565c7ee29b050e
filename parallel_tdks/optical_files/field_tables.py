"""Fields in text: plain tables, and COMSOL's spreadsheet and grid formats."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import constants

from ..aliases import Array
from ..units import ENERGY_SCALES, parse_unit, size_among
from .field import FieldData
from .headers import Column, Header, Vocabulary, read_header, refusal, without_comment_mark
from .numbers import parse_rows
from .table import Section, Table, describe, listed, read_tables, sections

_AXES = ("x", "y", "z")
_PARTS = {
    "Re": r"re(al)?(part)?(of)?|r",
    "Im": r"im(ag(inary)?)?(part)?(of)?|i",
    "abs": r"abs|mag(nitude)?|amp(litude)?|mod(ulus)?|\|",
    "arg": r"arg|angle",
    "phase": r"ph(ase|i)?",
}
_ANY_PART = "|".join(_PARTS.values())
_COMPONENT = re.compile(
    rf"(?P<before>{_ANY_PART})?\.?(?P<scattered>rel)?(?P<field>[ehbd])(?:-?field)?\.?"
    rf"(?P<axis>[xyz])[.:-]?(?P<after>{_ANY_PART})?"
)
_COORDINATE = re.compile(
    r"(?:pos(?:ition)?|coord(?:inate)?)?([xyz])-?(?:pos(?:ition)?|coord(?:inate)?)?"
)
_OTHER = re.compile(r"(?:norm[eh]|\|[eh]\||abs[eh]|[eh](?:norm|abs|mag))")
_ANGLES = {"deg": np.pi / 180, "degree": np.pi / 180, "degrees": np.pi / 180, "°": np.pi / 180}
_ANGLES |= dict.fromkeys(["rad", "radian", "radians"], 1.0)
# COMSOL follows each name with the parameters of its solution: "@ 1: lda0=500 nm, gap=2 nm".
_VALUE = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_VALUE_UNIT = r"\[[^]]*\]| ?(?!e_?[xyz]|(?:re|im|real|imag)\b)[a-zµμ°]+(?:/\w+)?(?![\w.(=])"
_PARAMETERS = re.compile(
    rf"@(?:\s*\d+:)?(?:(?:[,;]?\s*[\w.]+\s*=\s*| ){_VALUE}(?:{_VALUE_UNIT})?)+", re.IGNORECASE
)


def _understand(name: str) -> tuple[str, str] | None:
    if coordinate := _COORDINATE.fullmatch(name):
        return coordinate[1], ""
    if not (found := _COMPONENT.fullmatch(name)):
        return ("other", "") if _OTHER.fullmatch(name) else None
    words = [word for word in (found["before"], found["after"]) if word]
    parts = {part for part, form in _PARTS.items() for word in words if re.fullmatch(form, word)}
    if len(words) > 1 and words != ["|", "|"]:
        return None
    if found["field"] != "e":
        return "other", ""
    return " ".join([*parts, f"E{found['axis']}"]), "scattered" if found["scattered"] else ""


def _size(unit: str, dimension: str) -> float | None:
    try:
        return _ANGLES.get(unit.lower()) if dimension == "angle" else parse_unit(unit, dimension)
    except ValueError:
        return None


def _dimension(column: Column) -> str:
    if column.quantity in _AXES:
        return "length"
    return "angle" if column.quantity.startswith(("arg", "phase")) else "field"


def _is_unit(text: str) -> bool:
    is_known = any(_size(text, dimension) for dimension in ("length", "field", "angle"))
    return is_known or text in ("A/m", "T", "C/m^2")


FIELDS = Vocabulary(
    _understand,
    _is_unit,
    lambda column, unit: column.quantity == "other" or bool(_size(unit, _dimension(column))),
    {
        6: [*_AXES, "Ex", "Ey", "Ez"],
        9: [*_AXES, *(f"{part} E{axis}" for axis in _AXES for part in ("Re", "Im"))],
    },
    re.compile(
        r"\b(abs|norm|magnitude|amplitude|phase|arg|imag|magnetic|spherical|cylindrical)", re.I
    ),
    "x [nm], y [nm], z [nm], Re(Ex) [V/m], Im(Ex) [V/m], ...",
)


def _in_one_unit(columns: list[Column], dimension: str, header: Header) -> tuple[str, Array]:
    """Return the first unit that they state, and the factor that turns each into it."""
    if not (stated := [column.unit for column in columns if column.unit]):
        return "", np.ones(len(columns))
    sizes = np.array([parse_unit(column.unit or stated[0], dimension) for column in columns])
    if np.ptp(sizes) and len(stated) < len(columns):
        raise refusal(header.text, f"its units of {dimension} differ, and some are missing", FIELDS)
    return stated[0], sizes / parse_unit(stated[0], dimension)


def _radians(column: Column, values: Array, header: Header) -> Array:
    if column.unit:
        return values * _ANGLES[column.unit.lower()]
    if column.quantity.startswith("arg") and np.nanmax(np.abs(values)) < 2 * np.pi + 0.01:
        return values
    raise refusal(header.text, f"{column.name!r} needs the unit [deg] or [rad]", FIELDS)


def _component(parts: dict[str, list[Array]], axis: str, header: Header) -> Array:
    """Return [set, ...] from the columns of one component, by their part."""
    if {"", "Im"} <= set(parts) and "Re" not in parts and not np.imag(parts[""]).any():
        parts["Re"] = parts.pop("")
    forms = ([""], ["Re", "Im"], ["abs", "arg"], ["abs", "phase"], ["Re"] * (len(parts) == 1))
    if not (form := next((form for form in forms if form and set(form) <= set(parts)), None)):
        what = f"the rest of E{axis}" if parts else f"E{axis}"
        raise refusal(header.text, f"it has no column for {what}", FIELDS)
    if len({len(parts[part]) for part in form}) > 1:
        raise refusal(header.text, "some components have more columns than others", FIELDS)
    first, *second = (np.array(parts[part]) for part in form)
    if form == [""]:
        return first + 0j
    if np.imag([first, *second]).any():
        raise refusal(header.text, f"a part of E{axis} holds complex numbers", FIELDS)
    if not second:
        return first + 0j
    return first + 1j * second[0] if form[0] == "Re" else first * np.exp(1j * second[0].real)


def _read_field(data: FieldData, header: Header, arrays: list[Array]) -> None:
    """Set the values [set, ..., component], their unit, and the account of the columns."""
    for column in header.columns:
        if not column.quantity and re.search(r"e[_.]?[xyz]", column.name, re.IGNORECASE):
            raise refusal(header.text, f"{column.name[:40]!r} is not understood", FIELDS)
    electric = [n for n, column in enumerate(header.columns) if re.search("E.$", column.quantity)]
    if total := [n for n in electric if not header.columns[n].variant]:
        electric = total
    elif electric:
        data.caveats.append("it holds the scattered field alone (relE), without the incident one")
    sized = [n for n in electric if _dimension(header.columns[n]) == "field"]
    data.field_unit, factors = _in_one_unit([header.columns[n] for n in sized], "field", header)
    parts: dict[str, dict[str, list[Array]]] = {axis: {} for axis in _AXES}
    for n in electric:
        column = header.columns[n]
        is_sized = n in sized
        values = (
            arrays[n] * factors[sized.index(n)] if is_sized else _radians(column, arrays[n], header)
        )
        parts[column.quantity[-1]].setdefault(column.quantity[:-2].strip(), []).append(values)
    components = [_component(parts[axis], axis, header) for axis in _AXES]
    if len({component.shape for component in components}) > 1:
        raise refusal(header.text, "some components have more columns than others", FIELDS)
    data.values = np.stack(components, axis=-1)
    if bare := [f"E{axis}" for axis in _AXES if set(parts[axis]) == {"Re"}]:
        data.caveats.append(
            f"it has no imaginary part of {', '.join(bare)}, which is taken as zero"
        )
    meanings = [
        f"as {column.quantity}" + (f" in {column.unit}" if column.unit else "")
        if n in electric or column.quantity in _AXES
        else "not used"
        for n, column in enumerate(header.columns)
    ]
    pairs = enumerate(zip(header.columns, meanings, strict=True), 1)
    data.columns = listed([describe(pair.name, n, meaning) for n, (pair, meaning) in pairs])


def _read_spreadsheet(data: FieldData, parts: list[Section]) -> None:
    first, *others = read_tables(parts, FIELDS)
    if other := next((t for t in others if t.header.columns != first.header.columns), None):
        raise refusal(other.header.text, "it differs from the one at the top", FIELDS)
    table = Table(first.header, np.vstack([part.rows for part in (first, *others)]))
    _read_field(data, table.header, [*table.rows.T])
    coordinates = sorted(table.columns(*_AXES), key=lambda pair: pair[0].quantity)
    if tuple(column.quantity for column, _ in coordinates) != _AXES:
        raise refusal(table.header.text, "it needs the three coordinates x, y and z, once", FIELDS)
    data.length_unit, factors = _in_one_unit(
        [coordinate for coordinate, _ in coordinates], "length", table.header
    )
    data.points = np.column_stack([values.real for _, values in coordinates]) * factors
    data.caveats += table.caveats()


def _read_grid(data: FieldData, parts: list[Section]) -> None:
    """A row runs along x; rows go through y, then z."""
    (head, mesh), *rest = (part for part in parts if part[1])
    if len(mesh) < 3:
        raise ValueError("its grid is not three-dimensional")
    data.axes = [parse_rows([line])[0].real for line in mesh[:3]]
    shape, columns, blocks = [len(axis) for axis in data.axes[::-1]], list[Column](), list[Array]()
    for comments, lines in rest:
        if (rows := parse_rows(lines)).size % np.prod(shape) or rows.shape[1] != shape[2]:
            raise ValueError("its data do not fill its grid")
        pieces = [part.T for part in rows.reshape(-1, *shape)]
        names = [line for line in comments if re.sub(r"\W", "", line).lower() not in ("", "data")]
        blocks, columns = blocks + pieces, columns + _names_of_blocks(names, len(pieces))
    if not any(column.name for column in columns) and len(columns) == 3:
        columns = [Column("", f"E{axis}") for axis in _AXES]
    _read_field(data, Header(columns, " ".join(column.name for column in columns)), blocks)
    stated = re.search(r"length unit\W+(\S+?)[\s,;\"]*$", "\n".join(head), re.I | re.M)
    data.length_unit = stated[1] if stated else ""


def _names_of_blocks(lines: list[str], count: int) -> list[Column]:
    """Return a name for each, or one for all."""
    for named in (count, 1) if lines else ():
        with suppress(ValueError):
            columns = read_header(lines, named, replace(FIELDS, by_position={})).columns
            return columns * (count // named)
    return [Column(" ".join(map(without_comment_mark, lines)).strip())] * count


def _hertz(parameters: str) -> float:
    """Return the frequency that a solution's parameters state unambiguously, or zero."""
    found = re.search(rf"\b(freq|la?m?b?da0?)\s*=\s*({_VALUE})[ \[]?([^\s,;\]]*)", parameters, re.I)
    if not found or not re.search("[1-9]", found[2]):
        return 0.0
    with suppress(ValueError):
        value, unit = float(found[2]), found[3]
        if found[1].lower() == "freq":
            units = ENERGY_SCALES["frequency"]
            if size := size_among(unit, units):
                return value * size / units["Hz"]
            return value if value > 1e11 else 0.0
        if unit or value < 1e-4:
            return constants.c * 1e10 / (value * parse_unit(unit or "m", "length"))
    return 0.0


def read_field_table(text: str) -> FieldData:
    parts = sections(text)
    head = "\n".join(parts[0][0])
    if re.search(r"^%\s*coordinates\W*$", head, re.I | re.M):
        raise ValueError("it is sectionwise; export it as a spreadsheet or a grid")
    is_grid = bool(re.search(r"^%\s*grid\W*$", head, re.I | re.M))
    is_comsol = is_grid or bool(re.search(r"comsol|\b(ewfd|emw|ewbe)\d*\.", head, re.I))
    data = FieldData("COMSOL" if is_comsol else "a table", np.zeros(0), is_engineering=is_comsol)
    solutions = _PARAMETERS.findall("\n".join(line for texts, _ in parts for line in texts))
    data.hertz = np.array([_hertz(solution) for solution in dict.fromkeys(solutions)])
    parts = [([_PARAMETERS.sub("", line) for line in texts], rows) for texts, rows in parts]
    (_read_grid if is_grid else _read_spreadsheet)(data, parts)
    return data
