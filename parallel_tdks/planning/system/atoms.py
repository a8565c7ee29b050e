"""From [system] to a structure, its pseudopotentials and its functional."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...atoms.built_in import KINDS, BuiltIn, kinds_of
from ...atoms.elements import atomic_number, madelung_valence
from ...atoms.files import read_pseudopotential
from ...atoms.ghosts import find_ghost
from ...atoms.pseudopotential import Pseudopotential
from ...errors import InputError
from ...functionals.names import (
    Functional,
    are_same,
    canonical,
    checked_name,
    has_energy,
    missing_parts,
    title_of,
)
from ...inputs.schema import AtomsTable, SystemTable
from ...run.folder import Physics
from ...run.plan import Context, Notes
from ...structures.frame import Frame
from ...structures.fullerenes import BONDS, build_cage
from ...structures.structure import Structure, check_atoms, check_frame, read_structure
from .smiles import atoms_of

_FROM_SMILES = "system.smiles"  # among a run's physics: the string, and the structure it gave


def _of_smiles(smiles: str, system: SystemTable, context: Context, notes: Notes) -> Structure:
    """A resumed run keeps its structure, which another machine would not find to the last digit."""
    saved, positions = context.saved.get(_FROM_SMILES, ("", None))
    unpaired = abs(round(system.spin)) if isinstance(system.spin, float) else None
    atoms = atoms_of(smiles, unpaired, positions if saved == smiles else None)
    notes.physics[_FROM_SMILES] = [smiles, atoms.positions.tolist()]
    notes.show("structure", "from the SMILES string, relaxed with GFN2-xTB")
    return check_atoms(atoms, "the SMILES string")


def load_structure(system: AtomsTable, context: Context, notes: Notes) -> Structure:
    smiles = system.smiles if isinstance(system, SystemTable) else None
    try:
        if system.cage:
            positions = build_cage(system.cage, system.bonds or BONDS)
            structure = check_frame(Frame(["C"] * len(positions), positions), system.cage)
            structure.centre_of_mass = np.zeros(3)
        elif smiles is not None and isinstance(system, SystemTable):
            structure = _of_smiles(smiles, system, context, notes)
        elif context.atoms is None:
            structure = read_structure(context.path(system.structure or ""))
        else:
            structure = check_atoms(context.atoms, "the Atoms object")
    except InputError as error:
        raise InputError(f"system.{'structure' if smiles is None else 'smiles'}: {error}") from None
    notes.warnings += structure.warnings
    notes.show("bonds", structure.bonds)
    notes.physics["system.structure"] = [structure.symbols, structure.positions.tolist()]
    return structure


def read_files(
    system: SystemTable, symbols: list[str], context: Context, notes: Notes
) -> tuple[dict[str, Pseudopotential], dict[str, str]]:
    """Return the potentials, and what identifies each."""
    files, digests = {}, {}
    for symbol, name in system.pseudopotentials.items():
        if symbol not in symbols:
            notes.warnings.append(
                f"system.pseudopotentials.{symbol} is ignored: the structure has no {symbol}"
            )
            continue
        if name.lower() in KINDS:
            continue
        try:
            read = partial(read_pseudopotential, context.path(name), symbol)
            files[symbol], saved = (
                read(system.functional or "lda"),
                context.saved.get(f"system.pseudopotentials.{symbol}"),
            )
            if saved and context.saved_format <= 4 and not files[symbol].digest().startswith(saved):
                # Those releases knew only a library's entries for PBE and the LDA.
                files[symbol] = read("pbe" if system.functional in ("pbe", "pbesol") else "lda")
        except InputError as error:
            raise InputError(f"system.pseudopotentials.{symbol}: {error}") from None
        digest = files[symbol].digest()
        if saved == digest.split("-")[0]:
            # A folder of format 1, whose grid and filter rest on this guess.
            guess = madelung_valence(atomic_number(symbol), files[symbol].valence)
            files[symbol], digest = replace(files[symbol], stated=guess), digest.split("-")[0]
        digests[symbol] = digest
    return files, digests


def built_in_choices(system: SystemTable, symbol: str, earlier: Physics) -> list[BuiltIn]:
    """Saved work keeps its own."""
    try:
        choices = kinds_of(symbol, system.pseudopotentials.get(symbol, "").lower())
        saved = earlier.get(f"system.pseudopotentials.{symbol}")
        return [choice for choice in choices if choice.label == saved] or choices
    except ValueError as error:
        raise InputError(
            f"system.pseudopotentials: {error}; or give a norm-conserving file, as in "
            f'pseudopotentials = {{ {symbol} = "{symbol}.upf" }}'
        ) from None


def check_for_ghosts(
    files: dict[str, Pseudopotential], functional: Functional, notes: Notes
) -> None:
    for symbol, pseudo in files.items():
        if ghost := find_ghost(pseudo, functional):
            message = f"system.pseudopotentials.{symbol}: {ghost}; use another file"
            if ghost.takes_electrons:
                raise InputError(message)
            notes.warnings.append(message)


def warn_of_spin_orbit(symbols: list[str], notes: Notes) -> None:
    if heavy := [s for s in symbols if atomic_number(s) >= 52 and s not in ("Cs", "Ba")]:
        notes.warnings.append(
            f"spin-orbit coupling is left out; it splits the p or d levels of {', '.join(heavy)}, "
            "and the lines that start from them, by about 0.5 eV or more"
        )


def _functional_of(files: dict[str, Pseudopotential]) -> Functional:
    """Return the one that all files were made with. Two forms of the LDA count as one."""
    made_with = {canonical(pseudo.functional) for pseudo in files.values()}
    if made_with <= {"pz", "pw"}:
        return "pw" if made_with == {"pw"} else "pz"
    listed = " and ".join(sorted(made_with))
    if len(made_with) > 1:
        raise InputError(f"system.functional: is missing, and the files state {listed}; add it")
    try:
        return checked_name(listed)
    except ValueError:
        raise InputError(
            f"system.functional: is missing, and the files state {listed!r:.60}, which is not "
            "supported; name the one to use"
        ) from None


def choose_functional(
    system: SystemTable, files: dict[str, Pseudopotential], earlier: Physics, notes: Notes
) -> Functional:
    functional = system.functional
    if not functional or functional == "lda":
        notes.origins["system.functional"] = "system.pseudopotentials"
        saved = earlier.get("system.functional")
        if functional or (files and saved in ("pz", "pw")):  # Saved work keeps its LDA.
            functional = "pw" if {each.functional for each in files.values()} == {"pw"} else "pz"
        else:
            functional = _functional_of(files)
    for symbol, pseudo in files.items():
        if not are_same(pseudo.functional, functional):
            notes.warnings.append(
                f"the {symbol} pseudopotential was made with the functional "
                f"{title_of(pseudo.functional)}, and this run uses "
                f"{title_of(functional)}; match the file and system.functional"
            )
    notes.settle("system.functional", functional)
    notes.show("functional", title_of(functional))
    notes.warnings += [f"system.functional: {lack}" for lack in missing_parts(functional)]
    if not has_energy(functional):
        notes.show("not given", "a total energy and forces on ions, since LB94 is only a potential")
    return functional
