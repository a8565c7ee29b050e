"""Energy and forces at one geometry after another, on a grid that stays put."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..kohn_sham.forces import dipole_moment, ion_forces
from ..kohn_sham.ground_state import Convergence, GoOn, SelfConsistency
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.stability import settle
from ..kohn_sham.states import GroundState
from ..timing import stopwatch

_RETESTED = 0.1
_FAR = 1.0  # a longer move leaves nothing of the last orbitals that is worth keeping


@dataclass(frozen=True)
class Point:
    state: GroundState
    densities: Array
    free_energy: float
    forces: Array  # Projectors that are built on site give none.
    dipole: Array


class Surface:
    """All ranks of an ensemble use it together. `start` belongs to the Hamiltonian's positions."""

    def __init__(
        self, hamiltonian: Hamiltonian, convergence: Convergence, start: GroundState | None = None
    ) -> None:
        self.hamiltonian, self.convergence, self._start = hamiltonian, convergence, start
        self._solver: SelfConsistency | None = None
        self._keeps_state = start is not None
        self._untested = 0.0  # how far the atoms have moved since the state's stability was tested

    def at(self, positions: Array, go_on: GoOn) -> Point:
        """See `state.levels.converged`. Its orbitals hold until the next call."""
        hamiltonian = self.hamiltonian
        with stopwatch("ground state"):
            if self._start:
                self._solver = SelfConsistency(hamiltonian, self.convergence, self._start)
                self._solver.solve(lambda *_: False)
            move = np.abs(positions - hamiltonian.model.molecule.positions).max()
            solver, self._solver, self._start = self._solver, None, None
            if solver and move < _FAR:
                solver.move_to(positions)
                self._untested += move
            else:
                if move:
                    hamiltonian.move_to(positions)
                solver, self._untested = SelfConsistency(hamiltonian, self.convergence), np.inf
            # Displacements about one structure must all stay on its state.
            if self._untested > (np.finfo(float).max if self._keeps_state else _RETESTED):
                (solver, state), self._untested = settle(solver, self.convergence, go_on), 0.0
            else:
                state = solver.solve(go_on)
        self._solver = solver if state.levels.converged else None
        with stopwatch("forces on the ions"):
            has_forces = not hamiltonian.model.molecule.on_site
            forces = ion_forces(hamiltonian, state, solver.densities) if has_forces else np.zeros(0)
        energy = state.levels.free_energy(self.convergence.temperature)
        dipole = dipole_moment(hamiltonian, solver.densities)
        return Point(state, solver.densities, energy, forces, dipole)
