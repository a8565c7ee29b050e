"""A hybrid's linear response: its own states in the window, and PBE for all that lies above."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..excited.casida import solve_casida
from ..excited.hybrid.changes import product_row
from ..excited.hybrid.d_shells import refuse_d_states
from ..excited.hybrid.model import ModelPairs
from ..excited.hybrid.states import HybridExcitations, Wanted, solve_hybrid_states
from ..excited.pairs import PairSpace, is_closed_shell
from ..kohn_sham.empty_states import OrbitalSet, solve_empty_states
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.spin import total
from ..kohn_sham.states import GroundState, ground_densities
from ..response.known_states import KnownStates
from ..response.lanczos import Lanczos, driven_parities
from ..run.session import Session
from ..text import counted
from ..timing import stopwatch
from ..units import EV

_BEYOND, _WIDTHS = 0.3 * EV, 2  # The hybrid's states reach so far beyond the window.
_MOST_EMPTY = 128
_BRIGHT = 0.01  # oscillator strength


def _states_below(
    wanted: Wanted, hamiltonian: Hamiltonian, ground: GroundState, session: Session
) -> tuple[HybridExcitations, list[OrbitalSet]]:
    """Return also PBE's own occupied orbitals and levels."""
    is_closed, empty, top = is_closed_shell(hamiltonian.grid, ground), 16, wanted.below
    while True:
        with stopwatch("empty states"):
            channels = ground.channels[: 2 - is_closed]
            sets = [solve_empty_states(hamiltonian, c, empty, session.check_stop) for c in channels]
        pairs = ModelPairs(hamiltonian, ground, sets, "singlet" if is_closed else None, 1, top)
        if hamiltonian.grid.ranks.broadcast(pairs.reach >= top):
            with stopwatch("Casida"):
                return solve_hybrid_states(pairs, wanted, session.check_stop), sets
        if (empty := 2 * empty) > _MOST_EMPTY:
            raise ComputationError(
                "spectrum.energies: a hybrid has too many states up to there; stay below "
                f"{pairs.reach / EV - 1:.1f} eV"
            )


def _lowered_levels(
    states: HybridExcitations, sets: list[OrbitalSet], wanted: Wanted, session: Session
) -> list[Array]:
    """Return PBE's levels, with the highest lowered until the rest has no line in the window."""
    space, hamiltonian, top = states.space, states.pairs.hamiltonian, wanted.below
    of_pbe = [
        replace(each, occupied_levels=fock.pbe_levels)
        for each, fock in zip(space.pairs.sets, space.pairs.focks, strict=True)
    ]
    pairs = PairSpace(hamiltonian, of_pbe, "singlet" if space.pairs.filling == 2 else None)
    pairs.gaps[~np.isin(pairs.parities, wanted.parities)] += top
    known = np.array([space.in_pairs(each.minus) for each in states.changes])
    lowest = solve_casida(pairs, 1, session.check_stop, 5e-4, without=(known, top)).energies[0]
    lacking = (top + each.occupied_levels - each.empty_levels[0] for each in sets)
    return [
        each.occupied_levels - gaps.clip(0, max(top - lowest, 0))
        for each, gaps in zip(sets, lacking, strict=True)
    ]


def _strengths(states: HybridExcitations) -> Array:
    grid = states.pairs.grid
    densities = map(states.transition_density, range(len(states.energies)))
    dipoles = [[grid.integrate(each * along) for along in grid.points] for each in densities]
    return np.asarray(2 / 3 * states.energies * np.square(dipoles).sum(axis=1))


def lanczos_for(
    hamiltonian: Hamiltonian,
    ground: GroundState,
    highest: float,
    width: float,
    session: Session,
    potentials: Iterable[Array] | None = None,
) -> Lanczos:
    """It serves lines of that width up to `highest`, and those potentials, or else any."""
    if not hamiltonian.model.hybrid:
        return Lanczos(hamiltonian, ground)
    top, session = (
        highest + _BEYOND + _WIDTHS * width,
        replace(session, ranks=hamiltonian.grid.ranks),
    )
    folded, density = ground.orbitals[0].grid, total(ground_densities(ground))
    driven = {p for each in potentials or () for p in driven_parities(folded, density, each)}
    wanted = Wanted(1, top, parities=sorted(driven) or folded.parities)
    states, sets = _states_below(wanted, hamiltonian, ground, session)
    matter = (states.energies < highest) & (_strengths(states) > _BRIGHT)
    refuse_d_states(states, matter, "end spectrum.energies below it")
    session.log().write(
        f"response: {counted(len(states.energies), 'state')} of the hybrid, and PBE above "
        f"{top / EV:.3g} eV"
    )
    # Both spins of a closed shell take the one set.
    spins = [channel.spin for channel in ground.channels]
    sets_of = {spin: min(n, len(sets) - 1) for n, spin in enumerate(spins)}
    own, rows, partners = states.space.occupied, [], []
    turns = [hybrid.overlaps(each.occupied) for hybrid, each in zip(own, sets, strict=True)]
    for energy, (parity, plus, minus) in zip(states.energies, states.changes, strict=True):
        rows.append(np.sqrt(2 * energy * states.pairs.filling) * sum(map(product_row, own, plus)))
        moved = [
            u.add_to(s.occupied.blank(parity), t)
            for u, s, t in zip(minus, sets, turns, strict=True)
        ]
        for each, u in zip(sets, moved, strict=True):
            each.occupied.remove_from(u)
        partners.append({spin: moved[n] for spin, n in sets_of.items()})
    levels = _lowered_levels(states, sets, wanted, session)
    known = KnownStates(
        energies=states.energies,
        parities=np.array([each.parity for each in states.changes]),
        rows=np.array(rows),
        partners=partners,
        levels={spin: levels[n] for spin, n in sets_of.items()},
    )
    orbitals = [
        sets[sets_of[s]].occupied if s in spins else o for s, o in enumerate(ground.orbitals)
    ]
    return Lanczos(hamiltonian, replace(ground, orbitals=orbitals), known=known)
