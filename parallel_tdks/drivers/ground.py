"""The ground state of a run: found on disk if it can be, and otherwise solved and saved."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from time import perf_counter

from ..errors import InputError
from ..inputs.schema import GroundStateTable
from ..kohn_sham.ground_state import Convergence, solves
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.stability import solve_ground_state
from ..kohn_sham.states import GroundState, Levels
from ..planning.grid.model import CENTRE
from ..run.file_sets import adopt, is_whole
from ..run.folder import GROUND_STATE, Physics, first_difference
from ..run.plan import Context, Notes
from ..run.session import Session
from ..timing import stopwatch
from ..units import EV, KELVIN
from .files.ground_states import load_ground_state, read_header, save_ground_state

_NEIGHBOURS_SEARCHED = 500
_ROUGH = "a ground state for linear response alone"
_ROUGH_TOLERANCE_EV, _ROUGH_ORBITALS = 5e-5, 3e-6


@dataclass(frozen=True)
class GroundPlan:
    convergence: Convergence
    physics: Physics
    reuse: bool
    file: Path | None


def _of_electrons(physics: Physics) -> Physics:
    """The masses do not enter a ground state."""
    return {key: value for key, value in physics.items() if key != CENTRE}


def _difference(saved: Physics, wanted: Physics) -> str | None:
    """Return what keeps a saved state from being the wanted one, or the start of its solve."""
    keys = (CENTRE, _ROUGH, "ground_state.tolerance") if _ROUGH in saved | wanted else (CENTRE,)
    first, second = ({k: v for k, v in each.items() if k not in keys} for each in (saved, wanted))
    return first_difference(first, second)


def _is_finished(saved: Physics, levels: Levels, wanted: Physics) -> bool:
    if _ROUGH not in saved | wanted:
        return levels.converged
    is_tight = saved["ground_state.tolerance"] <= wanted["ground_state.tolerance"]
    return levels.converged and is_tight and (_ROUGH in wanted or _ROUGH not in saved)


def _named_file(name: str, context: Context) -> Path:
    return file / GROUND_STATE if (file := context.path(name, GROUND_STATE)).is_dir() else file


def physics_of_file(table: GroundStateTable, context: Context) -> Physics:
    try:
        return read_header(_named_file(table.file, context))[0] if table.file else {}
    except InputError as error:
        raise InputError(f"ground_state.file: {error}") from None


def plan_ground_state(
    table: GroundStateTable, may_be_rough: bool, earlier: Physics, context: Context, notes: Notes
) -> GroundPlan:
    """Call it when the notes hold the system and the grid, and nothing more.

    Linear response works in single precision, and so a rough state serves it.
    """
    is_rough = may_be_rough and "tolerance" not in table.model_fields_set
    if is_rough := is_rough and (not earlier or _ROUGH in earlier):
        notes.physics[_ROUGH] = True
    tolerance = _ROUGH_TOLERANCE_EV if is_rough else table.tolerance
    notes.settle("ground_state.tolerance", tolerance)
    notes.settle("ground_state.temperature", table.temperature)
    physics, file = _of_electrons(notes.physics) | notes.corrections.as_physics(), None
    if table.file:
        if not is_whole(file := _named_file(table.file, context)):
            raise InputError(f"ground_state.file: {file} lacks a .part file; copy those too")
        if difference := _difference(physics_of_file(table, context), physics):
            raise InputError(
                f"ground_state.file: {file} is for another system: {difference}; remove this key"
            )
    convergence = Convergence(tolerance * EV, table.max_iterations, table.temperature * KELVIN)
    if is_rough:
        convergence = replace(convergence, orbital_tolerance=_ROUGH_ORBITALS)
    return GroundPlan(convergence, physics, table.reuse, file)


def _find_saved(plan: GroundPlan, folder: Path | None, resuming: bool) -> Path | None:
    """Return the folder's own, the named one, or that of a folder beside it; a converged one
    first."""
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
            if is_whole(path) and not _difference(physics, plan.physics):
                if _is_finished(physics, levels, plan.physics):
                    return path
                unfinished = unfinished or path
    return unfinished


def obtain_ground_state(
    plan: GroundPlan, hamiltonian: Hamiltonian, session: Session
) -> tuple[GroundState, str]:
    """Return the ground state, and the reason if it was told to stop. The state may be
    unconverged."""
    ranks, folder, log, space = session.ranks, session.folder, session.log(), hamiltonian.space
    state = None
    if saved := ranks.on_root(lambda: _find_saved(plan, folder, session.resuming)):
        try:
            with stopwatch("files"):
                state = load_ground_state(saved, space)
                if not ranks.on_root(lambda: _is_finished(*read_header(saved), plan.physics)):
                    state = replace(state, levels=replace(state.levels, converged=False))
                is_foreign = state.levels.converged and not solves(
                    hamiltonian, state, plan.convergence
                )
        except InputError as error:
            log.write(f"ground state: not reused, as {error}")
    if state and is_foreign:
        is_own = session.resuming and folder and saved == folder / GROUND_STATE
        if is_own or saved == plan.file:
            hint = "start again with --overwrite" if is_own else "remove ground_state.file"
            raise InputError(
                f"{saved} is not the ground state of this system: a pseudopotential has changed "
                f"since; restore it, or {hint}"
            )
        log.write(f"ground state: {saved} belongs to another system, and is not used")
        state = None
    # Up to format 4 a state with spin was saved untested. A run that has begun keeps its own.
    is_untested = state and state.levels.spins is not None and state.levels.stability is None
    if session.resuming and folder and saved == folder / GROUND_STATE:
        is_untested = False
    if saved and state and state.levels.converged and not is_untested:
        log.write(f"ground state: reused from {saved}")
        if folder:
            ranks.on_root(lambda: adopt(saved, folder / GROUND_STATE))
        return state, ""

    if state:
        log.write(f"ground state: starting from the unfinished one in {saved}")
    stopped, last = "", perf_counter()
    model = hamiltonian.model
    size = 4 * model.electrons * model.spins * model.box.points

    def go_on(iteration: int, residual: float) -> bool:
        nonlocal stopped, last
        log.write(progress_line(iteration, residual))
        lap, last = perf_counter() - last, perf_counter()
        stopped = max(ranks.all_gather(session.stop.reason(size, lap))) if iteration > 1 else ""
        return not stopped

    with stopwatch("ground state"):
        state = solve_ground_state(hamiltonian, plan.convergence, state, go_on)
    if folder:
        with stopwatch("files"), session.stop.writing(size):
            save_ground_state(folder / GROUND_STATE, space, state, plan.physics)
    return state, "" if state.levels.converged else stopped


def progress_line(iteration: int, residual: float) -> str:
    return f"ground state: iteration {iteration}, potential changes by {residual / EV:.1e} eV"


def why_unconverged(levels: Levels, convergence: Convergence) -> str:
    if levels.energies[-1] > 0:
        hint = "the highest level is unbound, so check system.charge and grid.box"
    else:
        hint = (
            "raise ground_state.max_iterations and --resume, or for an open shell raise "
            "ground_state.temperature"
        )
    return (
        f"the ground state did not converge in {levels.iterations} iterations: the potential still "
        f"changes by {levels.residual / EV:.1e} eV, against {convergence.tolerance / EV:g}; {hint}"
    )
