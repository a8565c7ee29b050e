"""The choices and the limits that go with projectors that are built on the grid."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...atoms.built_in import HARD, TIGHT, TROULLIER_MARTINS, BuiltIn, kinds_of
from ...atoms.pseudopotential import Pseudopotential
from ...errors import InputError
from ...functionals.names import Functional, has_energy
from ...inputs.schema import GridTable
from ...run.plan import Notes
from ...structures.bonds import find_bonds
from ...structures.structure import Structure
from .box import DECAY_LENGTHS, Extent
from .needs import Needs

# The default spacings in Å, from tools/on_site_spacings.py; all other elements have the coarsest.
_COARSEST = 0.27
_FINER = {
    0.24: "Ti Fe Ni Ga Rh In Sb Hf Re Bi",
    0.21: "K V Mn Rb Zr Nb Tc Cs Ta",
    0.18: "Sc Y",
}
# Beside these elements fluorine's 2p shell is not full, and light reaches its empty part.
_OPEN_FLUORINE, _KEEP_ITS_SHELL_OPEN = 0.15, "N O F P S Cl Se Br Kr I Xe"
# The slope of an excitation energy feels the grid more than the energy does.
_FOR_FORCES = {"H": _COARSEST, "C": _COARSEST, "F": _OPEN_FLUORINE}
_OTHERS_FOR_FORCES = 0.21
_WITH_LB94 = 0.21  # whose potential follows the gradient of the density in the cores
_OVER_FILTERED = 1.5  # a file's spacing; the built-in potentials reach 1.6 to 2
_SOFT_FROM = 0.3  # in Å; there potentials that soften with the grid are as good, and cheaper
_MOST_OVER_DEFAULT = 1.35
_AROUND_FEW_A, _MANY_ATOMS, _FOR_MANY = 2.1, 12, 0.85
RYDBERG_EV = 1.5  # Lines this near the threshold feel the corners of the box.
_ELECTRONS_TO_A_STATE = 12  # So few states of a dye are its valence lines; the run checks that.
NO_FORCES = 'projectors that are built on site give no forces on ions; use "filtered"'


def on_site_spacing(
    symbol: str, functional: Functional = "pz", filtered_spacing: float | None = None
) -> float:
    """A file tells how hard it is by the spacing that its filtered form needs."""
    finer = [spacing for spacing, symbols in _FINER.items() if symbol in symbols.split()]
    finer += [_WITH_LB94] * (not has_energy(functional))
    return min([*finer, _COARSEST, round(_OVER_FILTERED * (filtered_spacing or 1), 2)])


def spacing_for_bonds(structure: Structure, needs: Needs) -> float:
    """Return the spacing that fluorine's neighbours, or the forces of excited states, call for."""
    from ase.data import atomic_numbers, covalent_radii

    symbols, spacing = np.array(structure.symbols), _COARSEST
    if needs.excited_forces:
        spacing = min(_FOR_FORCES.get(symbol, _OTHERS_FOR_FORCES) for symbol in structure.symbols)
    if "F" in structure.symbols:
        radii = covalent_radii[[atomic_numbers[symbol] for symbol in structure.symbols]]
        bonds = find_bonds(structure.positions, radii)[0]
        donors = ~np.isin(symbols, _KEEP_ITS_SHELL_OPEN.split())
        is_filled = np.isin(np.flatnonzero(symbols == "F"), bonds[donors[bonds].any(axis=1)])
        spacing = spacing if is_filled.all() else _OPEN_FLUORINE
    return spacing


def most_accurate(kinds: list[BuiltIn], spacing: float) -> BuiltIn:
    """The grid need not resolve these cores, so a hard potential costs nothing.

    Fluorine's hardest is the exception: its valence density needs a fine grid.
    """
    preferred = [TIGHT, HARD]
    if kinds[0].symbol == "F" and spacing > 1.07 * _OPEN_FLUORINE:
        preferred = []
    return next((kind for name in preferred for kind in kinds if kind.kind == name), kinds[0])


def _has_two_projectors(pseudo: Pseudopotential) -> bool:
    """Only a channel's projectors can correct it on the grid, and one does so at one energy."""
    momenta = [projector.l for projector in pseudo.projectors]
    return all(momenta.count(l) > 1 for l, count in enumerate(pseudo.electrons()) if count)


def _suits(spacing: float | None, symbols: list[str], files: Mapping[str, object]) -> bool:
    if not spacing:
        return True
    are_soft = all(s in files or BuiltIn(s, TROULLIER_MARTINS) in kinds_of(s) for s in symbols)
    if are_soft and spacing >= _SOFT_FROM:
        return False
    return spacing <= _MOST_OVER_DEFAULT * min(map(on_site_spacing, symbols))


def is_on_site(
    grid: GridTable,
    symbols: list[str],
    files: Mapping[str, Pseudopotential],
    names_kinds: bool,
    needs: Needs,
    notes: Notes,
) -> bool:
    """Saved work keeps its projectors, and a kind of potential that is named stays filtered."""
    unsuited = [symbol for symbol, pseudo in files.items() if not _has_two_projectors(pseudo)]
    if grid.projectors:
        on_site = grid.projectors == "on-site"
    elif needs.earlier:
        on_site = needs.earlier.get("grid.projectors") == "on-site"
    else:
        on_site = needs.is_optical and not (grid.double or names_kinds or unsuited)
        on_site = on_site and _suits(grid.spacing, symbols, files)
    notes.fill("grid.projectors", "on-site" if on_site else "filtered")
    if not on_site:
        return False
    if needs.moves_atoms:
        raise InputError(f"grid.projectors: {NO_FORCES}")
    if grid.double:
        raise InputError('grid.double: it belongs to projectors = "filtered"; remove this key')
    if names_kinds or unsuited:
        notes.warnings.append(
            "projectors that are built on site are validated for the default potentials, and for "
            "files with two projectors in each occupied channel; compare the result with a finer "
            'grid.spacing, or with projectors = "filtered"'
        )
    notes.settle("grid.projectors", "on-site")
    notes.show("projectors", "built on site")
    return True


def following_the_atoms(
    grid: GridTable,
    extent: Extent,
    threshold_eV: float,
    electrons: float,
    needs: Needs,
    notes: Notes,
) -> tuple[GridTable, Extent]:
    """Leave out the corners of the box, unless freed electrons or Rydberg states need them."""
    is_deep = needs.highest_photon < threshold_eV - RYDBERG_EV
    is_deep = is_deep or 0 < _ELECTRONS_TO_A_STATE * needs.excited_states <= electrons
    is_snug = is_deep and not (grid.box or needs.layer or np.any(extent.excursions))
    is_snug = is_snug and not notes.corrections.whole_box
    usual = needs.earlier.get("grid.domain") if needs.earlier else "atoms" if is_snug else None
    if not grid.domain and usual == "atoms" and not (is_deep or needs.excited_states):
        notes.warnings.append(
            "the saved run's domain follows the atoms, which can raise lines near the ionisation "
            "threshold by 0.05 eV; for those, start again with --overwrite"
        )
    if (domain := grid.domain or usual) == "atoms":
        # The wall is near on all sides of a few atoms, and on only two of most in a large molecule.
        vacuum = max(DECAY_LENGTHS * extent.decay_length, 4 * extent.decay_length + _AROUND_FEW_A)
        vacuum *= _FOR_MANY if is_deep and len(extent.positions) >= _MANY_ATOMS else 1
        if (saved := needs.earlier.get("grid.vacuum")) and "accuracy" not in grid.model_fields_set:
            vacuum = (saved - needs.layer) / notes.corrections.vacuum
        if not grid.domain:
            notes.defaults.add("whole_box")
        extent = replace(extent, usual_vacuum=vacuum)
    return grid.model_copy(update={"domain": domain}), extent
