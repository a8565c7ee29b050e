"""What the readers of structure files share. Lengths are in Å."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..aliases import Array
from ..atoms.elements import chemical_symbol

MAX_ATOMS = 5000


class Misread(Exception):
    """What is wrong with a file, and what to do; the file's name is put before it."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(f", line {line}: {message}" if line else f": {message}")


@dataclass
class Frame:
    symbols: list[str] = field(default_factory=list)
    positions: Any = field(default_factory=list)
    lattice: Array = field(default_factory=lambda: np.zeros((0, 3)))  # periodic directions alone
    charge: float | None = None
    multiplicity: int = 1
    masses: Array | None = None  # where they are not the elements' own
    may_omit_hydrogens: bool = False
    warnings: list[str] = field(default_factory=list)
    refusal: str = ""  # which matters only if this frame is the one used

    def add(self, symbol: str, position: Any) -> None:
        if len(self.symbols) == MAX_ATOMS:
            raise Misread(f"its atoms are past the limit of {MAX_ATOMS}")
        self.symbols.append(symbol)
        self.positions.append(position)

    @classmethod
    def of_atoms(cls, atoms: Any) -> "Frame":
        lattice = np.array(atoms.cell)[atoms.pbc]
        masses = atoms.get_masses() if atoms.has("masses") else None
        return cls(list(atoms.symbols), atoms.positions, lattice, masses=masses)


def element(word: str) -> str | None:
    """Of a symbol in any case, a label such as C12, an atomic number, or hydrogen's isotopes."""
    from ase.data import atomic_numbers

    if re.fullmatch(r"\d{1,3}", word):
        word = chemical_symbol(int(word))
    label = re.fullmatch(r"([A-Za-z]{1,2})(?:[-_]?\d+)?", word)
    symbol = label[1].capitalize() if label else ""
    return "H" if symbol in ("D", "T") else symbol if atomic_numbers.get(symbol) else None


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
    """Those that are not blank."""
    lines = (line.split(comment)[0] if comment else line for line in text.split("\n"))
    return [(at, line.rstrip()) for at, line in enumerate(lines, 1) if line.strip()]
