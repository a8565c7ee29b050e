"""The ground state of a run: found on disk if it can be, and otherwise solved and saved."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from time import perf_counter

import numpy as np

from ...errors import InputError
from ...functionals.names import has_energy
from ...kohn_sham.ground_state import (
    Convergence,
    GroundState,
    Levels,
    ground_density,
    solve_ground_state,
    solves,
)
from ...kohn_sham.hamiltonian import Hamiltonian
from ...run.atomic import adopt
from ...run.folder import GROUND_STATE, Physics, first_difference
from ...run.plan import Context, Notes
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM, EV, KELVIN
from ..files.ground_states import load_ground_state, read_header, save_ground_state
from ..setup.schema import GroundStateTable
from .limits import near_walls

_NEIGHBOURS_SEARCHED = 500
_WALL_SHARE = 1e-4


@dataclass(frozen=True)
class GroundPlan:
    convergence: Convergence
    physics: Physics
    reuse: bool
    file: Path | None


def plan_ground_state(table: GroundStateTable, context: Context, notes: Notes) -> GroundPlan:
    """To be called when the notes hold the system and the grid, and nothing more."""
    notes.settle("ground_state.tolerance", table.tolerance)
    notes.settle("ground_state.temperature", table.temperature)
    physics, file = dict(notes.physics), None
    if table.file:
        file = context.path(table.file)
        file = file / GROUND_STATE if file.is_dir() else file
        try:
            difference = first_difference(read_header(file)[0], physics)
        except InputError as error:
            raise InputError(f"ground_state.file: {error}") from None
        if difference:
            raise InputError(
                f"ground_state.file: {file} is for another system: {difference}; remove this key"
            )
    convergence = Convergence(
        table.tolerance * EV, table.max_iterations, table.temperature * KELVIN
    )
    return GroundPlan(convergence, physics, table.reuse, file)


def _find_saved(plan: GroundPlan, folder: Path | None, resuming: bool) -> Path | None:
    """The folder's own, the named one, or that of a folder beside it; a converged one first."""
    candidates = [folder / GROUND_STATE] if folder and (resuming or plan.reuse) else []
    candidates += [plan.file] if plan.file else []
    if folder and plan.reuse:
        with suppress(OSError):
            beside = islice(folder.resolve().parent.iterdir(), _NEIGHBOURS_SEARCHED)
            candidates += sorted(neighbour / GROUND_STATE for neighbour in beside)
    unfinished = None
    for path in candidates:
        with suppress(InputError, OSError):
            physics, levels = read_header(path)
            if not first_difference(physics, plan.physics):
                if levels.converged:
                    return path
                unfinished = unfinished or path
    return unfinished


def obtain_ground_state(
    plan: GroundPlan, hamiltonian: Hamiltonian, session: Session
) -> tuple[GroundState, str]:
    """Also gives the reason if it was told to stop. The state may be unconverged."""
    ranks, folder, log, space = session.ranks, session.folder, session.log(), hamiltonian.space
    state = None
    if saved := ranks.on_root(lambda: _find_saved(plan, folder, session.resuming)):
        try:
            with stopwatch("files"):
                state = load_ground_state(saved, space)
                is_foreign = state.levels.converged and not solves(
                    hamiltonian, state, plan.convergence
                )
        except InputError as error:
            log.write(f"ground state: not reused, as {error}")
    if state and is_foreign:
        is_own = session.resuming and folder and saved == folder / GROUND_STATE
        if is_own or saved == plan.file:
            mend = "start again with --overwrite" if is_own else "remove ground_state.file"
            raise InputError(
                f"{saved} is not the ground state of this system: a pseudopotential has changed "
                f"since; restore it, or {mend}"
            )
        log.write(f"ground state: {saved} belongs to another system, and is not used")
        state = None
    if saved and state and state.levels.converged:
        log.write(f"ground state: reused from {saved}")
        if folder:
            ranks.on_root(lambda: adopt(saved, folder / GROUND_STATE))
        return state, ""

    if state:
        log.write(f"ground state: starting from the unfinished one in {saved}")
    stopped, last = "", perf_counter()
    size = 4 * hamiltonian.model.electrons * hamiltonian.model.box.points

    def go_on(iteration: int, residual: float) -> bool:
        nonlocal stopped, last
        log.write(
            f"ground state: iteration {iteration}, potential changes by {residual / EV:.1e} eV"
        )
        lap, last = perf_counter() - last, perf_counter()
        stopped = max(ranks.all_gather(session.stop.reason(size, lap))) if iteration > 1 else ""
        return not stopped

    with stopwatch("ground state"):
        state = solve_ground_state(hamiltonian, plan.convergence, state, go_on)
    if folder:
        with stopwatch("files"):
            save_ground_state(folder / GROUND_STATE, space, state, plan.physics)
    return state, "" if state.levels.converged else stopped


def why_unconverged(levels: Levels, convergence: Convergence) -> str:
    if levels.energies[-1] > 0:
        mend = "the highest level is unbound, so check system.charge and grid.box"
    else:
        mend = (
            "raise ground_state.max_iterations and --resume, or for an open shell raise "
            "ground_state.temperature"
        )
    return (
        f"the ground state did not converge in {levels.iterations} iterations: the potential still "
        f"changes by {levels.residual / EV:.1e} eV, against {convergence.tolerance / EV:g}; {mend}"
    )


def report_ground_state(hamiltonian: Hamiltonian, state: GroundState, with_density: bool) -> Result:
    levels, grid = state.levels, hamiltonian.grid
    result = Result()
    result.summary = {
        "eigenvalues_eV": (levels.energies / EV).tolist(),
        "occupations": levels.occupations.tolist(),
        "total_energy_eV": levels.total_energy / EV,
        "ground_state_converged": levels.converged,
        "ground_state_iterations": levels.iterations,
        "seconds_ground_state": levels.seconds,
    }
    if not has_energy(hamiltonian.model.functional):
        del result.summary["total_energy_eV"]
    result.tables["levels"] = {
        "level": np.arange(1, len(levels.energies) + 1),
        "energy_eV": levels.energies / EV,
        "electrons": levels.occupations,
    }
    density = ground_density(hamiltonian, state)
    at_walls = grid.integrate(density[near_walls(grid)])
    shared = np.minimum(levels.occupations, 2 - levels.occupations)
    if levels.converged and shared.max() > 0.05 and not hamiltonian.model.electrons % 2:
        result.warn(
            f"the shell is open: {np.count_nonzero(shared > 0.05)} levels are partly filled. It is "
            "treated without spin, with fractional occupations, and a state with spin may lie "
            "lower; levels can be off by 1 eV"
        )
    if at_walls > _WALL_SHARE * hamiltonian.model.electrons:
        result.warn(
            f"the box cuts into the density: {at_walls:.2g} electrons lie within 1 Å of the "
            "walls; enlarge it"
        )
    if levels.energies[-1] > 0:
        result.warn(
            "the highest occupied level is above the vacuum: only the box holds its electrons"
        )
    if with_density and (whole := grid.gather(density)) is not None:
        result.fields["density_e_per_A3"] = whole * ANGSTROM**3
    return result
