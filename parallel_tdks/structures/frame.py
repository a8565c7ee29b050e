"""What the readers of structure files share. Lengths are in Å."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..aliases import Array
from ..atoms.elements import chemical_symbol

MAX_ATOMS = 5000
ALL_AXES = (True, True, True)
_HYDROGENS = {"D": 2, "T": 3}


class Misread(Exception):
    """It says what is wrong with a file, and what to do; the file's name is put before it."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(f", line {line}: {message}" if line else f": {message}")


@dataclass
class Frame:
    """One structure as its file states it. The dictionaries go by the number of the atom."""

    symbols: list[str] = field(default_factory=list)
    positions: Any = field(default_factory=list)
    lattice: Array = field(default_factory=lambda: np.zeros((0, 3)))  # periodic directions alone
    charge: float | None = None
    moment: float | None = None  # the up minus the down electrons
    masses: dict[int, float] = field(default_factory=dict)
    charges: dict[int, float] = field(default_factory=dict)
    moments: dict[int, float] = field(default_factory=dict)
    fixed: dict[int, Any] = field(default_factory=dict)  # whether it is, along each axis
    other_constraints: list[str] = field(default_factory=list)  # which no task can keep
    has_velocities: bool = False
    velocities: dict[int, Any] = field(default_factory=dict)  # in Å/fs, where their unit is known
    momenta: Array | None = None  # in ASE's unit, √(u eV)
    may_omit_hydrogens: bool = False
    is_unrestricted: bool = False  # Its two spins may differ, even if they are as many.
    is_spin_open: bool = False  # It has unpaired electrons, and does not say how they couple.
    spin_problem: str = ""  # why what it says of its spin cannot be used
    warnings: list[str] = field(default_factory=list)
    refusal: str = ""  # which matters only if this frame is the one used

    @property
    def last(self) -> int:
        return len(self.symbols) - 1

    def add(self, symbol: str, position: Any, label: str = "") -> None:
        """A label such as D or T1 makes it an isotope of hydrogen."""
        if len(self.symbols) == MAX_ATOMS:
            raise Misread(f"its atoms are past the limit of {MAX_ATOMS}")
        self.symbols.append(symbol)
        self.positions.append(position)
        if symbol == "H" and (nucleons := _HYDROGENS.get(label.strip(" 0123456789")[:1].upper())):
            self.set_isotope(self.last, nucleons)

    def set_isotope(self, atom: int, mass: float) -> None:
        """A whole number counts the nucleons; any other is the mass itself, in u."""
        import periodictable

        try:
            isotope = (
                None if mass % 1 else periodictable.elements.symbol(self.symbols[atom])[int(mass)]
            )
        except (LookupError, ValueError):
            self.refusal = (
                f"atom {atom + 1} has the mass number {mass:g}, which is no isotope of it"
            )
        else:
            self.masses[atom] = isotope.mass if isotope else mass

    def fix(self, atom: int, axes: Any = ALL_AXES) -> None:
        self.fixed[atom] = np.logical_or(self.fixed.get(atom, False), axes)


def element(word: str) -> str | None:
    """Return the element of a symbol in any case, a label such as C12, an atomic number, or
    hydrogen's isotopes."""
    from ase.data import atomic_numbers

    if re.fullmatch(r"\d{1,3}", word):
        word = chemical_symbol(int(word))
    label = re.fullmatch(r"([A-Za-z]{1,2})(?:[-_]?\d+)?", word)
    symbol = label[1].capitalize() if label else ""
    return "H" if symbol in _HYDROGENS else symbol if atomic_numbers.get(symbol) else None


def known_element(word: str, line: int) -> str:
    if symbol := element(word):
        return symbol
    raise Misread(f"{word[:20]!r} is not an element", line)


def number(word: str) -> float:
    return float(word.replace("\u2212", "-").lower().replace("d", "e"))


def vector(words: list[str], line: int) -> list[float]:
    try:
        x, y, z = map(number, words[:3])
    except ValueError:
        raise Misread("expected three coordinates, like 0.0 0.0 1.2", line) from None
    return [x, y, z]


def numbered_lines(text: str, comment: str = "") -> list[tuple[int, str]]:
    """Return the lines that are not blank."""
    lines = (line.split(comment)[0] if comment else line for line in text.split("\n"))
    return [(at, line.rstrip()) for at, line in enumerate(lines, 1) if line.strip()]
