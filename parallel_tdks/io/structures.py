"""Structure files: XYZ as people type it, and everything else through ASE."""

import re
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..aliases import Array
from ..atoms.elements import chemical_symbol
from ..errors import InputError
from ..text import read_bytes, read_text

MAX_ATOMS = 5000
_OVERLAP_A = 0.5  # the shortest bond of all, that of H₂, is 0.74 Å


@dataclass(frozen=True)
class Structure:
    """In Å, with what there is to say about the file."""

    symbols: list[str]
    positions: Array
    centre_of_mass: Array
    warnings: list[str]


def _symbol(word: str) -> str | None:
    from ase.data import atomic_numbers

    label = re.fullmatch(r"([A-Za-z]{1,2})(?:[-_]?\d+)?", word)
    symbol = (
        chemical_symbol(int(word))
        if re.fullmatch(r"\d{1,3}", word)
        else label and label[1].capitalize()
    )
    return symbol if symbol and atomic_numbers.get(symbol) else None


def _atom(line: str) -> tuple[str, list[float]]:
    words = line.split("#")[0].replace("\u2212", "-").split()
    if len(words) >= 4 and any(re.match(r"[-+]?\d+,\d", word) for word in words[1:4]):
        raise ValueError("it has decimal commas; write 1.5, not 1,5")
    words = " ".join(words).replace(";" if ";" in line else ",", " ").split()
    try:
        x, y, z = (float(word.lower().replace("d", "e")) for word in words[1:4])
    except ValueError:
        raise ValueError("write an element and three coordinates, like C 0.0 0.0 1.2") from None
    if not (symbol := _symbol(words[0])):
        raise ValueError(f"{words[0]!r} is not an element")
    return symbol, [x, y, z]


def _is_atom(line: str) -> bool:
    try:
        return bool(_atom(line))
    except ValueError:
        return False


def _read_xyz(path: Path, text: str) -> list[Any]:
    from ase import Atoms

    lines = [
        (number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()
    ]
    counts = [
        re.fullmatch(r"(\d{1,9})(?:\s+atoms?)?[\s,;]*", line, re.IGNORECASE) for _, line in lines
    ]
    frames: list[Any] = []
    at = 0
    while at < len(lines):
        if not (declared := counts[at]):
            raise InputError(
                f"{path}, line {lines[at][0]}: expected the number of atoms"
                + (
                    f"; the count above, {len(frames[-1])}, may be too small"
                    if frames
                    else " at the top"
                )
            )
        count, at = int(declared[1]), at + 1
        if count > MAX_ATOMS:
            raise InputError(f"{path}: {count} atoms are past the limit of {MAX_ATOMS}")
        # The comment may be blank or left out. An atom on the next line means that it is.
        if at < len(lines) and not _is_atom(lines[at][1]):
            at += lines[at][0] == lines[at - 1][0] + 1 or at + count < len(lines)
        atoms = []
        for number, line in lines[at : at + count]:
            try:
                atoms.append(_atom(line))
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
        if len(atoms) < count:
            raise InputError(
                f"{path}: it declares {count} atoms and holds {len(atoms)}; mend its first line"
            )
        frames.append(Atoms([symbol for symbol, _ in atoms], [place for _, place in atoms] or None))
        at += count
    return frames


def _read_with_ase(path: Path) -> list[Any]:
    from ase.io import read

    raw = read_bytes(path)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        copy = Path(scratch) / path.name
        marked = raw.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"))
        copy.write_bytes(read_text(path).encode() if marked else raw)
        try:
            return list(read(copy, ":", do_not_split_by_at_sign=True, parallel=False))
        except Exception as error:  # each of ASE's readers fails in its own way
            reason = str(error).replace(str(copy), path.name)[:200] or type(error).__name__
            raise InputError(
                f"{path}: ASE cannot read it ({reason}); try saving it as XYZ"
            ) from None


def read_structure(path: Path) -> Structure:
    text = read_text(path) if path.suffix.lower() == ".xyz" else None
    if text is None or re.search(r"Properties=(?!species:S:1:pos:R:3)", text):
        frames = _read_with_ase(path)
    else:
        frames = _read_xyz(path, text)
    if not frames:
        raise InputError(f"{path}: it holds no atoms")
    structure = check_structure(frames[-1], str(path))
    if len(frames) > 1:
        structure.warnings.append(f"{path} holds {len(frames)} frames; the last is used")
    return structure


def check_structure(atoms: Any, name: str) -> Structure:
    from ase.data import covalent_radii
    from scipy.spatial import KDTree

    if not 0 < len(atoms) <= MAX_ATOMS:
        raise InputError(f"{name}: it holds {len(atoms)} atoms; from 1 to {MAX_ATOMS} are allowed")
    positions, symbols, notes = np.array(atoms.positions), list(atoms.symbols), []
    if not np.abs(positions).max() < 1e6:
        raise InputError(f"{name}: a coordinate is not a number below 10⁶ Å; mend it")
    if "X" in symbols:
        raise InputError(f"{name}: atom {symbols.index('X') + 1} is a dummy atom; remove it")
    if atoms.pbc.any():
        notes.append(f"{name} is periodic; it is treated as one isolated copy")
    if len(atoms) > 1:
        distances, neighbours = KDTree(positions).query(positions, k=2)
        i = int(np.argmin(distances[:, 1]))
        j = int(next(index for index in neighbours[i] if index != i))
        if distances[i, 1] < _OVERLAP_A:
            raise InputError(
                f"{name}: atoms {i + 1} ({symbols[i]}) and {j + 1} ({symbols[j]}) overlap, "
                f"{distances[i, 1]:.2f} Å apart; remove one, or check that the coordinates are in Å"
            )
        radii = covalent_radii[atoms.numbers]
        if np.min(distances[:, 1] / (radii + radii[neighbours[:, 1]])) > 1.4:
            notes.append(
                f"{name}: no two atoms are close enough to bond (nearest {distances[i, 1]:.2f} Å). "
                "If the coordinates are in bohr, multiply them by 0.529177"
            )
    return Structure(symbols, positions, np.array(atoms.get_center_of_mass()), notes)
