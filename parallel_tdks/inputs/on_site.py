"""The choices and the limits that go with projectors that are built on the grid."""

from ..atoms.built_in import HARD, BuiltIn
from ..errors import InputError
from ..functionals.names import has_energy
from ..run.folder import Physics
from ..run.plan import Notes
from .schema import GridTable

# The default spacings in Å, from tools/on_site_spacings.py; all other elements have the coarsest.
_COARSEST, _FOR_FILES = 0.27, 0.2
_FINER = {
    0.24: "Ti Fe Ni Ga Rh In Sb Hf Re Bi",
    0.21: "K V Mn Rb Zr Nb Tc Cs Ta",
    0.18: "Sc Y",
}
NO_FORCES = 'projectors that are built on site give no forces on ions; use "filtered"'


def on_site_spacing(symbol: str, is_from_file: bool) -> float:
    finer = [spacing for spacing, symbols in _FINER.items() if symbol in symbols.split()]
    return min([*finer, _FOR_FILES if is_from_file else _COARSEST])


def hardest(kinds: list[BuiltIn]) -> list[BuiltIn]:
    """The grid need not resolve these cores, so the most accurate potential costs nothing."""
    return [kind for kind in kinds if kind.kind == HARD] or kinds[:1]


def is_on_site(
    grid: GridTable,
    functional: str,
    is_optical: bool,
    names_potentials: bool,
    earlier: Physics,
    notes: Notes,
) -> bool:
    """Saved work keeps its projectors, and a stated spacing or potential keeps filtered ones."""
    if grid.projectors:
        on_site = grid.projectors == "on-site"
    elif earlier:
        on_site = earlier.get("grid.projectors") == "on-site"
    else:
        on_site = (
            is_optical
            and has_energy(functional)
            and not (grid.spacing or grid.double or names_potentials)
        )
    notes.fill("grid.projectors", "on-site" if on_site else "filtered")
    if not on_site:
        return False
    if not has_energy(functional):
        raise InputError('grid.projectors: LB94 needs "filtered"')
    if grid.double:
        raise InputError('grid.double: it belongs to projectors = "filtered"; remove this key')
    if names_potentials:
        notes.warnings.append(
            "projectors that are built on site are validated for the default potentials only; "
            'compare the result with a finer grid.spacing, or with projectors = "filtered"'
        )
    notes.settle("grid.projectors", "on-site")
    notes.show("projectors", "built on site")
    return True
