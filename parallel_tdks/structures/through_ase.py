"""CIF, POSCAR, and the formats that have no reader here."""

import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..text import read_bytes, read_text
from .frame import Frame, Misread, element
from .statements import frame_of_atoms


@contextmanager
def _asking_ase(copy: Path | None = None) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Misread:
        raise
    except Exception as error:  # each of ASE's readers fails in its own way
        reason = str(error).replace(str(copy), copy.name if copy else "None")[:200]
        raise Misread(
            f"ASE cannot read it ({reason or type(error).__name__}); try saving it as XYZ"
        ) from None


def read_any(path: Path, kind: str | None = None) -> list[Frame]:
    from ase.io import read

    raw = read_bytes(path)
    with tempfile.TemporaryDirectory() as scratch, _asking_ase(copy := Path(scratch) / path.name):
        marked = raw.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"))
        copy.write_bytes(read_text(path).encode() if marked or kind else raw)
        frames = read(copy, ":", kind, do_not_split_by_at_sign=True, parallel=False)
        return [frame_of_atoms(atoms, getattr(atoms.calc, "results", None)) for atoms in frames]


def read_poscar(text: str) -> list[Frame]:
    from ase.io.vasp import read_vasp

    lines = [line for line in text.split("\n") if line.strip()]
    with _asking_ase():
        if len(lines[1].split()) >= 3 and not re.fullmatch(r"(\s*[-+\d.eE]+){3}.*", lines[4]):
            lines.insert(0, "")  # the comment is blank
        named = not lines[5].split()[0].isdigit()
        if named:
            lines[5] = lines[5].title()
        counts = re.findall(r"\d+", re.split(r"[!#]", lines[5 + named])[0])
        first = 7 + named + (lines[6 + named].strip()[0] in "Ss")
        # Velocities may follow.
        kept = "\n".join(lines[: first + sum(map(int, counts))]) + "\n"
        copy = io.StringIO(kept)
        copy.name = "POSCAR"
        frame = frame_of_atoms(read_vasp(copy))
    rest = " ".join(lines[first + len(frame.symbols) :][: len(frame.symbols) + 1])
    frame.has_velocities = bool(re.search(r"[1-9]", re.sub(r"[Ee][-+]\d+", "", rest)))
    return [frame]


def _site_element(label: str, is_type: bool, formula: str) -> str:
    """A label such as CA1 may be calcium or a carbon; the formula decides, where there is one."""
    letters = re.sub(r"[^A-Za-z].*", "", label)
    one, two = element(letters[:1]), element(letters[:2])
    likely = re.findall(r"[A-Z][a-z]?", formula) or ["Cl", "Br", "Si"]
    symbol = two if two and (is_type or letters[:2].istitle() or two in likely) else one or two
    if not symbol:
        raise Misread(f"the site {label[:20]!r} names no element; give _atom_site_type_symbol")
    return symbol


def read_cif(text: str) -> list[Frame]:
    from ase.io.cif import CIFBlock, parse_cif

    frames = []
    with _asking_ase():
        for block in parse_cif(io.BytesIO(text.encode("ascii", "replace"))):
            tags = {re.sub(r"\.", "_", key): value for key, value in block.items()}
            tags |= {
                k: [v] for k, v in tags.items() if "_atom_site_" in k and not isinstance(v, list)
            }
            types, formula = tags.get("_atom_site_type_symbol"), tags.get("_chemical_formula_sum")
            labels = [*map(str, types or tags.get("_atom_site_label", []))]
            tags["_atom_site_type_symbol"] = [
                _site_element(label, bool(types), str(formula or "")) for label in labels
            ]
            if not tags["_atom_site_type_symbol"]:
                continue
            if any(key.endswith(("equiv_pos_as_xyz", "operation_xyz")) for key in tags):
                # They say it all, and ASE does not know every name of a group.
                tags = {k: v for k, v in tags.items() if not re.search("h-m|it_num|int_tab", k)}
                tags["_space_group_it_number"] = 1
            atoms = CIFBlock(block.name, tags).get_atoms(fractional_occupancies=False)
            frame = Frame(lattice=np.array(atoms.cell)[atoms.pbc])
            for atom, site in zip(
                atoms, atoms.arrays.get("spacegroup_kinds", range(len(atoms))), strict=True
            ):
                frame.add(atom.symbol, atom.position, labels[site])
            shares = tags.get("_atom_site_occupancy", [])
            if any(isinstance(share, int | float) and share < 0.99 for share in shares):
                frame.warnings.append("some sites are partly occupied, and are taken as full")
            frame.may_omit_hydrogens = "H" in re.findall(r"[A-Z][a-z]?", str(formula or ""))
            frames.append(frame)
    return frames
