"""What the tasks share whose atoms move."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..aliases import Array
from ..errors import ComputationError, InputError
from ..functionals.names import has_energy
from ..inputs.schema import SystemSettings
from ..ions.surface import Point, Surface
from ..kohn_sham.ground_state import Convergence
from ..kohn_sham.symmetry import Operation, keeping_free, point_group
from ..kohn_sham.systems import Model
from ..kohn_sham.terms.bias import biases_of, net_pull
from ..light.profiles import Beam
from ..planning.grid.model import Setup
from ..planning.groundwork import GridPlanner
from ..planning.system.electrons import keeps_earlier_reading
from ..run.corrections import Doubt
from ..run.plan import Context
from ..run.session import Session
from ..units import ANGSTROM, EV
from .ground import progress_line, why_unconverged

NET_FORCE = 0.02 * EV / ANGSTROM  # that the default grid stays below
FINER = 0.8  # the factor on a default spacing that has proved too coarse
_SAME_PLACE = 2e-3 * ANGSTROM  # a relaxed structure is no more symmetric than the grid lets it be


def moving_planner(
    settings: SystemSettings, context: Context, idle: Sequence[str], beams: Sequence[Beam] = ()
) -> GridPlanner:
    if settings.system.jellium:
        raise InputError("system.jellium: it has no atoms to move; give a structure")
    if not has_energy(settings.system.functional or "pz"):
        raise InputError('system.functional: LB94 gives no forces on ions; use "pbe"')
    return GridPlanner(settings, context, idle, moves_atoms=True, beams=beams)


def free_coordinates(key: str, fixed: list[int] | None, planner: GridPlanner) -> Array:
    """Return the free coordinates [atom, axis], from the input's list of fixed atoms, or else
    from the structure."""
    structure, notes, context = planner.setup.structure, planner.notes, planner.context
    assert structure
    free = structure.free
    if structure.other_constraints and fixed is None:
        raise InputError(
            f"{key}: is missing, and the structure's constraints "
            f"{', '.join(structure.other_constraints[:5])} cannot be kept: atoms can be fixed "
            f"whole or along x, y and z. Set {key} = [] to go on without them, or use Calculator"
        )
    if fixed is not None or (
        not free.all() and keeps_earlier_reading(context, "constraints", notes)
    ):
        if max(fixed or [0]) >= len(free):
            raise InputError(f"{key}: the atoms are numbered from 0 to {len(free) - 1}")
        if not free.all():
            notes.show("constraints", "the structure's own are not used")
        free = np.repeat(~np.isin(np.arange(len(free)), fixed or []), 3).reshape(-1, 3)
    elif not free.all():
        notes.origins |= dict.fromkeys([key, "the fixed coordinates"], "system.structure")
        notes.show("constraints", f"the structure fixes {np.count_nonzero(~free)} coordinates")
    if not free.any():
        raise InputError(f"{key}: it holds every atom; free one, or use the task ground-state")
    notes.fill(key, np.flatnonzero(~free.any(axis=1)).tolist())
    if not free.all() or key == "relax.fixed":
        notes.physics[key] = np.flatnonzero(~free.any(axis=1)).tolist()
    if (free.any(axis=1) != free.all(axis=1)).any():
        notes.physics["the fixed coordinates"] = np.argwhere(~free).tolist()
    return free


def group_of(setup: Setup, free: Array) -> list[Operation]:
    """Return the operations that the structure, its free coordinates and all terms share."""
    positions = setup.model.molecule.positions
    group = keeping_free(point_group(positions, setup.numbers, _SAME_PLACE), free)
    return setup.model.unbroken(group, positions.mean(axis=0), _SAME_PLACE)


def for_forces(settings: SystemSettings, planner: GridPlanner, tolerance_eV: float) -> Convergence:
    """A force errs by about the tolerance per Å. One that the input gives comes first."""
    convergence = planner.ground.convergence
    tolerance = (
        convergence.tolerance if settings.given("ground_state.tolerance") else tolerance_eV * EV
    )
    return replace(convergence, tolerance=tolerance, orbital_tolerance=max(tolerance, 1e-10))


def stop_check(surface: Surface, session: Session) -> Callable[[], None]:
    """Return a check for a stop, for the ranks of one ensemble.

    A stop loses the work at this one geometry.
    """
    return replace(session, ranks=surface.hamiltonian.grid.ranks).check_stop


def solve_at(surface: Surface, positions: Array, session: Session, tells: bool = False) -> Point:
    def go_on(iteration: int, residual: float) -> bool:
        if tells:
            session.log().write(progress_line(iteration, residual))
        stop_check(surface, session)()
        return True

    if not (point := surface.at(positions, go_on)).state.levels.converged:
        raise ComputationError(why_unconverged(point.state.levels, surface.convergence))
    return point


def near_wall(setup: Setup, positions: Array) -> Doubt | None:
    """Return a doubt if an atom has come too near one. Raises if it has reached it."""
    box = setup.model.box
    room, before = box.depth(*positions.T), box.depth(*setup.model.molecule.positions.T).min()
    atom = int(room.argmin())
    text = f"atom {atom + 1} has moved to {max(room[atom], 0) / ANGSTROM:.1f} Å from a wall"
    hint = "start again from these positions, or with a larger grid.vacuum"
    if room[atom] < min(setup.least_room / 3, before / 2):
        raise ComputationError(f"{text}; {hint}")
    is_near = room[atom] < min(setup.least_room, before - 0.3 * ANGSTROM)
    return Doubt("vacuum", f"{text}, which pushes it back", hint, factor=1.3) if is_near else None


def egg_box(forces: Array, model: Model, bound: float = NET_FORCE) -> Doubt | None:
    """Return a doubt if the forces do not add up to that of a bias on the charge."""
    if any(bias.place is not None for bias in biases_of(model)):  # A tip pulls a neutral system.
        return None
    net = np.linalg.norm(forces.sum(axis=0) - net_pull(model))
    if net <= bound * max(1, len(forces) / 12) ** 0.5:
        return None
    finding = (
        f"the forces on the ions add up to {net * ANGSTROM / EV:.2g} eV/Å, and so are no better "
        "than that: the atoms feel the grid, or its walls"
    )
    return Doubt("spacing", finding, "lower grid.spacing", factor=FINER)
