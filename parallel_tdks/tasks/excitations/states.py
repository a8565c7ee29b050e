"""The excited states of a run: read from its folder, or else solved for and saved."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...drivers.files.excited_states import (
    ExcitedStates,
    load_excited_states,
    save_excited_states,
    saved_request,
)
from ...errors import ComputationError
from ...excited.casida import TOLERANCE, Excitations, solve_casida, transition_densities
from ...excited.hybrid.d_shells import refuse_d_states
from ...excited.hybrid.model import ModelPairs
from ...excited.hybrid.states import FOR_LINES, FOR_SLOPES, Wanted, solve_hybrid_states
from ...excited.makeup import (
    charge_transfer,
    main_transitions,
    spin_squared,
    transition_orbitals,
    wall_shifts,
)
from ...excited.pairs import Multiplicity, PairSpace, is_closed_shell
from ...excited.relaxed_densities import stark_densities
from ...excited.state_symmetry import Classified, classify
from ...kohn_sham.empty_states import OrbitalSet, solve_empty_states
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.states import GroundState
from ...luminescence.mixed_states import level_energies
from ...run.file_sets import remove
from ...run.ownership import POINTS
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ..orbitals import SPINS
from .charges import Frame, fit_monomer
from .makeup import NATURAL
from .slopes import SLOPES, SlopesRequest, energy_slopes
from .walls import check_walls

_FILE, STARK_FILE = f"{POINTS}/excitations.h5", f"{POINTS}/stark.h5"
SAMPLES, TURNS = "samples", "point_group"  # in the make-up; see response/state_symmetry.py
WALLS = "wall_shifts"
_MOST_EMPTY = 2000
STARK = "stark_"  # before the name of a relaxed density
NEEDS_CLOSED_SHELL = (
    "singlets and triplets are those of a closed shell, and this system has unpaired electrons; "
    "remove it for the excitations that keep its moment"
)


@dataclass(frozen=True)
class StatesRequest:
    count: int
    empty: int
    multiplicity: Multiplicity | None  # if one is asked for
    frame: Frame
    densities: list[tuple[int, int]]  # besides those from the ground state
    with_stark: bool
    natural: list[int]  # the states whose natural transition orbitals are kept
    fragments: Array  # of each atom
    slopes: SlopesRequest | None
    is_resonant: bool = False  # in Tamm and Dancoff's form


class Solved(NamedTuple):
    """These are the states, with all that they were solved from."""

    request: StatesRequest
    hamiltonian: Hamiltonian
    ground: GroundState
    states: ExcitedStates


def density_name(k: int, l: int) -> str:
    return f"{min(k, l)}_{max(k, l)}"


def _multiplicity(
    asked: Multiplicity | None, hamiltonian: Hamiltonian, ground: GroundState
) -> Multiplicity | None:
    """Return None for an open shell."""
    levels = ground.levels
    if (levels.occupations < 0.9995 * levels.capacity).any():
        hint = '; try system.spin = "auto"' if levels.spins is None else ""
        raise ComputationError(
            "the ground state is an open shell with partly filled levels, and excitations need "
            f"whole occupations{hint}"
        )
    if is_closed_shell(hamiltonian.grid, ground):
        return asked or "singlet"
    if asked:
        raise ComputationError(f"excitations.multiplicity: {NEEDS_CLOSED_SHELL}")
    return None


def _makeup(
    request: StatesRequest, states: Excitations, kept: dict[str, Array]
) -> dict[str, Array]:
    """It adds the natural transition orbitals to `kept`."""
    makeup, rows = {"transitions": main_transitions(states)}, []
    if not states.pairs.hamiltonian.model.hybrid:  # whose basis has PBE's empty levels
        makeup |= {f"levels_{s.spin}": s.empty_levels[s.is_true] for s in states.pairs.sets}
    if states.pairs.filling == 1:
        makeup["spin_squared"] = spin_squared(states)
    if request.fragments.any():
        makeup["charge_transfer"] = charge_transfer(
            states, request.frame.positions, request.fragments
        )
    for state in request.natural:
        for spin, pair, weight, hole, particle in transition_orbitals(states, state):
            suffix = f"_{pair}{SPINS[spin]}" if states.pairs.filling == 1 else f"_{pair}"
            kept |= {
                f"{NATURAL}{state}_hole{suffix}": hole,
                f"{NATURAL}{state}_particle{suffix}": particle,
            }
            rows.append((state, pair, weight, 1 - 2 * spin))
    return makeup | {"natural": np.reshape(rows, (-1, 4))}


def _with_local_kernel(
    request: StatesRequest,
    hamiltonian: Hamiltonian,
    _: GroundState,
    sets: list[OrbitalSet],
    multiplicity: Multiplicity | None,
    session: Session,
) -> tuple[Excitations, float]:
    """Return the states, and the energy up to which the empty orbitals serve."""
    pairs = PairSpace(hamiltonian, sets, multiplicity)
    session.log().write(f"excitations: Casida's equation for {len(pairs.gaps)} pairs")
    # The second order of a Stark shift is a small change of the states.
    tolerance = TOLERANCE / 10 if request.with_stark else TOLERANCE
    states = solve_casida(pairs, request.count, session.check_stop, tolerance)
    return states, min(each.last_true_level - each.occupied_levels[-1] for each in sets)


def _with_hybrid(
    request: StatesRequest,
    hamiltonian: Hamiltonian,
    ground: GroundState,
    sets: list[OrbitalSet],
    multiplicity: Multiplicity | None,
    session: Session,
) -> tuple[Excitations, float]:
    pairs = ModelPairs(hamiltonian, ground, sets, multiplicity, request.count)
    tolerance = FOR_SLOPES if request.with_stark or request.slopes else FOR_LINES
    wanted = Wanted(request.count, tolerance=tolerance, is_resonant=request.is_resonant)
    states = solve_hybrid_states(pairs, wanted, session.check_stop)
    solves = pairs.builder.pair_potentials.solves
    session.log().write(f"excitations: exact exchange from {solves:,} pair densities")
    return states, pairs.reach


def lowest_states(
    request: StatesRequest, hamiltonian: Hamiltonian, ground: GroundState, session: Session
) -> Excitations:
    """Take more empty orbitals until they reach as high as the last state does."""
    log, multiplicity = session.log(), _multiplicity(request.multiplicity, hamiltonian, ground)
    channels, empty = ground.channels[: 1 if multiplicity else 2], request.empty
    while True:
        log.write(f"excitations: {empty} empty states")
        with stopwatch("empty states"):
            sets = [
                solve_empty_states(hamiltonian, channel, empty, session.check_stop)
                for channel in channels
            ]
        with stopwatch("Casida"):
            solve = _with_hybrid if hamiltonian.model.hybrid else _with_local_kernel
            states, reach = solve(request, hamiltonian, ground, sets, multiplicity, session)
        if hamiltonian.grid.ranks.broadcast(states.energies[request.count - 1] <= reach):
            return states
        points = np.diff(hamiltonian.grid.box.spans()).clip(0).sum()
        if (empty := 2 * empty) > min(_MOST_EMPTY, points / 20):
            raise ComputationError(
                "this grid cannot hold the empty states that so high an excitation needs; ask "
                "for fewer excitations.states"
            )
        del sets, states


def _describe(
    request: StatesRequest, found: Classified, ground: GroundState, session: Session
) -> ExcitedStates:
    log, states, pairs = session.log(), found.states, found.states.pairs
    hamiltonian = pairs.hamiltonian
    kept, monomer = dict[str, Array](), None

    def keeping() -> Iterator[tuple[int, int, Array]]:
        for k, l, field in transition_densities(states):
            if not k or {(k, l), (l, k)} & set(request.densities):
                kept[density_name(k, l)] = field
            yield k, l, field

    if not pairs.is_triplet:
        log.write("excitations: transition charges")
        with stopwatch("transition charges"):
            monomer = fit_monomer(hamiltonian, states.energies, keeping(), request.frame)
    if request.with_stark:
        log.write("excitations: relaxed densities")
        with stopwatch("relaxed densities"):
            relaxed = stark_densities(states, level_energies(states.energies), session.check_stop)
            kept |= {STARK + density_name(k, l): density for k, l, density in relaxed}
    with stopwatch("make-up"):
        makeup = _makeup(request, states, kept)
    if request.with_stark:
        makeup |= {SAMPLES: found.samples, TURNS: found.sampler.group.matrices}
    if request.slopes:
        makeup |= energy_slopes(request.slopes, states, ground, session)
    return ExcitedStates(
        energies=states.energies,
        multiplicity=("triplet" if pairs.is_triplet else "singlet") if pairs.filling == 2 else None,
        symmetries=found.symmetries,
        point_group=found.sampler.group.name,
        monomer=monomer,
        densities=kept,
        makeup=makeup,
    )


def obtain_states(
    request: StatesRequest,
    hamiltonian: Hamiltonian,
    ground: GroundState,
    session: Session,
    result: Result,
) -> ExcitedStates | None:
    """Return None if the walls disturb them, and the run is going to start again."""
    path, space = session.folder and session.folder / _FILE, hamiltonian.space
    same: list[object] = [
        request.count,
        request.empty,
        request.multiplicity,
        len(request.frame.sites),
    ]
    same += ["Tamm and Dancoff"] if request.is_resonant else []
    extras = sorted(density_name(k, l) for k, l in request.densities if k and l)
    extras += [f"{NATURAL}{state}" for state in request.natural]
    if request.with_stark:
        extras.append(STARK)
    if request.slopes:
        extras.append(SLOPES)
    saved = session.ranks.on_root(lambda: path and saved_request(path))
    states = None
    if path and saved and saved["same"] == same and set(extras) <= set(saved["extras"]):
        with stopwatch("files"):
            states = load_excited_states(path, space)
    if states and states.symmetries:  # Without those, the set has not been shown complete.
        session.log().write("excitations: the saved states are reused")
        check_walls(states.energies, states.makeup[WALLS], hamiltonian.model, ground.levels, result)
        return states
    solved = lowest_states(request, hamiltonian, ground, session)
    with stopwatch("make-up"):
        found = classify(solved, request.count)
        shifts = wall_shifts(found.states)
    del solved
    if hamiltonian.model.hybrid:
        refuse_d_states(found.states, np.ones(len(shifts)), "ask for fewer excitations.states")
    check_walls(found.states.energies, shifts, hamiltonian.model, ground.levels, result)
    if session.starts_again(result):
        return None
    states = _describe(request, found, ground, session)
    states.makeup[WALLS] = shifts
    if path:
        session.ranks.on_root(lambda: remove(path.parents[1] / STARK_FILE))
        with stopwatch("files"):
            session.ranks.on_root(lambda: path.parent.mkdir(exist_ok=True))
            save_excited_states(path, space, states, {"same": same, "extras": extras})
    return states
