"""Normal modes as other programs write them, or hold them in Python."""

import io
import logging
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..text import read_text
from ..units import ANGSTROM

_MOST_BYTES = 300_000_000
_KNOWN = "Gaussian's or ORCA's output, a Molden file, or ASE's JSON or XYZ file of modes"


@dataclass(frozen=True)
class ForeignModes:
    """Lengths are in Å. What the source does not state is None."""

    origin: str
    frequencies_per_cm: Array  # An imaginary one is negative.
    displacements: Array  # [mode, atom, axis], of any length
    numbers: Array | None
    positions: Array | None
    masses: Array | None = None


def _signed(frequencies: Any) -> Array:
    values = np.asarray(frequencies, complex)
    return values.real - np.abs(values.imag)


def _of_ase(data: Any) -> ForeignModes:
    atoms, moves = data.get_atoms(), data.get_modes(all_atoms=True)
    frequencies = _signed(data.get_frequencies())
    return ForeignModes(
        "ASE", frequencies, moves, atoms.numbers, atoms.positions, atoms.get_masses()
    )


def _of_pyscf(hessian: Any) -> ForeignModes:
    from ase.data import atomic_numbers
    from pyscf.hessian.thermo import harmonic_analysis

    if np.ndim(hessian.de) != 4 or not np.size(hessian.de):
        raise InputError("PySCF's Hessian is empty; run its kernel() first")
    molecule = hessian.mol
    masses = molecule.atom_mass_list(isotope_avg=True)
    found = harmonic_analysis(molecule, hessian.de, mass=masses)
    numbers = np.array([atomic_numbers[symbol] for symbol in molecule.elements])
    frequencies, positions = _signed(found["freq_wavenumber"]), molecule.atom_coords() / ANGSTROM
    return ForeignModes("PySCF", frequencies, found["norm_mode"], numbers, positions, masses)


def modes_of_object(given: Any) -> ForeignModes:
    if hasattr(given, "get_vibrations"):
        given = given.get_vibrations()
    if hasattr(given, "get_hessian_2d"):
        return _of_ase(given)
    if hasattr(given, "de") and hasattr(given, "mol"):
        return _of_pyscf(given)
    if isinstance(given, dict) and {"freq_wavenumber", "norm_mode"} <= given.keys():
        # A complex number has become a pair.
        lines = [complex(*np.atleast_1d(line)) for line in given["freq_wavenumber"]]
        return ForeignModes("PySCF", _signed(lines), np.array(given["norm_mode"]), None, None)
    raise InputError(
        "must name a folder or a file; from Python it may be ASE's Vibrations or VibrationsData, "
        "or PySCF's Hessian or its harmonic_analysis"
    )


def _of_molden(text: str) -> ForeignModes:
    """Neither cclib nor IOData reads these sections. Lengths are in bohr."""
    from ase.data import atomic_numbers

    _, *parts = re.split(r"^\s*\[([^\]\n]+)\].*$", text, flags=re.MULTILINE)
    sections = {
        name.strip().upper(): [line.split() for line in body.split("\n") if line.strip()]
        for name, body in zip(parts[::2], parts[1::2], strict=True)
    }
    if missing := [n for n in ("FREQ", "FR-COORD", "FR-NORM-COORD") if n not in sections]:
        raise InputError(f"it has no section [{missing[0]}], and so no modes")

    def numbers_in(rows: list[list[str]]) -> Array:
        return np.array([[float(word.upper().replace("D", "E")) for word in row] for row in rows])

    atoms = sections["FR-COORD"]
    moves = numbers_in([row for row in sections["FR-NORM-COORD"] if not row[0][0].isalpha()])
    lines = [re.sub(r"^i(.*)$|^(.*)i$", r"-\1\2", row[0].lower()) for row in sections["FREQ"]]
    symbols = (re.sub(r"[^A-Za-z].*", "", row[0]).capitalize() for row in atoms)
    return ForeignModes(
        "a Molden file",
        numbers_in([lines])[0],
        moves.reshape(-1, len(atoms), 3),
        np.array([atomic_numbers[symbol] for symbol in symbols]),
        numbers_in([row[1:4] for row in atoms]) / ANGSTROM,
    )


def _of_frames(text: str) -> ForeignModes:
    from ase.io.extxyz import read_xyz

    frames = [*read_xyz(io.StringIO(text.strip() + "\n"), slice(None))]
    key = next(key for key in frames[0].info if key.startswith("frequency"))
    lines = [complex(str(frame.info[key]).replace("i", "j")) for frame in frames]
    moves, atoms = np.array([frame.arrays["mode"] for frame in frames]), frames[0]
    return ForeignModes("an XYZ file", _signed(lines), moves, atoms.numbers, atoms.positions)


def _through_cclib(text: str) -> ForeignModes:
    try:
        from cclib.io import ccopen
    except ImportError:
        raise InputError(
            'the output of another program needs cclib; run pip install "parallel_tdks[modes]"'
        ) from None
    logging.disable(logging.CRITICAL)  # It would report on the terminal what is raised here.
    try:
        parser = ccopen(io.StringIO(text))
        data = parser and parser.parse()
    finally:
        logging.disable(logging.NOTSET)
    if not data:
        raise InputError(f"its format is not known; give {_KNOWN}")
    program = data.metadata.get("package", "another program")
    if not (hasattr(data, "vibfreqs") and hasattr(data, "vibdisps")):
        raise InputError(f"this output of {program} has no normal modes; is it a frequency job's?")
    masses = getattr(data, "atommasses", np.zeros(0))
    return ForeignModes(
        program,
        data.vibfreqs,
        data.vibdisps,
        data.atomnos,
        data.atomcoords[-1],
        masses[-data.natom :] if len(masses) >= data.natom else None,
    )


def read_modes(path: Path) -> ForeignModes:
    text = read_text(path, _MOST_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            if re.search(r"^\s*\[(molden format|fr-coord)\]", text, re.IGNORECASE | re.MULTILINE):
                return _of_molden(text)
            if text.lstrip().startswith("{"):
                from ase.vibrations import VibrationsData

                return _of_ase(VibrationsData.read(io.StringIO(text)))
            is_xyz = re.match(r"\s*\d+\s*\n.*:mode:R:3", text)
            return _of_frames(text) if is_xyz else _through_cclib(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # Each library's reader fails in its own way.
        reason = str(error)[:120] or type(error).__name__
        raise InputError(
            f"{path}: its modes cannot be read ({reason}); is it cut short, or of a version that "
            f"cclib does not know yet? It must be {_KNOWN}"
        ) from None
