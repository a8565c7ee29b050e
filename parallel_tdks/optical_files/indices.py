"""Tables of n and k: the CSV, text and YAML of refractiveindex.info, or three plain columns."""

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..text import read_text
from ..units import EV, parse_quantity
from .numbers import is_numeric, parse_rows

Curve = tuple[Array, Array]  # ascending frequencies, and values


def _curve(first: Array, values: Array, unit: str) -> Curve:
    if not (np.isfinite([first, values]).all() and first.min() > 0 and values.min() > -1e-3):
        raise ValueError("wavelengths must be positive, and n and k not negative")
    energies = first if unit == "ev" else parse_quantity(f"1 {unit}", "photon") / first
    frequencies, rows = np.unique(energies * EV, return_index=True)
    if len(rows) < 2:
        raise ValueError("it needs two wavelengths or more")
    return frequencies, values[rows].clip(0)


def _column_order(heading: str, count: int) -> list[int]:
    """The wavelength's, then n's and k's, as a header that names every column has them."""
    names = re.findall(r"[^\s,;\"#%]+", re.sub(r"\(.*?\)|\[.*?\]", "", heading))
    order = [names.index(name) for name in "nk" if name in names]
    if len(names) != count or len(order) != count - 1:
        return list(range(count))
    return [*set(range(count)) - set(order), *order]


def _curves(text: str) -> dict[str, Curve]:
    if re.search(r"type:\s*formula", text):
        raise ValueError("it holds a formula; save the CSV table of that page instead")
    curves, heading, unit = {}, "", "um"
    lines = [line for line in text.split("\n") if line.strip(" \t,;")]
    if start := next((n for n, line in enumerate(lines) if line.startswith("data:")), 0):
        lines = lines[start:]  # the references before it may start with a number
    for has_numbers, group in groupby(lines, is_numeric):
        if not has_numbers:
            heading = ["", *(line for line in group if "data:" not in line)][-1]
            unit = (re.findall(r"(?<![a-z])(nm|ev)(?![a-z])", heading) or [unit])[0]
            continue
        if re.match(r"(conditions|specs|properties|comments)", heading):
            break
        if (rows := parse_rows(list(group))).shape[1] not in (2, 3) or np.iscomplexobj(rows):
            raise ValueError("its rows must hold a wavelength in µm, then n, k or both")
        rows = rows[:, _column_order(heading, rows.shape[1])]
        is_k = re.search(r"\bk\W*$|^\W*k\b", heading)
        names = "nk" if rows.shape[1] == 3 else "k" if is_k else "n"
        for name, values in zip(names, rows.T[1:], strict=True):
            curves[name] = _curve(rows[:, 0], values, unit)
    return curves


def read_indices(path: Path) -> tuple[Curve, Curve]:
    """n and k. A table without k is of a transparent material."""
    try:
        if "n" not in (curves := _curves(read_text(path).lower())):
            raise ValueError("it holds no table of n")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    frequencies = curves["n"][0]
    return curves["n"], curves.get("k", (frequencies, 0 * frequencies))
