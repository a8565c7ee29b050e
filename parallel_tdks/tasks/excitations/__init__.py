"""The task `excitations`: Casida's states, their transition charges, and the monomer file."""

from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ...aliases import Array
from ...drivers.geometry import for_forces, group_of
from ...drivers.limits import threshold_eV
from ...drivers.photon_maps import free_lifetimes_ns
from ...drivers.planner import GridPlanner
from ...errors import InputError
from ...inputs.bias import junction_under_voltage
from ...inputs.model import Setup
from ...inputs.modes import load_modes
from ...inputs.on_site import RYDBERG_EV
from ...inputs.orbitals import OrbitalsTable
from ...inputs.scanning import with_default_source
from ...inputs.schema import ImageSettings
from ...kohn_sham.empty_states import basis_type, polarisation_orders
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.states import GroundState
from ...kohn_sham.symmetry import displacements
from ...kohn_sham.systems import Model
from ...output.luminescence import BROADENING_EV
from ...response.charges import SHELL
from ...response.monomer import Monomer
from ...response.pairs import Multiplicity
from ...run.plan import Context, Plan
from ...run.results import Result, columns
from ...run.session import Session
from ...run.validation import (
    Coordinate,
    Count,
    Energy,
    Flag,
    Index,
    Table,
    Temperature,
    Triple,
    Word,
    as_list,
)
from ...structures.bonds import find_bonds, fragments_of
from ...timing import stopwatch
from ...units import ANGSTROM, EV, KELVIN
from ..orbitals import ShownOrbitals
from .charges import make_frame
from .makeup import report_makeup
from .photon_map import PhotonMap, plan_photon_map
from .slopes import LEVELS, SLOPES, SlopesRequest
from .states import NEEDS_CLOSED_SHELL, StatesRequest, density_name, obtain_states
from .vibronic import Vibronic

_BRIGHT, _FLUORINE = 0.01, 9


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
    spectra_at: Annotated[list[Triple[Coordinate]], Field(max_length=8)] = []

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
    def displaces_atoms(self) -> bool:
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
    modes = load_modes(table.vibrations, key, setup, planner.context, planner.notes)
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
    if multiplicity == "triplet" and _FLUORINE in planner.setup.numbers:
        notes.warnings.append(
            "with fluorine's potential the lowest triplet of F2 lies 0.24 eV below PySCF's; "
            "triplets that lie on fluorine may be as low"
        )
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
        junction_under_voltage(settings, planner.outline, notes) if settings.bias.voltage else None
    )
    image = None
    if settings.is_scanned:
        image = plan_photon_map(settings, planner, table.states, biased, table.spectra_at)
    slopes, vibronic = _plan_forces(settings, planner) if table.has_forces else (None, None)
    is_snug = model.box.spheres is not None and not settings.grid.domain
    request = StatesRequest(
        table.states,
        empty,
        multiplicity,
        frame,
        table.densities,
        is_snug,
        bool(biased),
        sorted(set(table.natural_orbitals)),
        _fragments(planner.setup),
        slopes,
    )
    shown = ShownOrbitals.planned(settings.output, planner)
    moves = displacements(slopes.group, np.ones((len(frame.numbers), 3), bool)) if slopes else []
    return planner.finish(
        analysis=partial(_analyse, request, image, vibronic, shown),
        casida=(empty, table.states, 2 * len(moves)),
    )


def _analyse(
    request: StatesRequest,
    image: PhotonMap | None,
    vibronic: Vibronic | None,
    shown: ShownOrbitals,
    hamiltonian: Hamiltonian,
    ground: GroundState,
    session: Session,
    result: Result,
) -> None:
    log, states = session.log(), obtain_states(request, hamiltonian, ground, session)
    result.summary["multiplicity"] = states.multiplicity
    if (found := len(states.energies)) > request.count:
        log.write(
            f"excitations: {found} states are kept, so that the last degenerate level is whole"
        )
    if states.energies[-1] > (reach := states.reach):
        result.warn(
            f"the empty states are too few: they reach {reach / EV:.2f} eV above the highest "
            "occupied level, so a state above that may be missing; raise excitations.empty_states"
        )
    if states.energies[-1] > (threshold := threshold_eV(result, ground.levels) * EV):
        result.warn(f"states above {threshold / EV:.2f} eV can ionise, and depend on the box")
    elif request.warns_of_domain and states.energies[-1] > threshold - RYDBERG_EV * EV:
        result.warn(
            f"states above {threshold / EV - RYDBERG_EV:.2f} eV may be diffuse, and this domain "
            'can raise those by 0.05 eV or more; compare with grid.domain = "box"'
        )
    if states.monomer:
        report_monomer(states.monomer, result)
    else:
        _report_lines(states.energies / EV, np.zeros(found), np.zeros((found, 3)), result)
    if vibronic and session.ranks.is_root:
        vibronic.report(states.energies, states.makeup[SLOPES], states.makeup[LEVELS], result)
    shown.report(hamiltonian, ground, session, result)
    report_makeup(states, request.natural, hamiltonian.grid, result)
    for name in dict.fromkeys(density_name(*pair) for pair in request.densities):
        if (whole := hamiltonian.grid.gather(states.densities[name])) is not None:
            result.fields[f"transition_density_{name}_e_per_A3"] = whole * ANGSTROM**3
    if image:
        log.write("excitations: photon map")
        with stopwatch("photon map"):
            image.report(hamiltonian.grid, ground.levels, states, session, result)


def _report_lines(energies_eV: Array, strengths: Array, dipoles_eA: Array, result: Result) -> None:
    result.summary |= {
        "energies_eV": energies_eV.tolist(),
        "oscillator_strengths": strengths.tolist(),
        "radiative_lifetimes_ns": free_lifetimes_ns(energies_eV * EV, strengths),
    }
    result.tables["excitations"] = {
        "state": np.arange(1, len(strengths) + 1),
        "energy_eV": energies_eV,
        "oscillator_strength": strengths,
        **columns("transition_dipole_{}_eA", dipoles_eA),
    }


def report_monomer(monomer: Monomer, result: Result) -> None:
    strengths, errors = monomer.oscillator_strengths, monomer.fit_errors[0, 1:]
    _report_lines(monomer.energies_eV[1:], strengths, monomer.dipoles_eA[0, 1:], result)
    result.monomer, result.summary["fit_errors"] = monomer, errors.tolist()
    result.tables["excitations"]["fit_error"] = errors
    if (worst := errors[strengths > _BRIGHT].max(initial=0)) > 0.3:
        result.warn(
            f"point charges miss {worst:.0%} of a bright transition's potential; near "
            "neighbours will feel that"
        )
