"""A table of numbers in a text file, with what its header says about each column."""

import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..aliases import Array
from .headers import Column, Header, Vocabulary, names_columns, read_header, without_comment_mark
from .numbers import is_row, parse_rows, starts_with_number

_MOST_SHOWN = 12  # columns, in the log
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # of East Asian keyboards
_MOST_HEADER_LINES = 500
# It begins like a comment, but stands for a number.
_FAILED_CELL = re.compile(r'^"?(#(?:N/A|DIV/0!|(?:VALUE|REF|NUM|NULL)!|NAME\?))', re.M)

Section = tuple[list[str], list[str]]  # lines of text, and the rows of numbers below them


@dataclass(frozen=True)
class Table:
    header: Header
    rows: Array

    def columns(self, *quantities: str) -> list[tuple[Column, Array]]:
        pairs = zip(self.header.columns, self.rows.T, strict=True)
        return [(column, values) for column, values in pairs if column.quantity in quantities]

    def caveats(self) -> list[str]:
        """Return what the reading has guessed, or has left out."""
        header = self.header
        if header.text and not header.has_names:
            order = ", ".join(column.quantity for column in header.columns)
            return [
                f"its title {header.text[:60]!r} does not name the columns, so they are taken as "
                f"{order}; add a line of names"
            ]
        unknown = [repr(column.name[:30]) for column in header.columns if not column.quantity]
        if not unknown:
            return []
        return [f"its columns {', '.join(unknown[:5])} are not understood, and not used"]


def describe(name: str, number: int, meaning: str) -> str:
    """One column, for the log."""
    return f"{f'{name!r:.40}' if name else f'column {number}'} {meaning}"


def listed(descriptions: list[str]) -> str:
    rest = len(descriptions) - _MOST_SHOWN
    return ", ".join(descriptions[:_MOST_SHOWN]) + (f", and {rest} more" if rest > 0 else "")


def sections(text: str) -> list[Section]:
    """The last one has no rows if text follows the numbers."""
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    if "#" in text and (failed := _FAILED_CELL.search(text)):
        raise ValueError(f"a row begins with a spreadsheet's error, {failed[1]}")
    lines = [line for line in text.split("\n") if line.strip(' \t,;"')]
    first = next((n for n, line in enumerate(lines) if is_row(line)), None)
    for line in lines[:_MOST_HEADER_LINES] if first is None else lines[:first][-1:]:
        cells = re.findall(r"[^\s,;]+", line)
        if not line.lstrip().startswith(("# ", "%")) and sum(map(is_row, cells)) > max(
            0.6 * len(cells), 1
        ):
            raise ValueError(f"its row {line.strip()[:60]!r} holds more than numbers")
    if first is None:
        raise ValueError("it holds no numbers")
    if first > _MOST_HEADER_LINES:
        raise ValueError(f"its first {_MOST_HEADER_LINES} lines hold no row of numbers")
    found: list[Section] = [(lines[:first], [])]
    for has_numbers, group in groupby(lines[first:], starts_with_number):
        if has_numbers:
            found[-1][1].extend(group)
        else:
            found.append((list(group), []))
    return found


def read_tables(parts: list[Section], vocabulary: Vocabulary) -> list[Table]:
    """One for each header. Comments and rules among the rows are skipped."""
    headers: list[Header] = []
    blocks: list[list[Array]] = []
    for texts, lines in parts:
        rows = parse_rows(lines) if lines else None
        if rows is not None and (not headers or names_columns(texts, rows.shape[1], vocabulary)):
            # Units that a title states hold for all tables below it.
            above = [column for column in parts[0][0] if headers and "unit" in column.lower()]
            headers.append(read_header(above + texts, rows.shape[1], vocabulary))
            blocks.append([rows])
            continue
        for line in texts:
            if without_comment_mark(line) == line and any(map(str.isalnum, line)):
                raise ValueError(f"the line {line.strip()[:40]!r} stands among its numbers")
        if rows is not None:
            if rows.shape[1] != len(headers[-1].columns):
                raise ValueError(f"the number of columns changed below {texts[-1].strip()[:40]!r}")
            blocks[-1].append(rows)
    return [Table(header, np.vstack(block)) for header, block in zip(headers, blocks, strict=True)]
