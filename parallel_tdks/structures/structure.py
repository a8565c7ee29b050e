"""A checked structure, from a file or from ASE's Atoms. Lengths are in Å."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..text import counted, read_text
from ..units import AMU, ANGSTROM, EV, FS
from . import through_ase
from .aims import read_aims
from .bonds import find_bonds, fragments_of, join
from .frame import MAX_ATOMS, Frame, Misread
from .gaussian import read_gaussian
from .molfile import read_molfile
from .pdb import read_pdb
from .statements import frame_of_atoms
from .turbomole import read_turbomole
from .xyz import has_other_order, read_xyz

_READERS = {  # by the file's name
    r".*\.(ext)?xyz": read_xyz,
    r".*\.(pdb|ent)": read_pdb,
    r".*\.(mol|sdf?|mdl)": read_molfile,
    r".*\.(com|gjf|gau)": read_gaussian,
    r".*\.cif": through_ase.read_cif,
    r"(.*\.)?(coord|tmol)|coord\.\d+": read_turbomole,
    r".*geometry\.in.*": read_aims,
    r".*\.vasp|.*(poscar|contcar)(?!.*\.(traj|json|db|gz|bz2|xz)$).*": through_ase.read_poscar,
}
_ROUNDING = 0.05  # by which the charges or moments of all atoms may miss a whole number
_OVERLAP = 0.5  # the shortest bond of all, that of H₂, is 0.74 Å
_OVERLAP_SHARE, _SHORT_SHARE = 0.35, 0.68  # of the covalent radii; N₂ has 0.77
_LONGEST_OF_HYDROGEN = 1.3  # H₂⁺ has 1.06 Å, and H₂ has 1.40 bohr
IDLE_VELOCITIES = "its velocities are not used"


@dataclass
class Structure:
    symbols: list[str]
    positions: Array
    centre_of_mass: Array
    bonds: str  # a description
    warnings: list[str]
    masses: Array  # in u
    natural_centre: Array | None  # of the elements' own masses, where the structure has others
    charge: float | None  # this and the rest are as the structure states them
    moment: float | None
    charges: Array | None
    moments: Array | None
    free: Array  # [atom, axis]: whether it may move
    other_constraints: list[str]
    velocities: Array | None = None  # in Å/fs
    is_unrestricted: bool = False  # See `Frame` for these three.
    is_spin_open: bool = False
    spin_problem: str = ""

    @property
    def states_spin(self) -> bool:
        has_moments = bool(self.moment) or self.moments is not None
        return has_moments or self.is_unrestricted or self.is_spin_open


def _frames(path: Path) -> list[Frame]:
    name = path.name.lower()
    if reader := next((r for pattern, r in _READERS.items() if re.fullmatch(pattern, name)), None):
        text = read_text(path)
        if reader is read_xyz and has_other_order(text):
            return through_ase.read_any(path, "extxyz")
        return reader(text) if text.strip() else []
    try:
        text = read_text(path)
    except InputError:  # a binary format
        text = ""
    if re.search(r"^[ \t]*\$coord\b", text, re.IGNORECASE | re.MULTILINE):
        return read_turbomole(text)
    if name.endswith(".in") and re.search(r"(?im)^[ \t]*atom(_frac)?[ \t]+[-+.\d]", text):
        return read_aims(text)
    return through_ase.read_any(path)


def read_structure(path: Path) -> Structure:
    try:
        if not (frames := _frames(path)):
            raise Misread("it holds no atoms")
    except Misread as error:
        raise InputError(f"{path}{error}") from None
    structure = check_frame(frames[-1], str(path))
    if len(frames) > 1:
        structure.warnings.append(f"{path} holds {len(frames)} frames; the last is used")
    return structure


def check_atoms(atoms: Any, name: str) -> Structure:
    try:
        return check_frame(frame_of_atoms(atoms), name)
    except Misread as error:
        raise InputError(f"{name}{error}") from None


def check_frame(frame: Frame, name: str) -> Structure:
    from ase.data import atomic_masses, atomic_numbers, covalent_radii

    symbols, given = frame.symbols, np.array(frame.positions, dtype=float)
    if frame.refusal:
        raise InputError(f"{name}: {frame.refusal}")
    if not 0 < len(symbols) <= MAX_ATOMS:
        raise InputError(
            f"{name}: it holds {len(symbols)} atoms; from 1 to {MAX_ATOMS} are allowed"
        )
    if not np.abs(np.vstack([given, frame.lattice])).max() < 1e6:
        raise InputError(f"{name}: a coordinate is not a number below 10⁶ Å; correct it")
    if "X" in symbols:
        raise InputError(f"{name}: atom {symbols.index('X') + 1} is a dummy atom; remove it")
    numbers = [atomic_numbers[symbol] for symbol in symbols]
    radii, positions, periodic = covalent_radii[numbers], given, False
    _refuse_overlap(name, symbols, given, radii)
    if len(lattice := frame.lattice[frame.lattice.any(axis=1)]):
        positions, periodic = join(given, lattice, radii)
        _refuse_overlap(name, symbols, positions, radii)

    pairs, lengths = find_bonds(positions, radii)
    _refuse_sketch(name, frame, positions, pairs, lengths)
    caveats = [*frame.warnings, *_caveats(frame, positions, radii)]
    warnings = [f"{name}: {caveat}" for caveat in caveats]
    if periodic:
        warnings.append(f"{name} is periodic; it is treated as one isolated copy")
    fragments = 1 + int(fragments_of(len(symbols), pairs).max())
    ends = [
        f"{word} {lengths[n]:.3f} Å ({'-'.join(symbols[i] for i in pairs[n])})"
        for word, pick in (("shortest", np.argmin), ("longest", np.argmax))
        for n in ([pick(lengths)] if len(lengths) else [])
    ]
    bonds = f"{', '.join(ends) or 'none'}; {counted(fragments, 'fragment')}"
    if moved := int((positions != given).any(axis=1).sum()):
        bonds += f"; joined across the cell by moving {counted(moved, 'atom')}"
    masses = _by_atom(frame.masses, natural := atomic_masses[numbers])
    if not (masses.min() > 0 and masses.max() < 1e9):
        raise InputError(f"{name}: its masses must be positive numbers; correct them")
    charges, moments = (_by_atom(stated, 0 * masses) for stated in (frame.charges, frame.moments))
    has_isotopes = not np.allclose(masses, natural, rtol=1e-9)
    return Structure(
        symbols=symbols,
        positions=positions,
        centre_of_mass=np.average(positions, 0, masses),
        bonds=bonds,
        warnings=warnings,
        masses=masses,
        natural_centre=np.average(positions, 0, natural) if has_isotopes else None,
        charge=_total(frame.charge, charges, name),
        moment=_total(frame.moment, moments, name),
        charges=charges if charges.any() else None,
        moments=moments if moments.any() else None,
        free=~_by_atom(frame.fixed, np.zeros(positions.shape, bool)),
        other_constraints=sorted(set(frame.other_constraints)),
        velocities=_velocities(frame, masses, name),
        is_unrestricted=frame.is_unrestricted,
        is_spin_open=frame.is_spin_open,
        spin_problem=frame.spin_problem,
    )


def _velocities(frame: Frame, masses: Array, name: str) -> Array | None:
    velocities = _by_atom(frame.velocities, np.zeros((len(masses), 3)))
    if frame.momenta is not None:
        velocities = frame.momenta / masses[:, None] * np.sqrt(EV / AMU) * FS / ANGSTROM
    if not np.isfinite(velocities).all():
        raise InputError(f"{name}: one of its velocities is not a number; correct it")
    return velocities if velocities.any() else None


def _by_atom(stated: dict[int, Any], defaults: Array) -> Array:
    values = defaults.copy()
    for atom, value in stated.items():
        values[atom] = value
    return values


def _total(stated: float | None, parts: Array, name: str) -> float | None:
    if stated is None and not parts.any():
        return None
    if not abs(total := float(parts.sum() if stated is None else stated)) < 1e6:
        raise InputError(f"{name}: its charge or its spin is not a number; correct it")
    return float(round(total)) if abs(total - round(total)) < _ROUNDING else total


def _tightest(symbols: list[str], positions: Array, radii: Array) -> tuple[str, float, float]:
    """Return the nearest neighbours that are closest for their size: names, distance, usual
    bond."""
    from scipy.spatial import KDTree

    distances, found = KDTree(positions).query(positions, k=2)
    others = np.where(found[:, 0] == np.arange(len(found)), found[:, 1], found[:, 0])
    shares = distances[:, 1] / (radii + radii[others])
    i = int(np.argmin(distances[:, 1] if distances[:, 1].min() < _OVERLAP else shares))
    names = f"atoms {i + 1} ({symbols[i]}) and {others[i] + 1} ({symbols[others[i]]})"
    return names, distances[i, 1], radii[i] + radii[others[i]]


def _refuse_overlap(name: str, symbols: list[str], positions: Array, radii: Array) -> None:
    if len(symbols) > 1:
        names, distance, usual = _tightest(symbols, positions, radii)
        if distance < max(_OVERLAP, _OVERLAP_SHARE * usual):
            raise InputError(
                f"{name}: {names} overlap, {distance:.2f} Å apart, where a bond has about "
                f"{usual:.1f} Å; remove one, or check that the coordinates are in Å"
            )


def _caveats(frame: Frame, positions: Array, radii: Array) -> list[str]:
    caveats, symbols = [], np.array(frame.symbols)
    if frame.has_velocities:
        is_known = frame.velocities or frame.momenta is not None
        caveats.append(
            IDLE_VELOCITIES if is_known else f"{IDLE_VELOCITIES}; [ions] takes ASE's momenta"
        )
    total = sum(frame.charges.values())
    if frame.charge is not None and min(abs(total), abs(total - frame.charge)) > _ROUNDING:
        caveats.append(f"its atoms' charges add up to {total:g}, and {frame.charge:g} is used")
    if len(symbols) > 1:
        names, distance, usual = _tightest(frame.symbols, positions, radii)
        if distance < _SHORT_SHARE * usual:
            caveats.append(
                f"{names} are {distance:.2f} Å apart, where a bond has about {usual:.1f} Å; "
                "check for a doubled atom, and that the coordinates are in Å"
            )
        elif distance > max(1.4 * usual, _LONGEST_OF_HYDROGEN):
            caveats.append(
                f"no two atoms are close enough to bond (nearest {distance:.2f} Å). "
                "If the coordinates are in bohr, multiply them by 0.529177"
            )
    return caveats


def _refuse_sketch(name: str, frame: Frame, positions: Array, pairs: Array, lengths: Array) -> None:
    """Refuse a flat drawing, and a structure whose hydrogens are left out."""
    symbols = np.array(frame.symbols)
    neighbours = np.bincount(pairs.ravel(), minlength=len(symbols))
    # Among metal atoms a carbon can have four bonds in a plane.
    organic = pairs[np.isin(symbols[pairs], ["H", "C", "N", "O", "F", "S", "Cl"]).all(axis=1)]
    flat = (symbols == "C") & (np.bincount(organic.ravel(), minlength=len(symbols)) > 3)
    if np.ptp(positions, axis=0).min() < 1e-3 and flat.any():
        raise InputError(
            f"{name}: atom {np.argmax(flat) + 1} (C) has four bonds in one plane, as in a 2D "
            "drawing; 3D coordinates are needed"
        )
    shortest = np.full(len(symbols), np.inf)
    np.minimum.at(shortest, pairs.ravel(), np.repeat(lengths, 2))
    bare = (symbols == "C") & (neighbours < 3) & (shortest > 1.33)
    bare |= np.isin(symbols, ["N", "O"]) & (neighbours == 0)
    if frame.may_omit_hydrogens and "H" not in symbols and bare.any():
        raise InputError(
            f"{name}: it lists no hydrogens, though its bonds call for some; add them, or save "
            "it as XYZ if it has none"
        )
