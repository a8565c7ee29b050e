"""From [system] and [grid] to the model, with defaults that suit the system."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ...aliases import Array
from ...atoms.elements import atomic_number, madelung_valence
from ...atoms.files import read_pseudopotential
from ...atoms.filtering import filter_to_grid, unresolved_energy
from ...atoms.ghosts import find_ghost
from ...atoms.pseudo_atom import solve_pseudo_atom
from ...atoms.pseudopotential import Pseudopotential
from ...atoms.troullier_martins import RECIPES, generate
from ...errors import ComputationError, InputError
from ...functionals.lda import FUNCTIONAL_NAMES, Functional
from ...grid.box import Box
from ...kohn_sham.hamiltonian import Model
from ...kohn_sham.systems import JelliumSphere, Molecule
from ...run.plan import Context, Notes
from ...structures.frame import Frame
from ...structures.fullerenes import BONDS, build_cage
from ...structures.structure import Structure, check_atoms, check_frame, read_structure
from ...units import ANGSTROM, EV
from .schema import AtomsTable, GridSettings, GridTable, JelliumTable, SystemTable

MAX_AXIS_POINTS = 1200
MAX_ELEMENT_SPACING_A = 0.8
_UNRESOLVED = 0.06 * EV  # at the default spacing; docs/convergence.md shows what that leaves
_DECAY_LENGTHS = 6.5  # of the outermost orbital, between the system and the default walls


@dataclass(frozen=True)
class Setup:
    model: Model
    lowest_level: float  # an estimate from below
    numbers: Array
    positions: Array


@dataclass(frozen=True)
class _Extent:
    """Where the system is and how far its electrons reach, in Å."""

    positions: Array
    radius: float
    decay_length: float


def round_down(value: float, digits: int = 2) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.12g}")


def _decay_length(level: float, charge: float) -> float:
    """In Å; an anion's is longer."""
    return (1.3 if charge < 0 else 1) / math.sqrt(2 * max(-level, 2 * EV)) / ANGSTROM


def _make_box(grid: GridTable, spacing: float, extent: _Extent, layer: float, notes: Notes) -> Box:
    low, high = extent.positions.min(axis=0), extent.positions.max(axis=0)
    centre = (low + high) / 2
    vacuum = grid.vacuum or round(_DECAY_LENGTHS * extent.decay_length, 1)
    reach = extent.radius + vacuum + layer
    lengths = high - low + 2 * reach
    if grid.domain == "sphere":
        lengths[:] = 2 * (np.linalg.norm(extent.positions - centre, axis=1).max() + reach)
    if grid.box:
        lengths = np.array(grid.box)
        if grid.vacuum and grid.domain != "atoms":
            raise InputError("grid.vacuum: grid.box already fixes the size; remove one of them")
    nx, ny, nz = (math.ceil(length / spacing - 1e-6) for length in lengths)
    if not 8 <= min(nx, ny, nz) <= max(nx, ny, nz) <= MAX_AXIS_POINTS:
        raise InputError(
            f"grid: box and spacing give {nx} × {ny} × {nz} points, which memory and the limits of "
            f"8 to {MAX_AXIS_POINTS} on each axis rule out; change grid.box or grid.spacing"
        )
    spheres = {
        "box": None,
        "sphere": np.array([[*centre, lengths.min() / 2]]) * ANGSTROM,
        "atoms": np.column_stack([extent.positions, np.full(len(extent.positions), reach)])
        * ANGSTROM,
    }[grid.domain]
    box = Box((nx, ny, nz), spacing * ANGSTROM, centre * ANGSTROM, spheres)

    notes.settle("grid.spacing", spacing)
    notes.settle("grid.box", [round(n * spacing, 9) for n in box.shape])
    notes.settle("grid.domain", grid.domain)
    notes.physics["grid.vacuum"] = None if spheres is None else spheres[0, 3] / ANGSTROM
    given = "grid.vacuum" if grid.vacuum else "the default grid.vacuum"
    notes.origins["grid.vacuum"] = f"{given} and absorber.width"
    if not grid.box:
        notes.origins["grid.box"] = notes.origins["grid.vacuum"]
    if grid.domain == "atoms":
        notes.fill("grid.vacuum", vacuum)
    size = " × ".join(f"{n * spacing:.4g}" for n in box.shape)
    notes.show("grid", f"{nx} × {ny} × {nz} points, spacing {spacing:.4g} Å, box {size} Å")
    _check_room(box, extent, layer, notes)
    if spheres is not None:
        held = np.diff(box.spans()).clip(0).sum() / box.points
        notes.show(
            "domain",
            f"{grid.domain}, radius {spheres[0, 3] / ANGSTROM:.4g} Å, {held:.0%} of the box",
        )
    return box


def _check_room(box: Box, extent: _Extent, layer: float, notes: Notes) -> None:
    room = box.depth(*(extent.positions.T * ANGSTROM)) / ANGSTROM - extent.radius
    tightest, wanted = int(np.argmin(room)), _DECAY_LENGTHS * extent.decay_length
    what = "the jellium" if extent.radius else f"atom {tightest + 1}"
    mend = f"leave grid.box out, or allow {wanted + layer:.1f} Å on every side"
    if room[tightest] <= 0:
        raise InputError(
            f"grid.box: {what} {'reaches' if extent.radius else 'lies'} outside the box; {mend}"
        )
    if room[tightest] <= layer:
        raise InputError(f"absorber.width: the layer covers {what}; {mend}")
    if room[tightest] - layer < wanted / 2:
        wall = "the absorber" if layer else "the wall"
        notes.warnings.append(
            f"the box cuts into the density: {what} is {room[tightest] - layer:.1f} Å from "
            f"{wall}; {mend}"
        )


def _count_electrons(positive_charge: float, charge: float, notes: Notes) -> float:
    electrons = positive_charge - charge
    if not 0.1 <= electrons <= 2 * positive_charge:
        raise InputError(
            f"system.charge: {charge:g} leaves {electrons:g} electrons; choose a smaller charge"
        )
    if electrons % 2:
        notes.warnings.append(
            f"the electron count, {electrons:g}, is odd or fractional; it is treated without spin, "
            "with fractional occupations"
        )
    notes.settle("system.charge", charge)
    return electrons


def _jellium(settings: GridSettings, jellium: JelliumTable, layer: float, notes: Notes) -> Setup:
    charge, width = settings.system.charge, jellium.surface_width
    notes.physics |= {f"system.jellium.{key}": value for key, value in jellium}
    electrons = _count_electrons(jellium.electrons, charge, notes)
    r_s = jellium.radius / jellium.electrons ** (1 / 3)
    notes.show(
        "system", f"jellium, {electrons:g} electrons, radius {jellium.radius:g} Å, r_s {r_s:.3g} Å"
    )
    functional = _choose_functional(settings.system, {}, notes)

    spacing = settings.grid.spacing or round_down(np.clip(2.5 * width, r_s / 6, r_s / 3.3))
    if spacing > 0.75 * r_s:
        raise InputError(
            f"grid.spacing: {spacing:g} Å cannot resolve the jellium; use about {r_s / 3.3:.2g} Å"
        )
    if width < spacing / 4:
        notes.warnings.append(
            f"the grid does not resolve a surface of width {width:g} Å; for results that converge "
            "smoothly keep grid.spacing below 3 times system.jellium.surface_width"
        )
    extent = _Extent(np.zeros((1, 3)), jellium.radius, _decay_length(-2.5 * EV, charge))
    box = _make_box(settings.grid, spacing, extent, layer, notes)
    sphere = JelliumSphere(jellium.electrons, jellium.radius * ANGSTROM, width * ANGSTROM)
    fermi_energy = 1.842 / (r_s * ANGSTROM) ** 2
    lowest = -fermi_energy - 4 * EV - 1.5 * max(charge, 0) / sphere.radius
    return Setup(
        Model(sphere, electrons, box, functional), lowest, np.zeros(0, int), np.zeros((0, 3))
    )


def load_structure(system: AtomsTable, context: Context, notes: Notes) -> Structure:
    try:
        if system.cage:
            positions = build_cage(system.cage, system.bonds or BONDS)
            structure = check_frame(Frame(["C"] * len(positions), positions), system.cage)
            structure.centre_of_mass = np.zeros(3)
        elif context.atoms is None:
            structure = read_structure(context.path(system.structure or ""))
        else:
            structure = check_atoms(context.atoms, "the Atoms object")
    except InputError as error:
        raise InputError(f"system.structure: {error}") from None
    notes.warnings += structure.warnings
    if structure.charge and "charge" not in system.model_fields_set:
        notes.warnings.append(
            f"{system.structure} states the charge {structure.charge:+g}, and this run is neutral; "
            f"set system.charge = {structure.charge:g}, or 0"
        )
    notes.show("bonds", structure.bonds)
    notes.physics["system.structure"] = [structure.symbols, structure.positions.tolist()]
    return structure


def _read_files(
    system: SystemTable, symbols: list[str], context: Context, notes: Notes
) -> tuple[dict[str, Pseudopotential], dict[str, str]]:
    """The potentials, and what identifies each."""
    files, digests = {}, {}
    for symbol, name in system.pseudopotentials.items():
        if symbol not in symbols:
            notes.warnings.append(
                f"system.pseudopotentials.{symbol} is ignored: the structure has no {symbol}"
            )
            continue
        try:
            files[symbol] = read_pseudopotential(context.path(name), symbol)
        except InputError as error:
            raise InputError(f"system.pseudopotentials.{symbol}: {error}") from None
        digest = files[symbol].digest()
        if context.saved.get(f"system.pseudopotentials.{symbol}") == digest.split("-")[0]:
            # A folder of format 1, whose grid and filter rest on this guess.
            guess = madelung_valence(atomic_number(symbol), files[symbol].valence)
            files[symbol], digest = replace(files[symbol], stated=guess), digest.split("-")[0]
        digests[symbol] = digest
    for symbol in symbols:
        if symbol not in files and symbol not in RECIPES:
            raise InputError(
                f"system.pseudopotentials: {symbol} has no built-in potential (H to Ar and Ag do); "
                "give a norm-conserving file, as in pseudopotentials = "
                f'{{ {symbol} = "{symbol}.upf" }}'
            )
    return files, digests


def _check_for_ghosts(
    files: dict[str, Pseudopotential], functional: Functional, notes: Notes
) -> None:
    for symbol, pseudo in files.items():
        if ghost := find_ghost(pseudo, functional):
            message = f"system.pseudopotentials.{symbol}: {ghost}; use another file"
            if ghost.takes_electrons:
                raise InputError(message)
            notes.warnings.append(message)


def _choose_functional(
    system: SystemTable, files: dict[str, Pseudopotential], notes: Notes
) -> Functional:
    made_with = {pseudo.functional for pseudo in files.values()}
    functional: Functional = "pw" if made_with == {"pw"} else "pz"
    if system.functional and system.functional != "lda":
        functional = system.functional
    else:
        notes.origins["system.functional"] = "system.pseudopotentials"
    for symbol, pseudo in files.items():
        if pseudo.functional != functional:
            notes.warnings.append(
                f"the {symbol} pseudopotential was made with the functional "
                f"{FUNCTIONAL_NAMES.get(pseudo.functional, pseudo.functional)}, and this run uses "
                f"{FUNCTIONAL_NAMES[functional]}; match the file and system.functional"
            )
    notes.settle("system.functional", functional)
    notes.show("functional", FUNCTIONAL_NAMES[functional])
    return functional


def _molecule(settings: GridSettings, layer: float, context: Context, notes: Notes) -> Setup:
    system, structure = settings.system, load_structure(settings.system, context, notes)
    counts = Counter(structure.symbols)
    files, digests = _read_files(system, list(counts), context, notes)
    valence = sum(n * (files.get(s) or RECIPES[s]).valence for s, n in counts.items())
    electrons = _count_electrons(valence, system.charge, notes)
    formula = "".join(f"{symbol}{n if n > 1 else ''}" for symbol, n in counts.items())
    notes.show("system", f"{formula}, {electrons:g} valence electrons")
    origins = [f"{s}: {system.pseudopotentials.get(s, 'built-in')}" for s in counts]
    notes.show("pseudopotentials", ", ".join(origins))
    functional = _choose_functional(system, files, notes)
    _check_for_ghosts(files, functional, notes)

    atoms = {
        s: solve_pseudo_atom(files.get(s) or generate(s, functional), functional) for s in counts
    }
    converged = next(
        spacing
        for spacing in np.arange(40, 4, -1) / 100
        if spacing < 0.06
        or all(unresolved_energy(a, spacing * ANGSTROM) < _UNRESOLVED for a in atoms.values())
    )
    spacing = settings.grid.spacing or float(converged)
    if spacing > min(2.5 * converged, MAX_ELEMENT_SPACING_A):
        raise InputError(
            f"grid.spacing: {spacing:g} Å cannot resolve these atoms; use about {converged:g} Å"
        )
    if spacing > 1.2 * converged:
        notes.show(
            "accuracy", f"the spacing is coarse; the default for this system is {converged:g} Å"
        )
    levels = [[state.level for state in atom.states] for atom in atoms.values()]
    extent = _Extent(structure.positions, 0.0, _decay_length(max(map(max, levels)), system.charge))
    box = _make_box(settings.grid, spacing, extent, layer, notes)

    filtered = {}
    for symbol in counts:
        pseudo = files.get(symbol) or generate(symbol, functional, box.spacing)
        notes.physics[f"system.pseudopotentials.{symbol}"] = digests.get(symbol, "built-in")
        filtered[symbol] = filter_to_grid(pseudo, functional, box.spacing)
    is_format_1 = context.saved and context.saved_format == 1
    if structure.has_own_masses and not is_format_1:  # moments and torques are about this point
        notes.physics["the centre of mass"] = structure.centre_of_mass.tolist()
    molecule = Molecule(
        structure.positions * ANGSTROM,
        [filtered[symbol] for symbol in structure.symbols],
        {symbol: atom.density for symbol, atom in atoms.items()},
        structure.centre_of_mass * ANGSTROM,
    )
    return Setup(
        Model(molecule, electrons, box, functional),
        lowest_level=min(map(min, levels)) - 10 * EV * (1 + max(system.charge, 0)),
        numbers=np.array([atomic_number(symbol) for symbol in structure.symbols]),
        positions=structure.positions,
    )


def set_up(settings: GridSettings, layer: float, context: Context, notes: Notes) -> Setup:
    """`layer` is the width in Å that an absorber takes from every side."""
    if settings.system.jellium:
        return _jellium(settings, settings.system.jellium, layer, notes)
    try:
        return _molecule(settings, layer, context, notes)
    except ComputationError as error:
        raise InputError(
            f"system.pseudopotentials: {error}; try another file or a finer grid"
        ) from None
