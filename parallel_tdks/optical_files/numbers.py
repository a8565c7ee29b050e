"""Rows of real or complex numbers, as programs and spreadsheets of any country write them."""

import io
import re

import numpy as np

from ..aliases import Array

_NUMERIC = re.compile(r"""\s*["(]*\s*[-+]?([.,]?\d|nan\b|inf\b)""", re.IGNORECASE)


def is_numeric(line: str) -> bool:
    return bool(_NUMERIC.match(line))


def parse_rows(lines: list[str]) -> Array:
    """Raises ValueError with the cause."""
    text = "\n".join(lines).lower().replace("\u2212", "-")
    if '"' in text:  # a spreadsheet quotes a decimal comma where commas also separate
        text = re.sub(r'"([^"\n]*)"', lambda cell: cell[1].replace(",", "."), text)
    if is_complex := bool(re.search(r"[\dn.][ij]\b", text)):
        text = re.sub(r"(?<=[\dn.])i\b", "j", text).replace("+-", "-")
        text = re.sub(r" *([-+]) +(?=[^\s;]*j)", r"\1", text).replace("(", "").replace(")", "")
    first = text[:5000].split("\n")[0].strip()
    is_decimal = ";" in first or (len(first.split()) > 1 and not re.search(r",\s|\s,", first))
    text = text.replace(",", "." if is_decimal else " ").replace(";", " ")
    try:
        return np.loadtxt(io.StringIO(text), complex if is_complex else float, ["#", "%"], ndmin=2)
    except ValueError as error:
        raise ValueError(str(error).split(";")[0].rstrip(".")) from None
