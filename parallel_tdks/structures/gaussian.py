"""Gaussian's input: a route, a title, charge and multiplicity, and Cartesian or Z-matrix atoms."""

import re
from itertools import pairwise, takewhile

import numpy as np

from ..units import ANGSTROM
from .frame import MAX_ATOMS, Frame, Misread, element, known_element, number, numbered_lines

_CHARGE = re.compile(r"\s*([-+]?\d+)[\s,]+([1-9]\d?)([\s,]+[-+]?\d+[\s,]+-?\d+)*[\s,]*")
_VARIABLE = re.compile(r"\s*([A-Za-z]\w*)[\s=,]+([-+]?[\d.]+(?:[de][-+]?\d+)?)(\s+[a-z].*)?", re.I)
_CONDITIONS = re.compile(r"[\d.]+([\s,]+[\d.]+){1,2}")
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
        _read_isotopes(frame, [line.strip() for _, line in lines[1 + atoms :]])
    frame.is_unrestricted = bool(re.search(r"guess\s*=?\s*(\([^)]*)?\s*mix", route))


def _read_isotopes(frame: Frame, below: list[str]) -> None:
    """ReadIsotopes lists a temperature and a pressure, and then one mass for each atom."""
    shapes = "".join(
        "m" if re.fullmatch(r"\d+\.?\d*", line) else "c" if _CONDITIONS.fullmatch(line) else "-"
        for line in below
    )
    if not (found := re.search(rf"c(m{{{len(frame.symbols)}}})(?!m)", shapes)):
        frame.refusal = (
            "ReadIsotopes needs a line with a temperature and a pressure, and one mass for each "
            "atom; or write them like C(Iso=13)"
        )
        return
    for atom, mass in enumerate(below[found.start(1) : found.end(1)]):
        frame.set_isotope(atom, float(mass))


def _read_fragments(frame: Frame, charges: str, fragments: list[int]) -> None:
    """Spread each fragment's moment over its atoms. A negative multiplicity means spin down."""
    multiplicities = [int(word) for word in charges.replace(",", " ").split()[3::2]]
    if min(multiplicities, default=1) > 0:
        return
    if set(fragments) != set(range(1, len(multiplicities) + 1)):
        frame.spin_problem = (
            "the structure gives opposite spins to fragments that its atoms do not name; set "
            "system.moments"
        )
        return
    for atom, fragment in enumerate(fragments):
        multiplicity = multiplicities[fragment - 1]
        frame.moments[atom] = (multiplicity - np.sign(multiplicity)) / fragments.count(fragment)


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
    fragments = []
    for (at, words), position in zip(rows, positions, strict=True):
        name, *kinds = (label := words[0]).lower().split("-")
        if name == "tv":
            frame.lattice = np.vstack([frame.lattice, position])
        elif not (re.fullmatch(r"(x|xx|bq)\d*|0|", name) or "bq" in kinds):  # dummies and ghosts
            letters = "".join(takewhile(str.isalpha, name))
            frame.add(element(name) or known_element(letters or label, at), position, name)
            fragment = re.search(r"\bfragment\s*=\s*(\d+)", texts[at], re.IGNORECASE)
            fragments.append(int(fragment[1]) if fragment else 0)
            if isotope := re.search(r"\biso\s*=\s*(\d+\.?\d*)", texts[at], re.IGNORECASE):
                frame.set_isotope(frame.last, float(isotope[1]))
            if len(rows[0][1]) > 3 and _has_flag(words) and words[1] == "-1":
                frame.fix(frame.last)
    _read_options(frame, head, lines[starts[0] :], len(rows))
    _read_fragments(frame, lines[starts[0]][1], fragments)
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
