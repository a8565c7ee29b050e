"""From [system] to what is computed: a jellium or a molecule, its electrons and its functional."""

from collections import Counter
from dataclasses import dataclass, field, replace

from ...atoms.built_in import BuiltIn
from ...atoms.pseudopotential import Pseudopotential
from ...errors import ComputationError, InputError
from ...functionals.hybrids import Hybrid, is_hybrid
from ...functionals.names import Functional
from ...inputs.schema import JelliumTable, SystemTable
from ...run.plan import Context, Planned
from ...run.remarks import Remarks
from ...structures.structure import Structure
from .alignment import aligned
from .atoms import (
    built_in_choices,
    check_for_ghosts,
    choose_functional,
    load_structure,
    read_files,
    warn_of_spin_orbit,
)
from .electrons import Electrons, count_electrons
from .hybrids import choose_hybrid


@dataclass(frozen=True)
class System(Planned):
    """It has either a jellium or a structure."""

    electrons: Electrons
    functional: Functional
    hybrid: Hybrid | None = None  # The functional is then PBE, from which it starts.
    jellium: JelliumTable | None = None
    structure: Structure | None = None
    files: dict[str, Pseudopotential] = field(default_factory=dict)  # by element
    built_in: dict[str, list[BuiltIn]] = field(default_factory=dict)  # the kinds to choose from
    named: frozenset[str] = frozenset()  # the elements whose built-in kind the input names


def _jellium(table: SystemTable, jellium: JelliumTable, context: Context) -> System:
    electrons = count_electrons(jellium.electrons, table, None, context.corrections)
    functional = choose_functional(table, {})
    size = f"radius {jellium.radius:g} Å, r_s {jellium.wigner_seitz_radius:.3g} Å"
    sphere = Planned(
        identity={f"system.jellium.{key}": value for key, value in jellium},
        remarks=Remarks.row("system", f"jellium, {electrons.count:g} electrons, {size}"),
    )
    return System(electrons, functional.value, jellium=jellium).after(sphere, electrons, functional)


def _molecule(
    table: SystemTable, context: Context, uses_velocities: bool, needs_spin: bool
) -> System:
    structure = load_structure(table, context, smiles=table.smiles, uses_velocities=uses_velocities)
    if table.align:
        structure = aligned(structure.value).after(structure)
    counts = Counter(structure.value.symbols)
    files = read_files(table, list(counts), context)
    built_in = {s: built_in_choices(table, s) for s in counts if s not in files.value}
    valence = sum(n * (files.value.get(s) or built_in[s][0]).valence for s, n in counts.items())
    electrons = count_electrons(
        valence, table, structure.value, context.corrections, needs_spin=needs_spin
    )
    formula = "".join(f"{symbol}{n if n > 1 else ''}" for symbol, n in counts.items())
    functional = choose_functional(table, files.value)
    system = System(
        electrons,
        functional.value,
        structure=structure.value,
        files=files.value,
        built_in=built_in,
        named=frozenset(table.pseudopotentials.keys() & built_in),
        remarks=check_for_ghosts(files.value, functional.value) + warn_of_spin_orbit(list(counts)),
    )
    described = Remarks.row("system", f"{formula}, {electrons.count:g} valence electrons")
    return system.after(structure, electrons, described, functional, files)


def plan_system(
    table: SystemTable, context: Context, *, uses_velocities: bool = False, needs_spin: bool = True
) -> System:
    local = table.model_copy(update={"functional": "pbe"}) if is_hybrid(table.functional) else table
    if table.jellium:
        system = _jellium(local, table.jellium, context)
    else:
        try:
            system = _molecule(local, context, uses_velocities, needs_spin)
        except ComputationError as error:
            raise InputError(f"system.pseudopotentials: {error}; try another file") from None
    if not (hybrid := choose_hybrid(table, system.electrons)):
        return system
    rows = tuple(row for row in system.remarks.rows if row[0] != "functional")
    return replace(
        system,
        hybrid=hybrid.value,
        identity=system.identity | hybrid.identity,
        remarks=replace(system.remarks, rows=rows) + hybrid.remarks,
    )
