"""The task `excitations`: Casida's states, their transition charges, and the monomer file."""

from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Annotated

import numpy as np
from pydantic import Field

from ..aliases import Array
from ..drivers.planner import GridPlanner
from ..errors import ComputationError, InputError
from ..inputs.model import Setup
from ..inputs.schema import ImageSettings
from ..kohn_sham.empty_states import polarisation_orders, solve_empty_states
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.states import GroundState, ground_densities
from ..kohn_sham.systems import JelliumSphere, Model
from ..response.casida import Excitations, Multiplicity, solve_casida, transition_densities
from ..response.charges import (
    SHELL,
    charge_sites,
    fit_charges,
    in_shell,
    symmetric,
    van_der_waals_radii,
)
from ..response.monomer import Monomer, centre_of_charge
from ..run.plan import Context, Plan
from ..run.results import Result, columns
from ..run.session import Session
from ..run.validation import Count, Flag, Index, Table, Word
from ..timing import stopwatch
from ..units import ANGSTROM, EV
from .photon_map import PhotonMap, plan_photon_map, with_default_source

_FIT_SPACING = 0.6 * ANGSTROM
_UNPAIRED = 0.02  # electrons
_BRIGHT = 0.01
_NEEDS_CLOSED_SHELL = (
    "singlets and triplets are those of a closed shell, and this system has unpaired electrons; "
    "remove it for the excitations that keep its moment"
)


class ExcitationsTable(Table):
    states: Annotated[Count, Field(le=200)] = 8
    empty_states: Annotated[Count, Field(le=2000)] | None = None
    multiplicity: Word[Multiplicity] = "singlet"
    hydrogens: Flag = True
    densities: list[tuple[Index, Index]] = []


class Settings(ImageSettings):
    excitations: ExcitationsTable = ExcitationsTable()

    @property
    def is_optical(self) -> bool:
        return True


@dataclass(frozen=True)
class _Frame:
    """It holds where charges sit, and the spheres around which their potential is fitted.

    Atomic units.
    """

    numbers: Array
    positions: Array
    radii: Array
    sites: Array


def _frame(setup: Setup, hydrogens: bool) -> _Frame:
    system = setup.model.system
    if isinstance(system, JelliumSphere):
        corners = np.array(
            [np.roll([0, a, b * 1.618], k) for a in (1, -1) for b in (1, -1) for k in range(3)]
        )
        sites = np.vstack([np.zeros(3), corners * 0.7 * system.radius / np.hypot(1, 1.618)])
        radius = (system.radius + 2.5 * ANGSTROM) / SHELL[0]
        return _Frame(np.zeros(1, int), np.zeros((1, 3)), np.array([radius]), sites)
    carriers = system.positions[(setup.numbers > 1) | hydrogens]
    if not len(carriers):
        raise InputError("excitations.hydrogens: without them no atom is left; remove this key")
    return _Frame(
        setup.numbers, system.positions, van_der_waals_radii(setup.numbers), charge_sites(carriers)
    )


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
        raise InputError(f"excitations.multiplicity: {_NEEDS_CLOSED_SHELL}")
    if table.multiplicity == "triplet" and (table.densities or settings.is_scanned):
        raise InputError(
            "excitations.multiplicity: a triplet has no transition density, and light does not "
            "couple to it; remove excitations.densities, [scan] and [tip]"
        )
    return table.multiplicity


def plan(settings: Settings, context: Context) -> Plan:
    settings = with_default_source(settings)
    planner = GridPlanner(settings, context, settings.idle_without_scan)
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
    frame = _frame(planner.setup, table.hydrogens)
    if (model.box.depth(*frame.positions.T) < 1.1 * SHELL[0] * frame.radii).any():
        raise InputError(
            "grid: there is no room around the system to fit its potential; enlarge the box"
        )

    notes.fill("excitations.empty_states", empty)
    notes.show("excitations", f"{table.states}, from {occupied} occupied and {empty} empty states")
    basis = empty + occupied * len(polarisation_orders(occupied))
    functions = max(5 * basis, basis + 2 * table.states * min(occupied, 30))
    needed = (
        8.0 * functions * model.box.points / context.ranks + 240.0 * table.states * occupied * basis
    )
    needed *= model.spins
    planner.needs_memory(needed, 0, "use more ranks, fewer excitations.states or a smaller grid")
    image = None
    if settings.is_scanned:
        image = plan_photon_map(settings, planner, table.states)
    return planner.finish(
        analysis=partial(
            _analyse, table.states, empty, multiplicity, table.densities, frame, image
        ),
        casida=(empty, table.states),
    )


def _multiplicity(
    asked: Multiplicity | None, hamiltonian: Hamiltonian, ground: GroundState
) -> Multiplicity | None:
    """Return None for an open shell."""
    levels, densities = ground.levels, ground_densities(hamiltonian, ground)
    if (levels.occupations < 0.9995 * levels.capacity).any():
        hint = '; try system.spin = "auto"' * (levels.spins is None)
        raise ComputationError(
            "the ground state is an open shell with partly filled levels, and excitations need "
            f"whole occupations{hint}"
        )
    # Opposite moments on two atoms leave both spins the same levels, so the densities must tell.
    if hamiltonian.grid.integrate(np.abs(densities[0] - densities[-1])) < _UNPAIRED:
        return asked or "singlet"
    if asked:
        raise ComputationError(f"excitations.multiplicity: {_NEEDS_CLOSED_SHELL}")
    return None


def _analyse(
    count: int,
    empty: int,
    asked: Multiplicity | None,
    densities: list[tuple[int, int]],
    frame: _Frame,
    image: PhotonMap | None,
    hamiltonian: Hamiltonian,
    ground: GroundState,
    session: Session,
    result: Result,
) -> None:
    log = session.log()
    result.summary["multiplicity"] = multiplicity = _multiplicity(asked, hamiltonian, ground)
    log.write("excitations: empty states")
    with stopwatch("empty states"):
        orbitals = [
            solve_empty_states(hamiltonian, ground, channel, empty, session.check_stop)
            for channel in ground.channels[: 1 if multiplicity else 2]
        ]
    pairs = sum(of_spin.occupied_levels.size * of_spin.empty_levels.size for of_spin in orbitals)
    log.write(f"excitations: Casida's equation for {pairs} pairs")
    with stopwatch("Casida"):
        states = solve_casida(hamiltonian, orbitals, multiplicity, count, session.check_stop)
    if (found := len(states.energies)) > count:
        log.write(
            f"excitations: {found} states are kept, so that the last degenerate level is whole"
        )
    reach = min(of_spin.last_true_level - of_spin.occupied_levels[-1] for of_spin in orbitals)
    if states.energies[-1] > reach:
        result.warn(
            f"the empty states are too few: they reach {reach / EV:.2f} eV above the highest "
            "occupied level, "
            "so a state above that may be missing; raise excitations.empty_states"
        )
    if states.energies[-1] > (threshold := -ground.levels.energies[-1]):
        result.warn(f"states above {threshold / EV:.2f} eV can ionise, and depend on the box")
    if multiplicity == "triplet":
        _report_lines(states.energies / EV, np.zeros(found), np.zeros((found, 3)), result)
        return
    log.write("excitations: transition charges")
    with stopwatch("transition charges"):
        report_monomer(_monomer(hamiltonian, states, frame, densities, result), result)
    if image:
        log.write("excitations: photon map")
        first = islice(transition_densities(states), 1 + len(states.energies))
        fields = (_as_field(density, orbitals[0].inside) for _, _, density in first)
        with stopwatch("photon map"):
            image.report(hamiltonian.grid, ground.levels, fields, states.energies, session, result)


def _as_field(values: Array, inside: Array) -> Array:
    field = np.zeros(inside.shape)
    field[inside] = values
    return field


def _monomer(
    hamiltonian: Hamiltonian,
    states: Excitations,
    frame: _Frame,
    wanted: list[tuple[int, int]],
    result: Result,
) -> Monomer:
    grid, model, inside = hamiltonian.grid, hamiltonian.model, states.orbitals[0].inside
    centre, count = centre_of_charge(frame.numbers, frame.positions), len(states.energies) + 1
    sampled = in_shell(grid.points, frame.positions, frame.radii)
    stride = max(1, round(_FIT_SPACING / grid.box.spacing))
    for along, middle in zip(grid.points, grid.box.centre, strict=True):  # thinned, symmetrically
        sampled &= (
            np.floor(np.abs(along - middle) / grid.box.spacing + 0.25) % stride == stride // 2
        )
    offsets = np.array([np.broadcast_to(r, grid.shape)[inside] for r in grid.offsets_from(centre)])

    field, potentials, dipoles = grid.zeros(), [], []
    ions = model.system.electrostatics(grid)[0][sampled]
    for k, l, density in transition_densities(states):
        field[inside] = density
        potentials.append(-grid.poisson.solve(field)[sampled] - (k == l) * ions)
        dipoles.append(
            (k == l) * model.system.positive_dipole(centre) - grid.integrate_sums(offsets @ density)
        )
        if {(k, l), (l, k)} & set(wanted) and (whole := grid.gather(field)) is not None:
            result.fields[f"transition_density_{k}_{l}_e_per_A3"] = whole * ANGSTROM**3
    points = np.stack(
        [np.broadcast_to(along, grid.shape)[sampled] for along in grid.points], axis=1
    )
    pieces = grid.ranks.gather((points, np.array(potentials)))

    def fit() -> Monomer:
        totals = (model.system.positive_charge - model.electrons) * np.eye(count)[
            np.triu_indices(count)
        ]
        all_points, values = np.vstack([p for p, _ in pieces]), np.hstack([v for _, v in pieces])
        fitted = fit_charges(
            frame.sites, all_points, values, np.column_stack([totals, dipoles]), centre
        )
        return Monomer(
            np.append(0, states.energies) / EV,
            frame.sites / ANGSTROM,
            symmetric(fitted.charges, count),
            frame.numbers,
            frame.positions / ANGSTROM,
            symmetric(fitted.errors, count),
            f"TDDFT ({model.functional}) at a spacing of {grid.box.spacing / ANGSTROM:.3g} Å",
        )

    return grid.ranks.on_root(fit)


def _report_lines(energies_eV: Array, strengths: Array, dipoles_eA: Array, result: Result) -> None:
    result.summary |= {
        "energies_eV": energies_eV.tolist(),
        "oscillator_strengths": strengths.tolist(),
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
