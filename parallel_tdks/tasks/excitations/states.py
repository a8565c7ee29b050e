"""The excited states of a run: read from its folder, or else solved for and saved."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...drivers.files.excited_states import (
    ExcitedStates,
    load_excited_states,
    save_excited_states,
    saved_request,
)
from ...errors import ComputationError
from ...imaging.mixed_states import level_energies
from ...kohn_sham.empty_states import solve_empty_states
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.states import GroundState, ground_densities
from ...response.casida import Excitations, solve_casida, transition_densities
from ...response.makeup import charge_transfer, main_transitions, transition_orbitals
from ...response.pairs import Multiplicity, PairSpace
from ...response.relaxed_densities import stark_densities
from ...run.folder import POINTS
from ...run.session import Session
from ...timing import stopwatch
from ..orbitals import SPINS
from .charges import Frame, fit_monomer
from .makeup import NATURAL
from .slopes import SLOPES, SlopesRequest, energy_slopes

_FILE = f"{POINTS}/excitations.h5"
STARK = "stark_"  # before the name of a relaxed density
_UNPAIRED = 0.02  # electrons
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
    warns_of_domain: bool
    with_stark: bool
    natural: list[int]  # the states whose natural transition orbitals are kept
    fragments: Array  # of each atom
    slopes: SlopesRequest | None


def density_name(k: int, l: int) -> str:
    return f"{min(k, l)}_{max(k, l)}"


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
        raise ComputationError(f"excitations.multiplicity: {NEEDS_CLOSED_SHELL}")
    return None


def _makeup(
    request: StatesRequest, states: Excitations, kept: dict[str, Array]
) -> dict[str, Array]:
    """It adds the natural transition orbitals to `kept`."""
    makeup, rows = {"transitions": main_transitions(states)}, []
    makeup |= {f"levels_{s.spin}": s.empty_levels[s.is_true] for s in states.pairs.sets}
    if request.fragments.any():
        makeup["charge_transfer"] = charge_transfer(
            states, request.frame.positions, request.fragments
        )
    for state in request.natural:
        for spin, pair, weight, hole, particle in transition_orbitals(states, state):
            suffix = f"_{pair}" + SPINS[spin] * (states.pairs.filling == 1)
            kept |= {
                f"{NATURAL}{state}_hole{suffix}": hole,
                f"{NATURAL}{state}_particle{suffix}": particle,
            }
            rows.append((state, pair, weight, 1 - 2 * spin))
    return makeup | {"natural": np.reshape(rows, (-1, 4))}


def _solve(
    request: StatesRequest, hamiltonian: Hamiltonian, ground: GroundState, session: Session
) -> ExcitedStates:
    log, multiplicity = session.log(), _multiplicity(request.multiplicity, hamiltonian, ground)
    log.write("excitations: empty states")
    with stopwatch("empty states"):
        sets = [
            solve_empty_states(hamiltonian, ground, channel, request.empty, session.check_stop)
            for channel in ground.channels[: 1 if multiplicity else 2]
        ]
    with stopwatch("Casida"):
        pairs = PairSpace(hamiltonian, sets, multiplicity)
        log.write(f"excitations: Casida's equation for {len(pairs.gaps)} pairs")
        states = solve_casida(pairs, request.count, session.check_stop)
    reach = float(min(each.last_true_level - each.occupied_levels[-1] for each in sets))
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
            found = stark_densities(states, level_energies(states.energies), session.check_stop)
            kept |= {STARK + density_name(k, l): density for k, l, density in found}
    with stopwatch("make-up"):
        makeup = _makeup(request, states, kept)
    if request.slopes:
        makeup |= energy_slopes(request.slopes, states, ground, session)
    return ExcitedStates(states.energies, multiplicity, reach, monomer, kept, makeup)


def obtain_states(
    request: StatesRequest, hamiltonian: Hamiltonian, ground: GroundState, session: Session
) -> ExcitedStates:
    path, space = session.folder and session.folder / _FILE, hamiltonian.space
    same = [request.count, request.empty, request.multiplicity, len(request.frame.sites)]
    extras = sorted(density_name(k, l) for k, l in request.densities if k and l)
    extras += [STARK] * request.with_stark + [f"{NATURAL}{state}" for state in request.natural]
    extras += [SLOPES] * bool(request.slopes)
    saved = session.ranks.on_root(lambda: path and saved_request(path))
    if path and saved and saved["same"] == same and set(extras) <= set(saved["extras"]):
        session.log().write("excitations: the saved states are reused")
        with stopwatch("files"):
            return load_excited_states(path, space)
    states = _solve(request, hamiltonian, ground, session)
    if path:
        with stopwatch("files"):
            session.ranks.on_root(lambda: path.parent.mkdir(exist_ok=True))
            save_excited_states(path, space, states, {"same": same, "extras": extras})
    return states
