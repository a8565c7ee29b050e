"""From [system] and [grid] to the model, with defaults that suit the system."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..aliases import Array
from ..atoms.built_in import KNOWN_ERRORS, BuiltIn, best_for, known_spacing
from ..atoms.elements import atomic_number
from ..atoms.filtering import UNRESOLVED, filter_to_grid, unresolved_energy
from ..atoms.pseudo_atom import solve_pseudo_atom
from ..atoms.pseudopotential import Pseudopotential
from ..errors import ComputationError, InputError
from ..functionals.names import has_energy
from ..kohn_sham.systems import JelliumSphere, Model, Molecule
from ..kohn_sham.terms import TERMS
from ..light.profiles import Beam
from ..run.folder import Physics
from ..run.plan import Context, Notes
from ..structures.structure import Structure
from ..units import ANGSTROM, EV
from .alignment import aligned, suggest_alignment
from .atoms import (
    built_in_choices,
    check_for_ghosts,
    choose_functional,
    load_structure,
    read_files,
    warn_of_spin_orbit,
)
from .box import ACCURACIES, Extent, decay_length, make_box, round_down
from .electrons import count_electrons
from .on_site import NO_FORCES, hardest, is_on_site, on_site_spacing
from .schema import GridTable, JelliumTable, SystemTable
from .strong_light import StrongLight

MAX_ELEMENT_SPACING_A = 0.8
CENTRE = "the centre of mass"
_FOR_MOVING_ATOMS = 0.8  # of the default spacing
_FINE_ENOUGH_A = 0.135  # below this, 0.9 of it serves as well
_BEYOND_COMPACT_ATOMS_A = 2.1
_RYDBERG_EV = 1.5  # Lines this near the threshold feel the corners of the box.
_JELLIUM_LEVEL = -2.5 * EV


@dataclass(frozen=True)
class Setup:
    model: Model
    lowest_level: float  # an estimate from below
    highest_level: float  # a guess
    numbers: Array
    positions: Array
    binding: float  # a guess too, which follows the charge
    masses: Array = field(default_factory=lambda: np.zeros(0))  # in u
    structure: Structure | None = None
    least_room: float = 0.0  # between an atom and a wall
    is_coarse: bool = False


@dataclass(frozen=True)
class Needs:
    """It holds what a task asks of its grid."""

    layer: float = 0.0  # in Å, that an absorber takes from every side
    moves_atoms: bool = False
    earlier: Physics = field(default_factory=dict)  # of saved work that it must fit
    beams: Sequence[Beam] = ()  # the strongest light in real time, as far as it is known yet
    is_optical: bool = False  # It needs no forces on the ions.
    reports_forces: bool = False  # on ions at rest, which then get the spacing of moving ones
    highest_photon: float = np.inf  # in eV, if the input tells

    def excursions_A(self, centre: Array, highest_level: float) -> Array:
        return StrongLight.of(self.beams, centre, highest_level).excursions / ANGSTROM


def _jellium(
    system: SystemTable,
    grid: GridTable,
    jellium: JelliumTable,
    needs: Needs,
    context: Context,
    notes: Notes,
) -> Setup:
    if key := "double" if grid.double else "projectors" * (grid.projectors == "on-site"):
        raise InputError(f"grid.{key}: it serves atoms, and a jellium has none; remove this key")
    charge, width = system.charge, jellium.surface_width
    notes.physics |= {f"system.jellium.{key}": value for key, value in jellium}
    filling = count_electrons(jellium.electrons, system, None, context, notes)
    electrons = filling.count
    r_s = jellium.radius / jellium.electrons ** (1 / 3)
    notes.show(
        "system", f"jellium, {electrons:g} electrons, radius {jellium.radius:g} Å, r_s {r_s:.3g} Å"
    )
    functional = choose_functional(system, {}, notes)

    usual = np.clip(2.5 * width, r_s / 6, r_s / 3.3)
    spacing = grid.spacing or round_down(usual * ACCURACIES[grid.accuracy].spacing)
    if spacing > 0.75 * r_s:
        raise InputError(
            f"grid.spacing: {spacing:g} Å cannot resolve the jellium; use about {r_s / 3.3:.2g} Å"
        )
    if width < spacing / 4:
        notes.warnings.append(
            f"the grid does not resolve a surface of width {width:g} Å; for results that converge "
            "smoothly keep grid.spacing below 3 times system.jellium.surface_width"
        )
    extent = Extent(
        np.zeros((1, 3)),
        jellium.radius,
        decay_length(_JELLIUM_LEVEL, charge),
        needs.excursions_A(np.zeros(3), _JELLIUM_LEVEL),
    )
    box = make_box(grid, spacing, extent, needs.layer, needs.earlier, notes)
    sphere = JelliumSphere(jellium.electrons, jellium.radius * ANGSTROM, width * ANGSTROM)
    fermi_energy = 1.842 / (r_s * ANGSTROM) ** 2
    lowest = -fermi_energy - 4 * EV - 1.5 * max(charge, 0) / sphere.radius
    model = Model(sphere, electrons, box, functional, filling.moment, terms=TERMS)
    return Setup(model, lowest, _JELLIUM_LEVEL, np.zeros(0, int), np.zeros((0, 3)), -_JELLIUM_LEVEL)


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
    """Return the spacing, and whether it is coarse."""
    converged, default = defaults.min(axis=0)[[0, int(for_forces)]].tolist()
    chosen = round(default * ACCURACIES[grid.accuracy].spacing, 4)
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


def _highest_level(atomic_levels: list[list[float]], charge: float) -> float:
    return max(map(max, atomic_levels)) - 3 * EV * charge


def _centre(structure: Structure, context: Context, notes: Notes) -> Array:
    """Moments and torques are about this point."""
    if structure.natural_centre is None or (context.saved and context.saved_format == 1):
        return structure.centre_of_mass
    if context.saved and context.saved_format <= 4 and CENTRE not in context.saved:
        return structure.natural_centre  # the run began without its isotopes
    notes.physics[CENTRE] = structure.centre_of_mass.tolist()
    return structure.centre_of_mass


def _molecule(
    system: SystemTable, grid: GridTable, needs: Needs, context: Context, notes: Notes
) -> Setup:
    structure = load_structure(system, context, notes)
    if system.align:
        structure = aligned(structure, notes)
        notes.physics["system.structure"] = [
            structure.symbols,
            structure.positions.round(8).tolist(),
        ]
    elif context.estimates_time and needs.is_optical:
        suggest_alignment(structure, notes)
    counts = Counter(structure.symbols)
    files, digests = read_files(system, list(counts), context, notes)
    choices = {s: built_in_choices(system, s, needs.earlier) for s in counts if s not in files}
    valence = sum(n * (files.get(s) or choices[s][0]).valence for s, n in counts.items())
    filling = count_electrons(valence, system, structure, context, notes)
    electrons = filling.count
    formula = "".join(f"{symbol}{n if n > 1 else ''}" for symbol, n in counts.items())
    notes.show("system", f"{formula}, {electrons:g} valence electrons")
    functional = choose_functional(system, files, notes)
    check_for_ghosts(files, functional, notes)
    # A resumed run has one kind of potential left, and its default is that of a new run.
    offered = (files.get(symbol) or built_in_choices(system, symbol, {}) for symbol in counts)
    if on_site := is_on_site(
        grid, functional, needs.is_optical, bool(system.pseudopotentials), needs.earlier, notes
    ):
        if needs.moves_atoms:
            raise InputError(f"grid.projectors: {NO_FORCES}")
        defaults = np.array([[on_site_spacing(symbol, symbol in files)] * 2 for symbol in counts])
        choices = {symbol: hardest(kinds) for symbol, kinds in choices.items()}
    else:
        defaults = np.array([_default_spacings(choice, functional) for choice in offered])
    for_forces = needs.reports_forces and has_energy(functional) and counts.total() > 1
    spacing, is_coarse = _spacing(grid, defaults, needs.moves_atoms or for_forces, needs, notes)
    best = {symbol: best_for(spacing, kinds) for symbol, kinds in choices.items()}
    origins = [f"{s}: {best[s].kind if s in best else system.pseudopotentials[s]}" for s in counts]
    notes.show("pseudopotentials", ", ".join(origins))
    warn_of_spin_orbit(list(counts), notes)
    notes.warnings += [KNOWN_ERRORS[chosen] for chosen in best.values() if chosen in KNOWN_ERRORS]

    atoms = {
        s: solve_pseudo_atom(files.get(s) or best[s].generate(functional), functional)
        for s in counts
    }
    levels = [[state.level for state in atom.states] for atom in atoms.values()]
    # Boxes are fitted to the LDA's levels; LB94's lie deeper, and it binds wider empty states.
    highest = max(map(max, levels)) * (1 if has_energy(functional) else 0.6)
    extent = Extent(
        structure.positions,
        0.0,
        decay_length(highest, filling.charge),
        needs.excursions_A(
            structure.centre_of_mass * ANGSTROM, _highest_level(levels, filling.charge)
        ),
    )
    # Freed electrons and Rydberg states need the whole box, and a saved run its own domain.
    is_deep = needs.highest_photon < -_highest_level(levels, filling.charge) / EV - _RYDBERG_EV
    is_snug = on_site and is_deep and not (grid.box or needs.layer or np.any(extent.excursions))
    usual = (
        needs.earlier.get("grid.domain")
        if on_site and needs.earlier
        else "atoms"
        if is_snug
        else None
    )
    grid = grid.model_copy(update={"domain": grid.domain or usual})
    if on_site and grid.domain == "atoms":  # Its wall is near on all sides of a compact atom.
        extent = replace(extent, least_vacuum=4 * extent.decay_length + _BEYOND_COMPACT_ATOMS_A)
    box, filtered = make_box(grid, spacing, extent, needs.layer, needs.earlier, notes), {}
    double = not on_site and _has_double_grid(grid, functional, is_coarse, needs, notes)
    for symbol in counts:
        pseudo = files.get(symbol) or best[symbol].generate(functional, box.spacing)
        notes.physics[f"system.pseudopotentials.{symbol}"] = (
            digests.get(symbol) or best[symbol].label
        )
        filtered[symbol] = (
            pseudo if on_site else filter_to_grid(pseudo, functional, box.spacing, double)
        )
    molecule = Molecule(
        structure.positions * ANGSTROM,
        [filtered[symbol] for symbol in structure.symbols],
        {symbol: atom.density for symbol, atom in atoms.items()},
        _centre(structure, context, notes) * ANGSTROM,
        on_site * box.spacing,
    )
    return Setup(
        Model(
            molecule,
            electrons,
            box,
            functional,
            filling.moment,
            double,
            filling.start_moments,
            terms=TERMS,
        ),
        lowest_level=min(map(min, levels)) - 10 * EV * (1 + max(filling.charge, 0)),
        highest_level=max(map(max, levels)),
        binding=-_highest_level(levels, filling.charge),
        numbers=np.array([atomic_number(symbol) for symbol in structure.symbols]),
        positions=structure.positions,
        masses=structure.masses,
        structure=structure,
        least_room=4.5 * extent.decay_length * ANGSTROM,
        is_coarse=is_coarse,
    )


def set_up(
    system: SystemTable, grid: GridTable, needs: Needs, context: Context, notes: Notes
) -> Setup:
    if system.jellium:
        return _jellium(system, grid, system.jellium, needs, context, notes)
    try:
        return _molecule(system, grid, needs, context, notes)
    except ComputationError as error:
        raise InputError(
            f"system.pseudopotentials: {error}; try another file or a finer grid"
        ) from None
