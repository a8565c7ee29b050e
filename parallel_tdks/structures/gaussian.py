"""Gaussian's input: a route, a title, charge and multiplicity, and Cartesian or Z-matrix atoms."""

import re
from itertools import pairwise, takewhile

import numpy as np

from ..units import ANGSTROM
from .frame import MAX_ATOMS, Frame, Misread, element, known_element, number, numbered_lines

_CHARGE = re.compile(r"\s*([-+]?\d+)[\s,]+([1-9]\d?)([\s,]+[-+]?\d+[\s,]+-?\d+)*[\s,]*")
_VARIABLE = re.compile(r"\s*([A-Za-z]\w*)[\s=,]+([-+]?[\d.]+(?:[de][-+]?\d+)?)(\s+[a-z].*)?", re.I)
_Row = tuple[int, list[str]]


def _rows(lines: list[tuple[int, str]]) -> list[_Row]:
    """The atoms end at a blank line, unless every line is followed by one."""
    gap, rows = lines[1][0] - lines[0][0], []
    for (before, _), (at, line) in pairwise(lines):
        if at - before > gap or re.match(r"\s*(variables|constants)", line, re.IGNORECASE):
            break
        rows.append((at, re.sub(r"\(.*?\)", "", line).replace(",", " ").split() or ["?"]))
    if len(rows) > MAX_ATOMS:
        raise Misread(f"{len(rows)} atoms are past the limit of {MAX_ATOMS}")
    return rows


def _has_flag(words: list[str]) -> bool:
    """A 0 or −1 before Cartesian coordinates says whether an optimisation may move the atom."""
    return len(words) > 4 and words[1] in ("0", "-1") and words[4].upper() not in ("H", "M", "L")


def _positions(rows: list[_Row], variables: dict[str, float], radians: bool) -> np.ndarray:
    from ase.io.zmatrix import parse_zmatrix

    def value(word: str) -> float:
        name = word.lstrip("+-").lower()
        return (
            (-1 if word[0] == "-" else 1) * variables[name] if name in variables else number(word)
        )

    if len(rows[0][1]) > 3:
        flagged = [_has_flag(words) for _, words in rows]
        if any(len(w) > 6 and w[1].isdigit() and int(w[1]) for _, w in rows):
            raise ValueError("Cartesian and Z-matrix rows are mixed")
        return np.array(
            [[value(w[f + k]) for k in (1, 2, 3)] for f, (_, w) in zip(flagged, rows, strict=True)]
        )
    labels, matrix = [words[0].lower() for _, words in rows], []
    for index, (_, words) in enumerate(rows):
        if words[7:8] not in ([], ["0"]) and not words[7].isalpha():
            raise ValueError("an atom is placed by two angles")
        row = ["H"]
        for k in range(min(index, 3)):
            other, size = words[1 + 2 * k], value(words[2 + 2 * k])
            row += [other if other.isdigit() else str(labels.index(other.lower()) + 1)]
            row += [str(np.degrees(size) if k and radians else size)]
        matrix.append(" ".join(row))
    return parse_zmatrix(matrix).positions


def _read_options(frame: Frame, route: str, lines: list[tuple[int, str]], atoms: int) -> None:
    """Read the line of the charge, and those below the atoms."""
    for words in (line.lower().split() for _, line in lines[1 + atoms :]):
        if not re.fullmatch(r"([xbadl] )?([\d*]+ )+f|constants:?|.*atoms=.*", " ".join(words)):
            continue
        numbers = [word for word in words if word.isdigit() or word == "*"]
        if (
            len(numbers) == 1
            and numbers[0].isdigit()
            and atoms == len(frame.symbols) >= int(numbers[0]) > 0
        ):
            frame.fix(int(numbers[0]) - 1)
        else:
            frame.other_constraints.append(repr(" ".join(words)[:30]))
    if "readiso" in route:
        frame.warnings.append("the list of ReadIsotopes is not used; write them like C(Iso=13)")
    if re.search(r"guess\S*mix", route) or re.search(
        r"-\d", " ".join(lines[0][1].replace(",", " ").split()[3::2])
    ):
        frame.warnings.append("its start with opposite spins is not used; set system.moments")


def _job(lines: list[tuple[int, str]]) -> Frame | None:
    starts = [n for n, (_, line) in enumerate(lines[:-1]) if _CHARGE.fullmatch(line)]
    starts = [n for n in starts if not _CHARGE.fullmatch(lines[n + 1][1])]  # a title like "1 2"
    head = " ".join(line for _, line in lines[: starts[0] if starts else None]).lower()
    if not starts or re.search(r"geom\w*[\s=(]+[^\s]*(check|chk)", head):
        return None
    stated, rows = _CHARGE.fullmatch(lines[starts[0]][1]), _rows(lines[starts[0] :])
    assert stated
    units = "".join(re.findall(r"\bunits?\s*=?\s*(\([^)]*\)|\w+)", head))
    found = (_VARIABLE.fullmatch(line) for _, line in lines[starts[0] + 1 + len(rows) :])
    try:
        variables = {match[1].lower(): number(match[2]) for match in found if match}
        positions = _positions(rows, variables, "rad" in units)
    except (ValueError, LookupError, AssertionError, RuntimeError) as error:
        raise Misread(
            f"the atoms cannot be placed ({str(error)[:80]}); give Cartesian coordinates",
            lines[starts[0]][0] + 1,
        ) from None
    positions = positions / (ANGSTROM if re.search(r"\b(au|bohrs?)\b", units) else 1)
    frame, texts = Frame(charge=int(stated[1]), moment=int(stated[2]) - 1), dict(lines)
    for (at, words), position in zip(rows, positions, strict=True):
        name, *kinds = (label := words[0]).lower().split("-")
        if name == "tv":
            frame.lattice = np.vstack([frame.lattice, position])
        elif not (re.fullmatch(r"(x|xx|bq)\d*|0|", name) or "bq" in kinds):  # dummies and ghosts
            letters = "".join(takewhile(str.isalpha, name))
            frame.add(element(name) or known_element(letters or label, at), position, name)
            if isotope := re.search(r"\biso\s*=\s*(\d+\.?\d*)", texts[at], re.IGNORECASE):
                frame.set_isotope(frame.last, float(isotope[1]))
            if len(rows[0][1]) > 3 and _has_flag(words) and words[1] == "-1":
                frame.fix(frame.last)
    _read_options(frame, head, lines[starts[0] :], len(rows))
    return frame


def read_gaussian(text: str) -> list[Frame]:
    jobs: list[list[tuple[int, str]]] = [[]]
    for at, line in numbered_lines(re.sub(r"(?m)^[ \t]*!.*\n", "", text), "!"):
        if line.strip().lower() == "--link1--":
            jobs.append([])
        else:
            jobs[-1].append((at, line))
    if not (frames := [frame for frame in map(_job, jobs) if frame]):
        raise Misread("it is not a Gaussian input that lists its atoms; save them as XYZ")
    return frames
