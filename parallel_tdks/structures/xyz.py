"""XYZ as people type it, with the keys that extended XYZ puts in its comment."""

import re

import numpy as np

from .frame import MAX_ATOMS, Frame, Misread, known_element, number, numbered_lines


def has_own_columns(text: str) -> bool:
    """Columns in another order, or masses, need a full reader of extended XYZ."""
    pattern = r"Properties\s*=\s*+\"?+(?:(?!species:S:1:pos:R:3)|\S*:masses:)"
    return bool(re.search(pattern, text, re.IGNORECASE))


def _atom(at: int, line: str) -> tuple[str, list[float]]:
    words = line.split("#")[0].replace("\u2212", "-").split()
    if len(words) >= 4 and any(re.match(r"[-+]?\d+,\d", word) for word in words[1:4]):
        raise Misread("it has decimal commas; write 1.5, not 1,5", at)
    words = " ".join(words).replace(";" if ";" in line else ",", " ").split()
    try:
        x, y, z = map(number, words[1:4])
    except ValueError:
        raise Misread("write an element and three coordinates, like C 0.0 0.0 1.2", at) from None
    return known_element(words[0], at), [x, y, z]


def _is_atom(line: str) -> bool:
    try:
        return bool(_atom(0, line))
    except Misread:
        return False


def _values(comment: str, key: str) -> list[str]:
    value = r"\"[^\"]*\"|'[^']*'|\{[^}]*\}|\[[^=]*\]|\S+"
    found = re.search(rf"(?<!\S){key}\s*=\s*({value})", comment, re.IGNORECASE)
    return re.findall(r"[^\s,\"'{}\[\]]+", found[1]) if found else []


def _described(at: int, comment: str) -> Frame:
    frame = Frame()
    if len(lattice := _values(comment, "lattice")) > 3:
        periodic = [flag[0] in "Tt1" for flag in _values(comment, "pbc")] or [True]
        try:
            frame.lattice = np.reshape([*map(number, lattice)], (3, 3))[np.resize(periodic, 3)]
        except ValueError:
            raise Misread("Lattice needs nine numbers", at) from None
    if re.fullmatch(r"[-+]?\d{1,3}(\.\d*)?", charge := "".join(_values(comment, "charge"))):
        frame.charge = float(charge)
    return frame


def read_xyz(text: str) -> list[Frame]:
    lines, at = numbered_lines(text), 0
    frames: list[Frame] = []
    while at < len(lines):
        declared = re.fullmatch(r"\s*(\d{1,9})(?:\s+atoms?)?[\s,;]*", lines[at][1], re.IGNORECASE)
        if not declared:
            above = frames and f"; the count above, {len(frames[-1].symbols)}, may be too small"
            raise Misread(f"expected the number of atoms{above or ' at the top'}", lines[at][0])
        count, at, frame = int(declared[1]), at + 1, Frame()
        if count > MAX_ATOMS:
            raise Misread(f"{count} atoms are past the limit of {MAX_ATOMS}")
        # The comment may be blank or left out. An atom on the next line means that it is.
        if at < len(lines) and not _is_atom(lines[at][1]):
            frame = _described(*lines[at])
            at += lines[at][0] == lines[at - 1][0] + 1 or at + count < len(lines)
        for line in lines[at : at + count]:
            frame.add(*_atom(*line))
        if (held := len(frame.symbols)) < count:
            raise Misread(f"it declares {count} atoms and holds {held}; mend its first line")
        frames.append(frame)
        at += count
    return frames
