"""From [system] to a structure, its pseudopotentials and its functional."""

from dataclasses import replace

import numpy as np

from ...atoms.built_in import KINDS, BuiltIn, kinds_of
from ...atoms.elements import atomic_number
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
    short_title,
    title_of,
)
from ...inputs.schema import AtomsTable, SystemTable
from ...run.plan import Chosen, Context, settled
from ...run.remarks import Remarks
from ...structures.frame import Frame
from ...structures.fullerenes import BONDS, build_cage
from ...structures.structure import (
    IDLE_VELOCITIES,
    Structure,
    check_atoms,
    check_frame,
    read_structure,
)
from .smiles import atoms_of

FROM_SMILES = "system.smiles"  # in a run's identity: the string, and the structure that it gave


def _of_smiles(smiles: str, spin: object, context: Context) -> Chosen[Structure]:
    atoms = context.atoms
    if atoms is None:
        atoms = atoms_of(smiles, abs(round(spin)) if isinstance(spin, float) else None)
    return Chosen(
        check_atoms(atoms, "the SMILES string"),
        identity={FROM_SMILES: [smiles, atoms.positions.tolist()]},
        remarks=Remarks.row("structure", "from the SMILES string, relaxed with GFN2-xTB"),
    )


def _of_table(system: AtomsTable, context: Context) -> Structure:
    if system.cage:
        positions = build_cage(system.cage, system.bonds or BONDS)
        structure = check_frame(Frame(["C"] * len(positions), positions), system.cage)
        return replace(structure, centre_of_mass=np.zeros(3))
    if context.atoms is None:
        return read_structure(context.path(system.structure or ""))
    return check_atoms(context.atoms, "the Atoms object")


def load_structure(
    system: AtomsTable,
    context: Context,
    *,
    smiles: str | None = None,
    uses_velocities: bool = False,
) -> Chosen[Structure]:
    try:
        if smiles is None:
            found = Chosen(_of_table(system, context))
        else:
            found = _of_smiles(smiles, getattr(system, "spin", None), context)
    except InputError as error:
        raise InputError(f"system.{'structure' if smiles is None else 'smiles'}: {error}") from None
    structure, caveats = found.value, found.value.warnings
    if uses_velocities:
        caveats = [text for text in caveats if not text.endswith(IDLE_VELOCITIES)]
    return Chosen(
        structure,
        identity={"system.structure": [structure.symbols, structure.positions.tolist()]},
        remarks=Remarks.warning(*caveats) + Remarks.row("bonds", structure.bonds),
    ).after(found)


def read_files(
    system: SystemTable, symbols: list[str], context: Context
) -> Chosen[dict[str, Pseudopotential]]:
    files, remarks = {}, Remarks()
    for symbol, name in system.pseudopotentials.items():
        key = f"system.pseudopotentials.{symbol}"
        if symbol not in symbols:
            remarks += Remarks.warning(f"{key} is ignored: the structure has no {symbol}")
        elif name.lower() not in KINDS:
            try:
                path = context.path(name)
                files[symbol] = read_pseudopotential(path, symbol, system.functional or "lda")
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
            remarks += Remarks.row(f"potential of {symbol}", name)
    digests = {f"system.pseudopotentials.{s}": pseudo.digest() for s, pseudo in files.items()}
    return Chosen(files, identity=digests, remarks=remarks)


def built_in_choices(system: SystemTable, symbol: str) -> list[BuiltIn]:
    try:
        return kinds_of(symbol, system.pseudopotentials.get(symbol, "").lower())
    except ValueError as error:
        raise InputError(
            f"system.pseudopotentials: {error}; or give a norm-conserving file, as in "
            f'pseudopotentials = {{ {symbol} = "{symbol}.upf" }}'
        ) from None


def check_for_ghosts(files: dict[str, Pseudopotential], functional: Functional) -> Remarks:
    remarks = Remarks()
    for symbol, pseudo in files.items():
        if ghost := find_ghost(pseudo, functional):
            message = f"system.pseudopotentials.{symbol}: {ghost}; use another file"
            if ghost.takes_electrons:
                raise InputError(message)
            remarks += Remarks.warning(message)
    return remarks


def warn_of_spin_orbit(symbols: list[str]) -> Remarks:
    if not (heavy := [s for s in symbols if atomic_number(s) >= 52 and s not in ("Cs", "Ba")]):
        return Remarks()
    return Remarks.warning(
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


def choose_functional(system: SystemTable, files: dict[str, Pseudopotential]) -> Chosen[Functional]:
    functional, remarks = system.functional or _functional_of(files), Remarks()
    if functional == "lda":
        functional = "pw" if {each.functional for each in files.values()} == {"pw"} else "pz"
    if functional != system.functional:
        remarks += Remarks.origin("system.functional", "system.pseudopotentials")
    for symbol, pseudo in files.items():
        if not are_same(pseudo.functional, functional):
            remarks += Remarks.warning(
                f"the {symbol} pseudopotential was made with the functional "
                f"{title_of(pseudo.functional)}, and this run uses "
                f"{title_of(functional)}; match the file and system.functional"
            )
    remarks += Remarks.row("functional", title_of(functional))
    remarks += Remarks.warning(*(f"system.functional: {gap}" for gap in missing_parts(functional)))
    if not has_energy(functional):
        name = short_title(functional)
        text = f"a total energy and forces on ions, since {name} is only a potential"
        remarks += Remarks.row("not given", text)
    return Chosen(functional, remarks=remarks).after(settled({"system.functional": functional}))
