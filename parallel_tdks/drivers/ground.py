"""The ground state of a run: found on disk if it can be, and otherwise solved and saved."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from time import perf_counter

from ..errors import InputError
from ..kohn_sham.ground_state import Convergence, solves
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.hybrid.ground_state import is_solved
from ..kohn_sham.hybrid.solving import solve_hybrid
from ..kohn_sham.stability import solve_ground_state
from ..kohn_sham.states import GroundState, Levels, follow_ground_state
from ..kohn_sham.unfolded_states import with_parities
from ..run.file_sets import adopt, is_whole
from ..run.folder import GROUND_STATE
from ..run.identity import Identity, first_difference
from ..run.ownership import CHECKPOINTS
from ..run.session import Session
from ..timing import stopwatch
from ..units import EV
from .files.ground_states import load_ground_state, read_header, save_ground_state

_NEIGHBOURS_SEARCHED = 500
# Two keys of an identity that the input does not have.
CENTRE, ROUGH = "the centre of mass", "a ground state for linear response alone"


@dataclass(frozen=True)
class GroundPlan:
    convergence: Convergence
    identity: Identity
    reuse: bool
    file: Path | None


def comparable(saved: Identity, wanted: Identity) -> tuple[Identity, Identity]:
    """Return them without the keys in which a state may differ, and still serve as a start."""
    keys = (CENTRE, ROUGH, "ground_state.tolerance") if ROUGH in saved | wanted else (CENTRE,)
    first, second = ({k: v for k, v in each.items() if k not in keys} for each in (saved, wanted))
    return first, second


def difference_of_states(saved: Identity, wanted: Identity) -> str | None:
    """Return what keeps a saved state from being the wanted one, or the start of its solve."""
    return first_difference(*comparable(saved, wanted))


def _is_finished(saved: Identity, levels: Levels, wanted: Identity) -> bool:
    if ROUGH not in saved | wanted:
        return levels.converged
    is_tight = saved["ground_state.tolerance"] <= wanted["ground_state.tolerance"]
    return levels.converged and is_tight and (ROUGH in wanted or ROUGH not in saved)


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
            identity, levels = read_header(path)
            if is_whole(path) and not difference_of_states(identity, plan.identity):
                if _is_finished(identity, levels, plan.identity):
                    return path
                unfinished = unfinished or path
    return unfinished


def _is_own(hamiltonian: Hamiltonian, state: GroundState, plan: GroundPlan) -> bool:
    if hamiltonian.model.hybrid:
        return is_solved(hamiltonian, state)
    return solves(hamiltonian, state, plan.convergence)


def obtain_ground_state(
    plan: GroundPlan, hamiltonian: Hamiltonian, session: Session
) -> tuple[GroundState, str]:
    """Return the ground state, and the reason if it was told to stop. The state may be
    unconverged."""
    ranks, folder, log = session.ranks, session.folder, session.log()
    state = None
    if saved := ranks.on_root(lambda: _find_saved(plan, folder, session.resuming)):
        try:
            with stopwatch("files"):
                state = load_ground_state(saved, hamiltonian)
                follow_ground_state(hamiltonian, state)
                if not ranks.on_root(lambda: _is_finished(*read_header(saved), plan.identity)):
                    state = replace(state, levels=replace(state.levels, converged=False))
                is_foreign = state.levels.converged and not _is_own(hamiltonian, state, plan)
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
    # A state with spin is final only once its stability has been tested.
    is_untested = state and state.levels.spins is not None and state.levels.stability is None
    if saved and state and state.levels.converged and not is_untested:
        log.write(f"ground state: reused from {saved}")
        # Checkpoints hold changes of the very orbitals that they began with.
        is_bound = ranks.on_root(lambda: folder and any(folder.glob(f"{CHECKPOINTS}/*.h5")))
        if not is_bound and (folded := with_parities(hamiltonian, state)):
            state = folded
            if folder:
                identity = ranks.on_root(lambda: read_header(saved)[0])
                save_ground_state(folder / GROUND_STATE, state, identity)
        elif folder:
            ranks.on_root(lambda: adopt(saved, folder / GROUND_STATE))
        return state, ""

    if state:
        log.write(f"ground state: starting from the unfinished one in {saved}")
    stopped, last = "", perf_counter()
    model = hamiltonian.model
    size = 4 * model.electrons * model.spins * model.box.points / 2 ** model.mirrors.bit_count()

    def go_on(iteration: int, residual: float) -> bool:
        nonlocal stopped, last
        log.write(progress_line(iteration, residual))
        lap, last = perf_counter() - last, perf_counter()
        stopped = max(ranks.all_gather(session.stop.reason(size, lap))) if iteration > 1 else ""
        return not stopped

    with stopwatch("ground state"):
        solve = solve_hybrid if model.hybrid else solve_ground_state
        state = solve(hamiltonian, plan.convergence, state, go_on)
    if folder:
        with stopwatch("files"), session.stop.writing(size):
            save_ground_state(folder / GROUND_STATE, state, plan.identity)
    return state, "" if state.levels.converged else stopped


def progress_line(iteration: int, residual: float) -> str:
    return f"ground state: iteration {iteration}, residual {residual / EV:.1e} eV"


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
