"""Fields in text: plain tables, and COMSOL's spreadsheet and grid formats."""

import re
from itertools import groupby

import numpy as np

from ..aliases import Array
from .field import FieldData
from .numbers import is_numeric, parse_rows

_PARAMETERS = re.compile(r"@\s*(\d+:\s*)?\w+=[^\s,;]+([,;]\s*\w+=[^\s,;]+)*")
_UNIT = re.compile(
    r"\s*[(\[]\s*((?:[kmgµu]?v/)?(?:[cmnpµμu\ufffd]?m|å|a|angstrom|bohr))\s*[)\]]", re.I
)
_COMPONENT = re.compile(r"(re|real|im|imag)?(?:[a-z]+\d*\.)*e([xyz])(re|real|r|im|imag|i)?")


def _names(header: str) -> tuple[list[str], dict[bool, str]]:
    """The columns; and the units of the field (True) and of lengths (False)."""
    header = _PARAMETERS.sub(" ", header.lstrip("%# \t")).replace('"', " ")
    units = {"/" in unit: unit for unit in _UNIT.findall(header)}
    header = re.sub(r"\b(re|real|im|imag) +(?=e)", r"\1", _UNIT.sub(" ", header).lower())
    return [re.sub(r"[()_\[\]]", "", name) for name in re.findall(r"[^\s,;]+", header)], units


def _components(names: list[str], columns: list[Array]) -> Array | None:
    """[set, ..., component] from the columns that are named like Ex, ewfd.Ex or imag(Ex)."""
    found: dict[tuple[str, bool], list[Array]] = {}
    for name, values in zip(names, columns, strict=True):
        if match := _COMPONENT.fullmatch(re.sub(r"\.(?=(re|real|r|im|imag|i)$)", "", name)):
            is_imaginary = (match[1] or match[3] or "r")[0] == "i"
            found.setdefault((match[2], is_imaginary), []).append(values)
    if not found:
        return None
    if missing := [f"E{axis}" for axis in "xyz" if (axis, False) not in found]:
        raise ValueError(f"it has no column for {missing[0]}; export all three components")
    if len({len(sets) for sets in found.values()}) > 1:
        raise ValueError("some components have more columns than others")
    parts = (np.array(found[a, False]) + 1j * np.array(found.get((a, True), 0)) for a in "xyz")
    return np.stack(list(parts), axis=-1)


def _spreadsheet(header: str, rows: Array) -> tuple[Array, Array, dict[bool, str]]:
    names, units = _names(header)
    if len(names) == rows.shape[1] and (values := _components(names, [*rows.T])) is not None:
        order = [names.index(a) for a in "xyz"] if set("xyz") <= set(names) else [0, 1, 2]
        if any(_COMPONENT.fullmatch(names[column]) for column in order):
            raise ValueError("it needs the three coordinates x, y and z")
        return rows[:, order].real, values, units
    if rows.shape[1] not in (6, 9) or re.search(r"\b(abs|norm)", header, re.I):
        raise ValueError(
            f"its {rows.shape[1]} columns are not x y z Ex Ey Ez, with each component as a complex "
            "number or as its real and imaginary parts; name them so in a header"
        )
    values = rows[:, 3:] if rows.shape[1] == 6 else rows[:, 3::2] + 1j * rows[:, 4::2]
    return rows[:, :3].real, values[None] + 0j, units


def _grid(
    sections: list[tuple[list[str], list[str]]],
) -> tuple[list[Array], Array, dict[bool, str]]:
    """A row runs along x; rows go through y, then z."""
    (_, mesh), *data = sections
    if len(mesh) < 3:
        raise ValueError("its grid is not three-dimensional")
    axes = [parse_rows([line])[0].real for line in mesh[:3]]
    shape, (names, units) = [len(axis) for axis in axes[::-1]], _names("")
    blocks: list[Array] = []
    for comments, lines in data:
        own, units = _names(comments[-1])
        if (rows := parse_rows(lines)).size % np.prod(shape) or rows.shape[1] != shape[2]:
            raise ValueError("its data do not fill its grid")
        parts = [part.T for part in rows.reshape(-1, *shape)]
        blocks, names = blocks + parts, names + (own * len(parts))[: len(parts)]
    if (values := _components(names, blocks)) is None:
        if len(blocks) != 3:
            raise ValueError("it must hold the three components Ex, Ey and Ez")
        values = np.stack(blocks, axis=-1)[None] + 0j
    return axes, values, units


def read_table(text: str) -> FieldData:
    lines, sections, comments = [n for n in text.split("\n") if n.strip(' \t,;"')], [], [""]
    for has_numbers, group in groupby(lines, is_numeric):
        if has_numbers:
            sections.append((comments, list(group)))
        else:
            comments = list(group)
    if not sections:
        raise ValueError("it holds no numbers")
    head = "\n".join(sections[0][0])
    if re.search(r"^%\s*coordinates", head, re.I | re.M):
        raise ValueError("it is sectionwise; export it as a spreadsheet or a grid")
    is_grid = bool(re.search(r"^%\s*grid\W*$", head, re.I | re.M))
    is_comsol = is_grid or bool(re.search(r"comsol|\b(ewfd|emw)\d*\.", head, re.I))
    data = FieldData("COMSOL" if is_comsol else "a table", np.zeros(0), is_engineering=is_comsol)
    if is_grid:
        data.axes, data.values, units = _grid(sections)
    else:
        if stray := [n for own, _ in sections[1:] for n in own if n.lstrip()[0] not in "#%"]:
            raise ValueError(f"the line {stray[0].strip()[:40]!r} stands among its numbers")
        rows = parse_rows([line for _, own in sections for line in own])
        data.points, data.values, units = _spreadsheet(sections[0][0][-1], rows)
    stated = re.search(r"length unit\W+(\S+?)[\s,;\"]*$", head, re.I | re.M)
    data.length_unit = (stated[1] if stated else units.get(False, "")).replace("\ufffd", "u")
    data.field_unit = units.get(True, "")
    return data
