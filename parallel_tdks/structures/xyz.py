"""XYZ as people type it, with the keys that extended XYZ puts in its comment."""

import re

import numpy as np

from ..aliases import Array
from .frame import MAX_ATOMS, Frame, Misread, known_element, number, numbered_lines
from .statements import KEYS, read_columns, read_keys


def has_other_order(text: str) -> bool:
    """Columns that do not start with the element and its position need ASE's reader."""
    return bool(re.search(r"Properties\s*=\s*+\"?+(?!species:S:1:pos:R:3)", text, re.IGNORECASE))


def _atom(at: int, line: str) -> tuple[str, list[float], str]:
    words = line.split("#")[0].replace("\u2212", "-").split()
    if len(words) >= 4 and any(re.match(r"[-+]?\d+,\d", word) for word in words[1:4]):
        raise Misread("it has decimal commas; write 1.5, not 1,5", at)
    words = " ".join(words).replace(";" if ";" in line else ",", " ").split()
    try:
        x, y, z = map(number, words[1:4])
    except ValueError:
        raise Misread("write an element and three coordinates, like C 0.0 0.0 1.2", at) from None
    return known_element(words[0], at), [x, y, z], words[0]


def _is_atom(line: str) -> bool:
    try:
        return bool(_atom(0, line))
    except Misread:
        return False


def _values(comment: str, key: str) -> list[str]:
    value = r"\"[^\"]*\"|'[^']*'|\{[^}]*\}|\[[^=]*\]|\S+"
    found = re.search(rf"(?<![^\s,;(]){key}\s*[=:]\s*({value})", comment, re.IGNORECASE)
    return re.findall(r"[^\s,;\"'{}()\[\]]+", found[1]) if found else []


def _described(at: int, comment: str) -> Frame:
    frame = Frame()
    if len(lattice := _values(comment, "lattice")) > 3:
        periodic = [flag[0] in "Tt1" for flag in _values(comment, "pbc")] or [True]
        try:
            frame.lattice = np.reshape([*map(number, lattice)], (3, 3))[np.resize(periodic, 3)]
        except ValueError:
            raise Misread("Lattice needs nine numbers", at) from None
    read_keys(frame, {key: found[0] for key in KEYS if (found := _values(comment, key))})
    if re.fullmatch(r"\s*([-+]\d\s+[1-7]|0\s+[2-7]|[1-3]\s+[1-7])\s*", comment):
        frame.warnings.append(
            f"its comment {comment.strip()!r} may be a charge and a multiplicity, and is not used; "
            "write it like charge=1 multiplicity=2"
        )
    return frame


def _further_columns(comment: str, lines: list[tuple[int, str]]) -> dict[str, Array]:
    """Return the numbers and flags that `Properties` lists after the position."""
    listed, first, columns = "".join(_values(comment, "properties")).lower().split(":")[6:], 4, {}
    rows = [line.lower().split() for _, line in lines]
    flags = {"t": "1", "true": "1", "f": "0", "false": "0"}
    for name, kind, size in zip(listed[::3], listed[1::3], listed[2::3], strict=False):
        try:
            cells = [[row[n] for n in range(first, first + int(size))] for row in rows]
            first += int(size)
            if kind != "s":
                columns[name] = np.array([[number(flags.get(c, c)) for c in row] for row in cells])
        except (ValueError, IndexError):
            raise Misread(
                f"its column {name[:20]!r} is not as Properties says", lines[0][0]
            ) from None
    return columns


def read_xyz(text: str) -> list[Frame]:
    lines, at = numbered_lines(text), 0
    frames: list[Frame] = []
    while at < len(lines):
        declared = re.fullmatch(r"\s*(\d{1,9})(?:\s+atoms?)?[\s,;]*", lines[at][1], re.IGNORECASE)
        if not declared:
            above = frames and f"; the count above, {len(frames[-1].symbols)}, may be too small"
            raise Misread(f"expected the number of atoms{above or ' at the top'}", lines[at][0])
        count, at, frame, comment = int(declared[1]), at + 1, Frame(), ""
        if count > MAX_ATOMS:
            raise Misread(f"{count} atoms are past the limit of {MAX_ATOMS}")
        # The comment may be blank or left out. An atom on the next line means that it is.
        if at < len(lines) and not _is_atom(lines[at][1]):
            frame, comment = _described(*lines[at]), lines[at][1]
            at += lines[at][0] == lines[at - 1][0] + 1 or at + count < len(lines)
        for line in lines[at : at + count]:
            frame.add(*_atom(*line))
        if (held := len(frame.symbols)) < count:
            raise Misread(f"it declares {count} atoms and holds {held}; correct its first line")
        if count:
            read_columns(frame, _further_columns(comment, lines[at : at + count]))
        frames.append(frame)
        at += count
    return frames
