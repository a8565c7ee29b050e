"""From [system] and [grid] to the model, with defaults that suit the system."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...aliases import Array
from ...atoms.elements import atomic_number
from ...errors import ComputationError, InputError
from ...functionals.names import has_energy
from ...inputs.schema import GridTable, JelliumTable, SystemTable
from ...kohn_sham.systems import JelliumSphere, Model, Molecule
from ...kohn_sham.terms import TERMS
from ...run.plan import Context, Notes
from ...structures.structure import Structure
from ...units import ANGSTROM, EV
from ..system.alignment import aligned, suggest_alignment
from ..system.atoms import (
    built_in_choices,
    check_for_ghosts,
    choose_functional,
    load_structure,
    read_files,
    warn_of_spin_orbit,
)
from ..system.electrons import count_electrons
from ..system.smiles import has_short_bonds
from .box import ACCURACIES, Extent, decay_length, make_box, round_down
from .cores import choose_cores
from .needs import Needs
from .on_site import following_the_atoms

CENTRE = "the centre of mass"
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
    filling = count_electrons(jellium.electrons, system, None, needs.earlier, context, notes)
    electrons = filling.count
    r_s = jellium.radius / jellium.electrons ** (1 / 3)
    notes.show(
        "system", f"jellium, {electrons:g} electrons, radius {jellium.radius:g} Å, r_s {r_s:.3g} Å"
    )
    functional = choose_functional(system, {}, needs.earlier, notes)

    usual = np.clip(2.5 * width, r_s / 6, r_s / 3.3)
    usual *= ACCURACIES[grid.accuracy].spacing * notes.corrections.spacing
    spacing = grid.spacing or round_down(usual)
    if not grid.spacing:
        notes.defaults.add("spacing")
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
    if system.smiles and not needs.moves_atoms and has_short_bonds(structure.symbols):
        raise InputError(
            "system.smiles: GFN2-xTB makes bonds to an alkali metal 0.1 to 0.3 Å too short; run "
            "the task relax first, and give its relaxed.xyz as system.structure"
        )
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
    kinds = {s: files.get(s) or built_in_choices(system, s, needs.earlier)[0] for s in counts}
    valence = sum(n * kinds[s].valence for s, n in counts.items())
    filling = count_electrons(valence, system, structure, needs.earlier, context, notes)
    electrons = filling.count
    formula = "".join(f"{symbol}{n if n > 1 else ''}" for symbol, n in counts.items())
    notes.show("system", f"{formula}, {electrons:g} valence electrons")
    functional = choose_functional(system, files, needs.earlier, notes)
    check_for_ghosts(files, functional, notes)
    cores = choose_cores(system, grid, structure, files, functional, needs, notes)
    notes.physics |= {f"system.pseudopotentials.{s}": digest for s, digest in digests.items()}
    warn_of_spin_orbit(list(counts), notes)

    atoms = {s: cores.free_atom(s) for s in counts}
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
    if cores.on_site:
        threshold = -_highest_level(levels, filling.charge) / EV
        grid, extent = following_the_atoms(grid, extent, threshold, electrons, needs, notes)
    box = make_box(grid, cores.spacing_A, extent, needs.layer, needs.earlier, notes)
    species = {symbol: cores.on_the_grid(symbol) for symbol in counts}
    molecule = Molecule(
        structure.positions * ANGSTROM,
        [species[symbol] for symbol in structure.symbols],
        atoms,
        _centre(structure, context, notes) * ANGSTROM,
        cores.on_site * box.spacing,
    )
    return Setup(
        Model(
            molecule,
            electrons,
            box,
            functional,
            filling.moment,
            cores.double_grid,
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
