"""Rows of real or complex numbers, as programs and spreadsheets of any country write them."""

import io
import re

import numpy as np

from ..aliases import Array

_MISSING = r"(?:#?n/?a|null|none|--?|\?)"
_NUMBER = r"""["(]*\s*[-+\u2212]?(?:[.,]?\d|nan\b|inf\b)"""
_NUMERIC = re.compile(rf"""[\s,;]*(?:"?{_MISSING}"?[\s,;]+)*{_NUMBER}""", re.IGNORECASE)
_WORDS_OF_NUMBERS = re.compile(r"(?<=[\dn.])[edij]|nan|inf|#?n/?a|null|none", re.IGNORECASE)


def starts_with_number(line: str) -> bool:
    return bool(_NUMERIC.match(line))


def is_row(line: str) -> bool:
    """Return whether it holds numbers and nothing else, unlike a title that starts with a year."""
    rest = _WORDS_OF_NUMBERS.sub("", re.split(r"\s[#%](?!n/a)", line, flags=re.IGNORECASE)[0])
    return starts_with_number(line) and not re.search(r"[^\W\d_]", rest)


def _load(text: str, is_complex: bool) -> Array:
    return np.loadtxt(io.StringIO(text), complex if is_complex else float, ["#", "%"], ndmin=2)


def _with_gaps_filled(text: str, separator: str) -> str:
    """Empty cells, and marks such as n/a, become NaN."""
    if separator in text:
        rows = [line.split(separator) for line in text.split("\n")]
        used = [n for row in rows for n, cell in enumerate(row) if cell.strip()]
        cells = (row[min(used) : max(used) + 1] for row in rows)
        text = "\n".join(" ".join(cell.strip() or "nan" for cell in row) for row in cells)
    return re.sub(rf"(?<!\S){_MISSING}(?!\S)", "nan", text)


def parse_rows(lines: list[str]) -> Array:
    """A missing value is NaN. Raises ValueError with the cause."""
    text = "\n".join(lines).lower().replace("\u2212", "-").replace("#n/a", "nan")
    if '"' in text:  # a spreadsheet quotes a decimal comma where commas also separate
        text = re.sub(r'"([^"\n]*)"', lambda cell: cell[1].replace(",", "."), text)
    if is_complex := bool(re.search(r"[\dn.][ij]\b", text)):
        text = re.sub(r"(?<=[\dn.])i\b", "j", text).replace("+-", "-")
        text = re.sub(r" *([-+]) +(?=[^\s;]*j)", r"\1", text).replace("(", "").replace(")", "")
    first = re.split("[#%\n]", text[:5000])[0].strip()
    if ";" in first or (len(first.split()) > 1 and not re.search(r",\s|\s,", first)):
        text, separator = text.replace(",", "."), ";" if ";" in first else "\t"
    else:
        separator = ","
    try:
        return _load(text.replace(separator, " "), is_complex)
    except ValueError:
        try:  # Fortran writes 1.5d-3
            return _load(
                re.sub(r"(?<=[\d.])d", "e", _with_gaps_filled(text, separator)), is_complex
            )
        except ValueError as error:
            raise ValueError(str(error).split(";")[0].rstrip(".")) from None
