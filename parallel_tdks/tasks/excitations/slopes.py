"""How the excitation energies follow the atoms, from one ground state at each displacement."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...aliases import Array
from ...drivers.displacements import central_slopes, displaced_atoms
from ...drivers.geometry import solve_at
from ...excited.casida import Excitations
from ...excited.completed_states import completed_changes
from ...excited.state_turns import state_turns
from ...ions.surface import Surface
from ...kohn_sham.ground_state import Convergence
from ...kohn_sham.states import GroundState
from ...kohn_sham.symmetry import Operation, displacements
from ...luminescence.mixed_states import level_energies
from ...response.stationary_form import StationaryForm
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM

SLOPES, LEVELS = "slopes", "level_of_each_state"
_STEP = 0.015 * ANGSTROM
_PARTNER = 0.3  # A state's image under the group has this much of one in its own level.


@dataclass(frozen=True)
class SlopesRequest:
    group: list[Operation]
    convergence: Convergence


def _form_of(states: Excitations, ground: GroundState, session: Session) -> StationaryForm:
    pairs = states.pairs
    form = StationaryForm(
        pairs.hamiltonian,
        ground,
        len(states.energies),
        has_partners=True,
        is_complex=False,
        is_triplet=pairs.is_triplet,
        scratch=session.folder,
        is_closed_shell=pairs.filling == 2,
    )
    turns = form.turns_from([each.occupied.unfolded_at(form.inside) for each in pairs.sets])
    for n, changes in enumerate(completed_changes(states, ground, form.inside, session.check_stop)):
        form.add(n, [turn.astype(np.float32) @ u for turn, u in zip(turns, changes, strict=True)])
    return form


def energy_slopes(
    request: SlopesRequest, states: Excitations, ground: GroundState, session: Session
) -> dict[str, Array]:
    """Return the derivatives [atom, axis, state, state], and each state's level.

    Within a level the matrix is the Hamiltonian's. Between levels it has no meaning.
    """
    pairs, log = states.pairs, session.log()
    hamiltonian, positions = pairs.hamiltonian, pairs.hamiltonian.model.molecule.positions
    densities = np.array([pairs.densities(response)[0] for response in states.responses])
    group, turns = state_turns(pairs.grid, densities, positions, request.group)
    del densities
    moves = displacements(group, np.ones(positions.shape, bool))
    jobs, forms = displaced_atoms(positions, moves, _STEP, np.zeros(0)), []
    log.write(f"excitations: forces, from {len(jobs)} displaced ground states")
    with stopwatch("completing the states"):
        form = _form_of(states, ground, session)
    surface = Surface(hamiltonian, request.convergence, ground)
    with closing(form):
        for number, job in enumerate(jobs, 1):
            point = solve_at(surface, job.positions, session)
            with stopwatch("stationary form"):
                forms.append(form.at(hamiltonian, point.state, point.densities) / 2)
            log.write(f"{job.name}: finished, {number} of {len(jobs)}")
    hamiltonian.move_to(positions)
    slopes = central_slopes(
        group, moves, _STEP, forms, lambda n, each: turns[n].T @ each @ turns[n]
    )
    energies = level_energies(states.energies)
    together = (np.abs(turns).max(axis=0) > _PARTNER) | (energies[:, None] == energies)
    return {SLOPES: slopes, LEVELS: connected_components(together, directed=False)[1]}
