"""What the lines above a table's numbers say about its columns.

A vocabulary knows the names and units of one kind of table. Columns are taken by position only
where no line names them, and a header that cannot be used raises ValueError.
"""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

_MOST_WORDS = 6  # of one column's name
_LONGEST_LINE = 100_000
_TOKEN = re.compile(r"""(?:\([^()]*\)|\[[^][]*\]|\{[^{}]*\}|[^\s,;"])+""")
_BRACKETED = re.compile(r"[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]")
_NO_UNIT = re.compile(r"-*|1|none|a\.? ?u\.?|arb\.?( u(nits?|\.)?)?|unitless|dimensionless", re.I)
_SCOPE = re.compile(
    r"\b(?!(?:re|im|real|imag|abs|e|e_?[xyz])\.)[a-z]\w*\.(?=[a-z])"
)  # as in ewfd.Ex
_LABEL = re.compile(r"^\s*[^\W\d][\w ]*[:=]")  # as in "columns: x y z"


@dataclass(frozen=True)
class Column:
    name: str  # as it is written; empty where the column is taken by position
    quantity: str = ""  # empty if the name is not understood
    variant: str = ""  # such as "energy" for a photon, or "scattered" for a field
    unit: str = ""


@dataclass(frozen=True)
class Vocabulary:
    """`understand` gets a name in lower case, without its unit, blanks and brackets."""

    understand: Callable[[str], tuple[str, str] | None]  # gives the quantity and its variant
    is_unit: Callable[[str], bool]
    takes_unit: Callable[[Column, str], bool]
    by_position: dict[int, list[str]]  # the quantities, for each number of columns
    other_layouts: re.Pattern[str]  # words of a title that speak against reading by position
    example: str


def without_comment_mark(line: str) -> str:
    return re.sub(r"^[\s\"]*(#+|%+|//+|!+)", "", line[:_LONGEST_LINE])


def _bare(text: str) -> str:
    return text.strip(' ()[]{}"').replace("_per_", "/")


def _without_unit(name: str, vocabulary: Vocabulary) -> Iterator[tuple[str, str]]:
    """Each way to part it into a name and a unit."""
    yield name, ""
    for found in _BRACKETED.finditer(name):
        rest = name[: found.start()] + name[found.end() :]
        if _NO_UNIT.fullmatch(found[1]):
            yield rest, ""
        elif vocabulary.is_unit(_bare(found[1])):
            yield rest, _bare(found[1])
    for gap in re.finditer(r"(?:\sin)?[\s_/,]+", name):
        if vocabulary.is_unit(tail := _bare(name[gap.end() :])):
            yield name[: gap.start()], "" if _NO_UNIT.fullmatch(tail) else tail


def read_name(name: str, vocabulary: Vocabulary) -> Column:
    for rest, unit in _without_unit(name := " ".join(name.split()), vocabulary):
        rest = re.sub(r"[\s_,()\[\]{}]", "", _SCOPE.sub("", rest.lower()))
        if meaning := vocabulary.understand(rest):
            column = Column(name, *meaning, unit)
            if not unit or vocabulary.takes_unit(column, unit):
                return column
    return Column(name)


def _words(line: str) -> list[str]:
    """Split the line. What stands in brackets stays with the word before it."""
    words: list[str] = []
    for token in _TOKEN.findall(line):
        if words and token[0] in "([{":
            words[-1] += f" {token}"
        else:
            words.append(token)
    return words


def _cells(line: str, count: int) -> Iterator[list[str]]:
    """Each way in which separators cut the line into `count` cells."""
    splits = [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for separator in "\t;,"
    ]
    for cells in (*splits, re.split(r"\s{2,}", line.strip()), _words(line), _TOKEN.findall(line)):
        cells = [cell.strip(' "\t') for cell in cells]
        for end in (-1, 0):
            while len(cells) > count and not cells[end]:
                del cells[end]
        if len(cells) == count:
            yield cells


def _grouped(words: list[str], count: int, vocabulary: Vocabulary) -> list[Column] | None:
    """Names of several words, such as "Re Ex": the one grouping that leaves the fewest unknown."""
    if not count <= len(words) <= count * _MOST_WORDS:
        return None
    read = cache(partial(read_name, vocabulary=vocabulary))
    # For the words used so far: the unknown names, and the best groupings; two show a tie.
    best: dict[int, tuple[int, list[list[Column]]]] = {0: (0, [[]])}
    for _ in range(count):
        longer: dict[int, tuple[int, list[list[Column]]]] = {}
        for used, (unknown, groupings) in best.items():
            for end in range(used + 1, min(used + _MOST_WORDS, len(words)) + 1):
                column = read(" ".join(words[used:end]))
                cost = unknown + (not column.quantity)
                least, known = longer.get(end, (cost, []))
                if (column.quantity or end == used + 1) and cost <= least:
                    extended = [[*grouping, column] for grouping in groupings]
                    longer[end] = cost, ((known if cost == least else []) + extended)[:2]
        best = longer
    groupings = best.get(len(words), (0, []))[1]
    return groupings[0] if len(groupings) == 1 else None


def _known(columns: Sequence[Column]) -> int:
    return sum(bool(column.quantity) for column in columns)


def _names(line: str, count: int, vocabulary: Vocabulary) -> list[Column] | None:
    """Return the columns, if the line has a name for each; otherwise it is a title."""
    readings = []
    for text in dict.fromkeys([line, re.sub(r"(?<!\S)\d+[:.)]", "", _LABEL.sub("", line))]):
        for cells in _cells(text, count):
            columns = [read_name(cell, vocabulary) for cell in cells]
            readings += [columns] if text == line or _known(columns) else []
        if (grouped := _grouped(_words(text), count, vocabulary)) and _known(grouped) > count / 2:
            readings.append(grouped)
    return max(readings, key=_known, default=None)


def _row_of_units(line: str, count: int, vocabulary: Vocabulary) -> list[str] | None:
    for cells in _cells(_LABEL.sub("", line), count):
        units = ["" if _NO_UNIT.fullmatch(_bare(cell)) else _bare(cell) for cell in cells]
        if all(not unit or vocabulary.is_unit(unit) for unit in units):
            return units
    return None


def _units_in_titles(titles: list[str], vocabulary: Vocabulary) -> list[str]:
    """As in "Length unit: nm" or "wavelengths in nm", but not "a film of 20 nm" or "a tip"."""
    units = []
    for words in (["", *re.findall(r"[^\s,;:=\"()\[\]]+", title)] for title in titles):
        for n, word in enumerate(word.rstrip(".") for word in words[1:]):
            is_announced = re.fullmatch("units?", words[n], re.I) or (
                words[n].lower() == "in" and word != "a"
            )
            is_value = re.search(r"\d$", words[n]) or re.match(r"[-+.\d]", word)
            is_word = word.lower() in ("a", "m", "pm", "ha", "ry") and not is_announced
            if not (is_value or is_word or _NO_UNIT.fullmatch(word)):
                units += [_bare(word)] * vocabulary.is_unit(_bare(word))
    return units


def _mentions(title: str, vocabulary: Vocabulary) -> Iterator[Column]:
    words, start = _words(re.sub(r"\S+\s*=\s*\S+|\b[A-Z]\.", " ", title)), 0
    while start < len(words):
        ends = range(min(start + _MOST_WORDS, len(words)), start, -1)
        found = ((end, read_name(" ".join(words[start:end]), vocabulary)) for end in ends)
        start, column = next(
            (candidate for candidate in found if candidate[1].quantity), (start + 1, Column(""))
        )
        if column.quantity:
            yield column


def refusal(line: str, reason: str, vocabulary: Vocabulary) -> ValueError:
    return ValueError(
        f"its header {' '.join(line.split())[:120]!r} cannot be used: {reason}; name each column, "
        f'as in "{vocabulary.example}"'
    )


def _by_position(titles: list[str], count: int, vocabulary: Vocabulary) -> list[Column]:
    """A title may mention the columns, but only as they would be taken anyway."""
    if not (usual := vocabulary.by_position.get(count)):
        if titles:
            raise refusal(titles[-1], f"it does not name each of {count} columns", vocabulary)
        raise ValueError(
            f'it has {count} columns and no header; add one like "{vocabulary.example}"'
        )
    columns, order = [Column("", quantity) for quantity in usual], []
    for title in titles:
        mentions = list(_mentions(title, vocabulary))
        is_unusual = any(c.quantity not in usual or (c.variant and not c.unit) for c in mentions)
        for mention in [] if is_unusual else mentions:
            n = usual.index(mention.quantity)
            order += [] if n in order else [n]
            columns[n] = replace(mention, name="") if mention.unit else columns[n]
        is_reordered = len(order) > count / 2 and order != sorted(order)
        if is_unusual or is_reordered or vocabulary.other_layouts.search(title):
            raise refusal(
                title, f"it does not give one name to each of {count} columns", vocabulary
            )
    return columns


@dataclass(frozen=True)
class Header:
    columns: list[Column]
    text: str  # the line of names; or the first title, if the columns are taken by position

    @property
    def has_names(self) -> bool:
        return any(column.name for column in self.columns)


def names_columns(lines: Sequence[str], count: int, vocabulary: Vocabulary) -> bool:
    """Return whether lines that stand between two rows are a new header, and no mere comment."""
    texts = [without_comment_mark(line) for line in lines]
    return any(
        _known(_names(text, count, vocabulary) or [])
        or any(_row_of_units(text, count, vocabulary) or [])
        for text in texts
    )


def read_header(lines: Sequence[str], count: int, vocabulary: Vocabulary) -> Header:
    """Read the header of a table of `count` columns.

    Rules are skipped, and units are taken from any line.
    """
    texts = [text for text in map(without_comment_mark, lines) if re.search(r"\w", text)]
    unit_rows = {text: row for text in texts if (row := _row_of_units(text, count, vocabulary))}
    named = {text: candidate for text in texts if (candidate := _names(text, count, vocabulary))}
    if any(_known(candidate) for text, candidate in named.items() if text not in unit_rows):
        named = {text: candidate for text, candidate in named.items() if text not in unit_rows}
    else:  # units alone can be names, as in "eV nm"
        named = {
            t: candidate
            for t, candidate in named.items()
            if t not in unit_rows or _known(candidate) == count
        }
    titles = [text for text in texts if text not in named and text not in unit_rows]
    if named:
        text = max(reversed(named), key=lambda candidate: _known(named[candidate]))
        columns = _with_second_row(text, named, vocabulary)
        titles += [
            candidate for candidate in named if candidate != text and _LABEL.match(candidate)
        ]
    else:
        text, columns = "".join(titles[:1]), _by_position(titles, count, vocabulary)
    for line, row in unit_rows.items():
        for n, (column, unit) in enumerate(zip(columns, row, strict=True)):
            if unit and column.quantity:
                if column.unit not in ("", unit) or not vocabulary.takes_unit(column, unit):
                    reason = f"{unit} does not suit the column {column.name or n + 1}"
                    raise refusal(line, reason, vocabulary)
                columns[n] = replace(column, unit=unit)
    stated = _units_in_titles(titles, vocabulary)
    for n, column in enumerate(columns):
        suitable = {
            unit for unit in stated if column.quantity and vocabulary.takes_unit(column, unit)
        }
        if suitable and not column.unit:
            if len(suitable) > 1:
                reason = f"the lines above it name the units {' and '.join(sorted(suitable))}"
                raise refusal(text, reason, vocabulary)
            columns[n] = replace(column, unit=suitable.pop())
    return Header(columns, " ".join(text.split()))


def _with_second_row(
    text: str, named: dict[str, list[Column]], vocabulary: Vocabulary
) -> list[Column]:
    """A spreadsheet may put "Re" and "Im", or units, in a row of their own below the names."""
    lines, columns = list(named), named[text]
    for line in lines[lines.index(text) + 1 :]:
        if [c.quantity for c in named[line]] == [c.quantity for c in columns] or _LABEL.match(line):
            continue
        pairs = zip(columns, named[line], strict=True)
        joined = [read_name(f"{above.name} {below.name}", vocabulary) for above, below in pairs]
        if _known(joined) >= _known(columns):
            columns = joined
        elif _known(named[line]) or _known(joined):
            raise refusal(line, "it does not fit the names above it", vocabulary)
    return list(columns)
