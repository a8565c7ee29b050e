"""The Protein Data Bank's format 3.3, whose fields have fixed columns."""

import re

import numpy as np

from .frame import Frame, Misread, element, numbered_lines, vector

_AMINO_ACIDS = "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL"


def _element(line: str) -> str | None:
    """Columns 77-78; or else 13-14 of the atom's name, where a single letter stands in 14."""
    if (stated := line[76:78].strip()).isalpha() and element(stated):
        return element(stated)
    name, residue = line[12:16], line[17:20].strip().upper()
    letters = re.sub(r"[^A-Za-z].*", "", name.strip().lstrip("0123456789"))
    is_ion = letters.upper() == residue.rstrip("+-")
    is_long_hydrogen = name[0] in "Hh" and name[3] != " "  # four characters must start in 13
    in_13 = name[0].isalpha() and not is_long_hydrogen and residue not in _AMINO_ACIDS.split()
    two_letters = in_13 or is_ion or letters[:2].istitle()
    return (two_letters and element(letters[:2])) or element(letters[:1]) or element(letters[:2])


def _lattice(at: int, line: str) -> np.ndarray:
    from ase.geometry import cellpar_to_cell

    words = line[6:54].split()
    lengths, angles = vector(words, at), vector(words[3:] or ["90"] * 3, at)
    if max(lengths) <= 1 or not min(angles):  # what stands for no crystal
        return np.zeros((0, 3))
    return cellpar_to_cell([*lengths, *angles])


def read_pdb(text: str) -> list[Frame]:
    frames, lattice = [Frame()], np.zeros((0, 3))
    kept_location: dict[str, str] = {}  # by residue
    for at, line in numbered_lines(text):
        frame, line, record = frames[-1], line.ljust(80), line[:6].strip().upper()
        if record == "CRYST1":
            lattice = _lattice(at, line)
        elif record in ("MODEL", "ENDMDL", "END") and frame.symbols:
            frames.append(Frame())
        elif record.startswith(("ATOM", "HETATM")):
            location = line[16].strip()
            if location and kept_location.setdefault(line[21:27], location) != location:
                frame.warnings = ["atoms have alternate locations; the first of each is used"]
                continue
            position = vector([line[30:38], line[38:46], line[46:54]], at)
            if not (symbol := _element(line)):
                raise Misread(f"{line[12:16].strip()!r} names no element; fill columns 77-78", at)
            frame.add(symbol, position, line[76:78].strip() or line[12:16])
            frame.lattice = lattice
            # An atom on its own is meant as such, unless it is the oxygen of a water.
            frame.may_omit_hydrogens = len(frame.symbols) > 1 or line[17:20] in ("HOH", "WAT")
            if charge := re.fullmatch(r"(\d)([-+])|([-+]\d)", line[78:80]):
                frame.charges[frame.last] = int(charge[3] or charge[2] + charge[1])
    return [frame for frame in frames if frame.symbols]
