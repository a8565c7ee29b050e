"""Turbomole's data groups. Lengths are in bohr unless a group says `angs`."""

import re

import numpy as np

from ..aliases import Array
from ..units import ANGSTROM
from .frame import Frame, Misread, known_element, number, numbered_lines, vector
from .statements import read_keys

_Group = tuple[list[str], list[tuple[int, list[str]]]]  # its options, and its lines


def _unit(options: list[str]) -> float:
    return 1.0 if any(option.startswith("ang") for option in options) else 1 / ANGSTROM


def _lattice(groups: dict[str, _Group]) -> Array:
    from ase.geometry import cellpar_to_cell

    if not (count := int(groups.get("periodic", (["0"], []))[0][0])):
        return np.zeros((0, 3))
    options, lines = groups.get("lattice") or groups["cell"]
    values = [number(word) for _, words in lines for word in words]
    if "lattice" in groups:
        return np.pad(np.reshape(values, (count, -1)), ((0, 0), (0, 3)))[:, :3] * _unit(options)
    lengths, angles = [*values[:count], 1, 1][:3], [90, 90, 90, *values[count:]][-3:]
    return cellpar_to_cell([*lengths, *angles])[:count] * _unit(options)


def read_turbomole(text: str) -> list[Frame]:
    groups: dict[str, _Group] = {}
    lines: list[tuple[int, list[str]]] = []
    for at, line in numbered_lines(text.lower(), "#"):
        words = line.split()
        if words[0].startswith("$"):
            groups[words[0][1:]] = words[1:], (lines := [])
        else:
            lines.append((at, words))
    try:
        frame = Frame(lattice=_lattice(groups))
    except (LookupError, ValueError):
        raise Misread("$periodic needs 1, 2 or 3, and a $cell or $lattice to match") from None
    options, lines = groups.get("coord", ([], []))
    if any(option.startswith("file") for option in options):
        raise Misread("its $coord is in another file; name that one")
    axes = np.eye(3) * _unit(options)
    if any(option.startswith("frac") for option in options):
        if not len(frame.lattice):
            raise Misread("fractional coordinates need $periodic and a $cell or $lattice")
        axes[: len(frame.lattice)] = frame.lattice
    for at, words in lines:
        position = vector(words, at) @ axes
        frame.add(known_element("".join(words[3:4]), at), position, words[3])
        if re.fullmatch("f|[xyz]+", flag := "".join(words[4:5])):
            frame.fix(frame.last, [flag == "f" or axis in flag for axis in "xyz"])
    keys = dict(
        re.findall(r"(charge|unpaired)\s*=\s*(\S+)", " ".join(groups.get("eht", ([], []))[0]))
    )
    keys |= {
        k: groups[g][0][0]
        for k, g in (("charge", "chrg"), ("uhf", "spin"))
        if groups.get(g, [[]])[0]
    }
    read_keys(frame, keys)
    frame.other_constraints = [
        f"${name}" for name in ("fix", "constrain", "intdef") if name in groups
    ]
    if "isosub" in groups or re.search(r"\bmass\s*=", text, re.IGNORECASE):
        frame.refusal = (
            "its masses ($isosub, or mass= in $atoms) cannot be used; remove them, or save it as "
            "XYZ with a column of masses"
        )
    return [frame]
