"""How the grid holds the atoms' cores: the potentials, their projectors and the spacing."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...atoms.built_in import KNOWN_ERRORS, BuiltIn, best_for, known_spacing
from ...atoms.filtering import UNRESOLVED, filter_to_grid, unresolved_energy
from ...atoms.pseudo_atom import PseudoAtom, solve_pseudo_atom
from ...atoms.pseudopotential import Pseudopotential
from ...errors import InputError
from ...functionals.names import Functional, has_energy
from ...inputs.schema import GridTable, SystemTable
from ...run.plan import Notes
from ...structures.structure import Structure
from ...units import ANGSTROM
from ..system.atoms import built_in_choices
from .box import ACCURACIES
from .needs import Needs
from .on_site import is_on_site, most_accurate, on_site_spacing, spacing_for_bonds

MAX_ELEMENT_SPACING_A = 0.8
_FOR_MOVING_ATOMS = 0.8  # of the default spacing
_FINE_ENOUGH_A = 0.135  # below this, 0.9 of it serves as well


@dataclass(frozen=True)
class Cores:
    potentials: dict[str, Pseudopotential | BuiltIn]
    functional: Functional
    spacing_A: float
    on_site: bool
    double_grid: bool

    def unfiltered(self, symbol: str, spacing: float = 0.0) -> Pseudopotential:
        kind = self.potentials[symbol]
        return kind.generate(self.functional, spacing) if isinstance(kind, BuiltIn) else kind

    def free_atom(self, symbol: str) -> PseudoAtom:
        """Projectors on site need that of the very potential that they are built from."""
        pseudo = self.on_the_grid(symbol) if self.on_site else self.unfiltered(symbol)
        return solve_pseudo_atom(pseudo, self.functional)

    def on_the_grid(self, symbol: str) -> Pseudopotential:
        pseudo = self.unfiltered(symbol, spacing := self.spacing_A * ANGSTROM)
        if self.on_site:
            return pseudo
        return filter_to_grid(pseudo, self.functional, spacing, self.double_grid)


def _default_spacings(
    choices: list[BuiltIn] | Pseudopotential, functional: str
) -> tuple[float, float]:
    """One element's, for atoms at rest and for atoms that move."""
    moving = known_spacing(choices, True) if isinstance(choices, list) else None
    if isinstance(choices, list) and (at_rest := known_spacing(choices, False)):
        return at_rest, moving or at_rest
    pseudo = choices[0].generate(functional) if isinstance(choices, list) else choices
    atom = solve_pseudo_atom(pseudo, functional)
    at_rest = next(
        float(spacing)
        for spacing in np.arange(40, 4, -1) / 100
        if spacing < 0.06 or unresolved_energy(atom, spacing * ANGSTROM) < UNRESOLVED
    )
    finer = np.clip(_FINE_ENOUGH_A, _FOR_MOVING_ATOMS * at_rest, 0.9 * at_rest)
    return at_rest, moving or round(float(finer), 3)


def _spacing(
    grid: GridTable, defaults: Array, for_forces: bool, needs: Needs, notes: Notes
) -> tuple[float, bool]:
    """Return the spacing, and whether it is coarse. Each default has a usual and a finer value."""
    converged, default = defaults.min(axis=0)[[0, int(for_forces)]].tolist()
    chosen = round(default * ACCURACIES[grid.accuracy].spacing * notes.corrections.spacing, 4)
    if not grid.spacing:
        notes.defaults.add("spacing")
    saved = None if "accuracy" in grid.model_fields_set else needs.earlier.get("grid.spacing")
    spacing = grid.spacing or saved or chosen
    if spacing > min(2.5 * converged, MAX_ELEMENT_SPACING_A):
        raise InputError(
            f"grid.spacing: {spacing:g} Å cannot resolve these atoms; use about {default:g} Å"
        )
    text = f"the spacing is coarse; the default for this system is {default:g} Å"
    if is_coarse := spacing > 1.2 * converged:
        notes.show("accuracy", text)
    if needs.moves_atoms and spacing > 1.07 * default:
        notes.warnings.append(f"{text}. Bonds may be off by 0.01 Å or more, and frequencies by 5%")
    return spacing, is_coarse


def _has_double_grid(
    grid: GridTable, functional: str, is_coarse: bool, needs: Needs, notes: Notes
) -> bool:
    if grid.double and not has_energy(functional):
        raise InputError("grid.double: it serves forces on ions, which LB94 lacks; remove this key")
    double = has_energy(functional) and (needs.moves_atoms or not is_coarse)
    double = bool(needs.earlier.get("grid.double")) if needs.earlier else double
    notes.fill("grid.double", double := double if grid.double is None else grid.double)
    if double:
        notes.settle("grid.double", True)
        notes.show("double grid", "for the ground state's exchange and correlation")
    return double


def choose_cores(
    system: SystemTable,
    grid: GridTable,
    structure: Structure,
    files: dict[str, Pseudopotential],
    functional: Functional,
    needs: Needs,
    notes: Notes,
) -> Cores:
    elements = [*dict.fromkeys(symbols := structure.symbols)]
    choices = {s: built_in_choices(system, s, needs.earlier) for s in elements if s not in files}
    names_kinds = bool(system.pseudopotentials.keys() & choices)
    if on_site := is_on_site(grid, elements, files, names_kinds, needs, notes):
        filtered = {s: _default_spacings(pseudo, functional)[0] for s, pseudo in files.items()}
        usual = min(on_site_spacing(s, functional, filtered.get(s)) for s in elements)
        defaults = [(usual, min(usual, spacing_for_bonds(structure, needs)))]
    else:  # A resumed run has one kind of potential left, and its default is that of a new run.
        offered = (files.get(s) or built_in_choices(system, s, {}) for s in elements)
        defaults = [_default_spacings(choice, functional) for choice in offered]
    for_forces = needs.reports_forces and has_energy(functional) and len(symbols) > 1
    for_forces = for_forces or needs.moves_atoms or on_site
    spacing, is_coarse = _spacing(grid, np.array(defaults), for_forces, needs, notes)
    best = {
        symbol: most_accurate(kinds, spacing) if on_site else best_for(spacing, kinds)
        for symbol, kinds in choices.items()
    }
    names = (f"{s}: {best[s].kind if s in best else system.pseudopotentials[s]}" for s in elements)
    notes.show("pseudopotentials", ", ".join(names))
    notes.warnings += [KNOWN_ERRORS[chosen] for chosen in best.values() if chosen in KNOWN_ERRORS]
    notes.physics |= {f"system.pseudopotentials.{s}": kind.label for s, kind in best.items()}
    double = not on_site and _has_double_grid(grid, functional, is_coarse, needs, notes)
    return Cores(
        {s: files.get(s) or best[s] for s in elements}, functional, spacing, on_site, double
    )
