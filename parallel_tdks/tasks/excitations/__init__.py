"""The task `excitations`: Casida's states, their transition charges, and the monomer file."""

from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ...aliases import Array
from ...drivers.geometry import for_forces, group_of
from ...errors import InputError
from ...excited.charges import SHELL
from ...excited.pairs import Multiplicity
from ...inputs.orbitals import OrbitalsTable
from ...inputs.schema import ImageSettings
from ...kohn_sham.empty_states import basis_type, polarisation_orders
from ...kohn_sham.symmetry import displacements
from ...kohn_sham.systems import Model
from ...output.luminescence import BROADENING_EV
from ...planning.grid.model import Setup
from ...planning.groundwork import GridPlanner
from ...planning.junction.bias import junction_under_voltage
from ...planning.scan.scanning import with_default_source
from ...planning.work.modes import load_modes
from ...run.plan import Context, Plan
from ...run.validation import (
    Count,
    Energy,
    Flag,
    Index,
    Spot,
    Table,
    Temperature,
    Word,
    as_list,
)
from ...structures.bonds import find_bonds, fragments_of
from ...units import EV, KELVIN
from ..orbitals import ShownOrbitals
from .analysis import analyse
from .charges import make_frame
from .photon_map import plan_photon_map
from .slopes import SlopesRequest
from .states import NEEDS_CLOSED_SHELL, StatesRequest
from .vibronic import Vibronic


class ExcitationsTable(Table):
    states: Annotated[Count, Field(le=200)] = 8
    empty_states: Annotated[Count, Field(le=2000)] | None = None
    multiplicity: Word[Multiplicity] = "singlet"
    hydrogens: Flag = True
    densities: list[tuple[Index, Index]] = []
    natural_orbitals: Annotated[list[Count], BeforeValidator(as_list), Field(max_length=200)] = []
    forces: Flag = False
    vibrations: Any = None  # a folder or a file, or from Python an object that holds modes
    temperature: Annotated[Temperature, Field(ge=0, le=1e4)] = 0.0
    broadening: Annotated[Energy, Field(ge=1e-3, le=1)] = BROADENING_EV
    spectra_at: Annotated[list[Spot], Field(max_length=8)] = []

    @property
    def has_forces(self) -> bool:
        return self.forces or self.vibrations is not None


class Settings(ImageSettings):
    excitations: ExcitationsTable = ExcitationsTable()
    output: OrbitalsTable = OrbitalsTable()

    @property
    def is_optical(self) -> bool:
        return True

    @property
    def excited_states(self) -> int:
        return self.excitations.states

    @property
    def excited_forces(self) -> bool:
        return self.excitations.has_forces

    @property
    def is_linear(self) -> bool:
        return True


def _check_spin(settings: Settings, model: Model) -> Multiplicity | None:
    """Return the multiplicity, if one is asked for."""
    table = settings.excitations
    if model.electrons % (2 // model.spins):
        hint = "change it" if model.electrons % 1 else 'change it, or set system.spin = "auto"'
        raise InputError(
            "system.charge: excitations need whole occupations, so without spin an even number of "
            f"electrons; {hint}"
        )
    if not settings.given("excitations.multiplicity"):
        return None
    if model.electrons % 2 or model.moment not in (None, 0, "auto"):
        raise InputError(f"excitations.multiplicity: {NEEDS_CLOSED_SHELL}")
    if table.multiplicity == "triplet" and (table.densities or settings.is_scanned):
        raise InputError(
            "excitations.multiplicity: a triplet has no transition density, and light does not "
            "couple to it; remove excitations.densities, [scan] and [tip]"
        )
    return table.multiplicity


def _fragments(setup: Setup) -> Array:
    """Return each atom's; a jellium has none."""
    from ase.data import covalent_radii

    if not len(setup.numbers):
        return setup.numbers
    return fragments_of(
        len(setup.numbers), find_bonds(setup.positions, covalent_radii[setup.numbers])[0]
    )


def _idle(settings: Settings) -> list[str]:
    has_modes = settings.excitations.vibrations is not None
    emits = settings.is_scanned and bool(settings.metal_key)
    keys = ["temperature"] * (not has_modes) + ["spectra_at"] * (not emits)
    keys += ["broadening"] * (not (has_modes or emits))
    return settings.idle_without_scan + [f"excitations.{key}" for key in keys]


def _plan_forces(settings: Settings, planner: GridPlanner) -> tuple[SlopesRequest, Vibronic]:
    table, setup = settings.excitations, planner.setup
    key = "excitations.forces" if table.vibrations is None else "excitations.vibrations"
    if len(setup.numbers) < 2:
        raise InputError(f"{key}: a jellium or one atom has no vibrations; remove this key")
    if not table.forces and settings.given("excitations.forces"):
        raise InputError(
            "excitations.forces: excitations.vibrations needs them; remove one of them"
        )
    # A Huang-Rhys factor goes as 1/ω³, which magnifies what rounding mixes into a soft mode.
    modes = load_modes(table.vibrations, key, setup, planner.context, planner.notes, most_rounded=2)
    group = group_of(setup, free := np.ones(setup.positions.shape, bool))
    planner.notes.show(
        "forces", f"from {2 * len(displacements(group, free))} displaced ground states"
    )
    request = SlopesRequest(group, for_forces(settings, planner, 2e-5))
    return request, Vibronic(modes, table.temperature * KELVIN, table.broadening * EV)


def plan(settings: Settings, context: Context) -> Plan:
    settings = with_default_source(settings)
    planner = GridPlanner(settings, context, _idle(settings))
    table = settings.excitations
    model, notes = planner.setup.model, planner.notes
    multiplicity = _check_spin(settings, model)
    occupied, empty = (int(model.electrons) + 1) // 2, table.empty_states or table.states + 12
    if table.states > occupied * empty:
        raise InputError(
            "excitations.empty_states: they make fewer transitions than there are states; raise it"
        )
    if 20 * (occupied + empty) > np.diff(model.box.spans()).clip(0).sum():
        raise InputError("excitations.empty_states: too many for this grid; ask for fewer states")
    if max(map(max, table.densities), default=0) > table.states:
        raise InputError(
            f"excitations.densities: states run from 0, the ground state, to {table.states}"
        )
    if max(table.natural_orbitals, default=0) > table.states:
        raise InputError(f"excitations.natural_orbitals: the states run from 1 to {table.states}")
    frame = make_frame(planner.setup, table.hydrogens)
    if (model.box.depth(*frame.positions.T) < 1.1 * SHELL[0] * frame.radii).any():
        raise InputError(
            "grid: there is no room around the system to fit its potential; enlarge the box"
        )

    notes.fill("excitations.empty_states", empty)
    notes.show("excitations", f"{table.states}, from {occupied} occupied and {empty} empty states")
    solved = occupied + 12 + int(1.4 * empty)
    basis = solved + occupied * len(polarisation_orders(occupied))
    size = basis_type(basis, model.box.points).itemsize
    functions = size * (basis + 4 * min(occupied, 60)) + 8 * (table.states + 40)
    needed = functions * model.box.points / context.ranks + 240.0 * table.states * occupied * basis
    needed *= model.spins
    planner.needs_memory(needed, 0, "use more ranks, fewer excitations.states or a smaller grid")
    biased = (
        junction_under_voltage(settings, planner.outline, context, notes)
        if settings.bias.voltage
        else None
    )
    image = None
    if settings.is_scanned:
        image = plan_photon_map(settings, planner, table.states, biased, table.spectra_at)
    slopes, vibronic = _plan_forces(settings, planner) if table.has_forces else (None, None)
    request = StatesRequest(
        count=table.states,
        empty=empty,
        multiplicity=multiplicity,
        frame=frame,
        densities=table.densities,
        with_stark=bool(biased),
        natural=sorted(set(table.natural_orbitals)),
        fragments=_fragments(planner.setup),
        slopes=slopes,
    )
    shown = ShownOrbitals.planned(settings.output, planner)
    moves = displacements(slopes.group, np.ones((len(frame.numbers), 3), bool)) if slopes else []
    return planner.finish(
        analysis=partial(analyse, request, image, vibronic, shown),
        casida=(empty, table.states, 2 * len(moves)),
    )
