"""MOL and SDF files, V2000 and V3000 (BIOVIA, CTfile Formats)."""

import re
from collections import Counter
from dataclasses import dataclass, field

from .frame import Frame, Misread, element, numbered_lines, vector

_COUNTS = re.compile(r"[ \d]{2}\d[ \d]{2}\d[ \d]*(V[23]000)?|.*\sV[23]000", re.IGNORECASE)
_ELECTRONS = {"B": 3, "C": 4, "Si": 4, "N": 5, "P": 5, "O": 6, "S": 6, "F": 7, "Cl": 7, "Br": 7}
_Lines = list[tuple[int, str]]


@dataclass
class _Table:
    """Atoms go by their numbers in the file."""

    atoms: dict[int, tuple[str, list[float]]] = field(default_factory=dict)
    bonds: list[tuple[int, int, int]] = field(default_factory=list)
    charges: dict[int, int] = field(default_factory=dict)
    exempt: set[int] = field(default_factory=set)  # radicals, and atoms of a stated valence
    radicals: dict[int, int] = field(default_factory=dict)  # their multiplicities
    isotopes: dict[int, int] = field(default_factory=dict)  # their mass numbers
    heavier: dict[int, int] = field(default_factory=dict)  # by so many nucleons than is usual


def _v2000(lines: _Lines) -> _Table:
    table, atoms, bonds = _Table(), int(lines[0][1][:3]), int(lines[0][1][3:6])
    if len(lines) <= atoms + bonds:
        raise Misread(f"it declares {atoms} atoms and {bonds} bonds, and ends early", lines[0][0])
    for index, (at, line) in enumerate(lines[1 : 1 + atoms], 1):
        aligned = line[5:6] == line[15:16] == line[25:26] == "."
        words = (
            [line[:10], line[10:20], line[20:30], *line[30:].split()] if aligned else line.split()
        )
        table.atoms[index] = words[3], vector(words, at)
        table.heavier[index], code, valence = (int([*words, *"000000"][n]) for n in (4, 5, 9))
        table.radicals |= {index: 2} if code == 4 else {}
        table.charges[index] = 4 - code if code else 0
        table.exempt |= {index} if code == 4 or valence else set()
    for _, line in lines[1 + atoms : 1 + atoms + bonds]:
        table.bonds.append((int(line[:3]), int(line[3:6]), int(line[6:9])))
    properties = [line.upper().split() for _, line in lines[1 + atoms + bonds :]]
    for kind in ("CHG", "RAD", "ISO"):  # these lines supersede the atom block
        listed = [words[3:] for words in properties if words[:2] == ["M", kind]]
        pairs = {
            int(n): int(v) for entry in listed for n, v in zip(entry[::2], entry[1::2], strict=True)
        }
        if listed and kind == "ISO":
            table.isotopes, table.heavier = pairs, {}
        elif listed and kind == "CHG":
            table.charges, table.radicals = pairs, {}
        elif listed:
            has_charges = any(words[:2] == ["M", "CHG"] for words in properties)
            table.radicals, table.charges = pairs, table.charges if has_charges else {}
            table.exempt |= set(pairs)
    return table


def _v3000(lines: _Lines) -> _Table:
    table, block, carried = _Table(), "", ""
    for at, line in lines:
        if not line.upper().startswith("M  V30"):
            continue
        line, carried = carried + line[7:].upper(), ""
        if line.endswith("-"):
            carried = line[:-1]
        elif (words := line.split())[:2] == ["END", "CTAB"]:
            break
        elif words[0] in ("BEGIN", "END"):
            block = words[1] if words[0] == "BEGIN" else ""
        elif block == "ATOM":
            index, keys = int(words[0]), dict(re.findall(r"(\w+)=(-?\d+)", line))
            table.atoms[index] = words[1], vector(words[2:], at)
            table.charges[index] = int(keys.get("CHG", 0))
            table.radicals[index], table.isotopes[index] = (
                int(keys.get(k, 0)) for k in ("RAD", "MASS")
            )
            table.exempt |= {index} if int(keys.get("RAD", 0)) or int(keys.get("VAL", 0)) else set()
        elif block == "BOND":
            table.bonds.append((int(words[2]), int(words[3]), int(words[1])))
    return table


def _implicit_hydrogens(table: _Table) -> int:
    """The format leaves them out; they fill each atom's octet."""
    orders: Counter[int] = Counter()  # doubled, for the sake of aromatic bonds
    for first, second, kind in table.bonds:
        orders.update(dict.fromkeys((first, second), {2: 4, 3: 6, 4: 3}.get(kind, 2)))
    missing = 0
    for index, (word, _) in table.atoms.items():
        if index not in table.exempt and (electrons := _ELECTRONS.get(word.capitalize())):
            electrons -= table.charges.get(index, 0)
            missing += max(0, min(electrons, 8 - electrons) - orders[index] // 2)
    return missing if table.bonds or len(table.atoms) == 1 else 0


def _record(lines: _Lines) -> Frame:
    from ase.data import atomic_masses, atomic_numbers

    # The three lines of the header may be blank, and the first may hold anything.
    counts = [n for n, (_, line) in enumerate(lines[:4]) if _COUNTS.fullmatch(line)]
    if not counts:
        raise Misread("expected three lines of header and then the counts of atoms", lines[0][0])
    header, lines = lines[: counts[-1]], lines[counts[-1] :]
    try:
        table = (_v3000 if lines[0][1].upper().endswith("V3000") else _v2000)(lines)
    except (ValueError, IndexError):
        raise Misread("the atoms and bonds below do not follow the format", lines[0][0]) from None
    frame = Frame(charge=sum(table.charges.values()) or None)
    for index, (word, position) in table.atoms.items():
        frame.add(symbol := element(word) or "X", position, word)
        if table.radicals.get(index, 0) > 1:
            frame.moments[frame.last] = table.radicals[index] - 1
        if nucleons := table.isotopes.get(index):
            frame.set_isotope(frame.last, nucleons)
        elif more := table.heavier.get(index):
            frame.set_isotope(frame.last, round(atomic_masses[atomic_numbers[symbol]]) + more)
        if not element(word):
            frame.refusal = f"atom {index}, {word[:20]!r}, is not an element; write out its atoms"
    is_drawing = any(re.search(r"(?<![A-Z])2D", line[20:22].upper()) for _, line in header) or any(
        re.search(r"(\d{10}|\s)2D$", line.upper()) for _, line in header[-2:]
    )
    if is_drawing and len(table.atoms) > 1 and not any(z for *_, z in frame.positions):
        frame.refusal = "it is a 2D drawing, and 3D coordinates are needed; export a 3D conformer"
    if (missing := _implicit_hydrogens(table)) and not frame.refusal:
        frame.refusal = (
            f"its bonds imply {missing} hydrogens that it does not list; save it with explicit "
            "hydrogens, or as XYZ if it has none"
        )
    return frame


def read_molfile(text: str) -> list[Frame]:
    records: list[_Lines] = [[]]
    ended = False
    for at, line in numbered_lines(text):
        if line.startswith("$$$$"):
            records.append([])
            ended = False
        elif not ended:
            records[-1].append((at, line))
            ended = line.upper().split() == ["M", "END"]
    return [_record(lines) for lines in records if lines]
