"""Ghost states: levels of a separable potential that the true atom does not have."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..errors import ComputationError
from ..functionals.names import Functional
from ..units import EV
from .all_electron import solve_atom
from .elements import atomic_number
from .pseudo_atom import channel_hamiltonian, solve_pseudo_atom
from .pseudopotential import Pseudopotential
from .radial import RadialEquation

# Another functional or configuration moves a true level by less than this factor and margin.
_FACTOR, _MARGIN = 1.5, 3 * EV


@dataclass(frozen=True)
class Ghost:
    l: int
    level: float
    expected: float
    takes_electrons: bool  # it is empty, and far below an occupied level

    def __str__(self) -> str:
        true = f"lies at {self.expected / EV:.2f} eV" if self.expected else "is not bound"
        return (
            f"it has a ghost state with l = {self.l} at {self.level / EV:.2f} eV, where the "
            f"all-electron atom's level {true}"
        )


def _true_level(pseudo: Pseudopotential, l: int, index: int) -> float:
    """Return the level of the all-electron atom's `index`th state above its core; zero if it is
    not bound."""
    atom = solve_atom(atomic_number(pseudo.symbol), relativistic=True)
    electrons = sum(count for shell, count in atom.occupations.items() if shell[1] == l)
    nodes = index + max(0, int((electrons - pseudo.electrons()[l] + 0.1) / (4 * l + 2)))
    with suppress(ComputationError):
        return min(
            0.0, RadialEquation(atom.mesh, atom.potential, l, True).bound_state(nodes, -0.3)[0]
        )
    return 0.0


def find_ghost(pseudo: Pseudopotential, functional: Functional) -> Ghost | None:
    """Return the worst one, if there is any."""
    atom, ghosts = solve_pseudo_atom(pseudo, functional), []
    highest = max(state.level for state in atom.states)
    for l in range(4):
        occupied = sum(state.l == l for state in atom.states)
        levels = np.linalg.eigvalsh(channel_hamiltonian(pseudo, atom.screening, l))
        for index, level in enumerate(levels[levels < -_MARGIN][: occupied + 1]):
            if level < _FACTOR * (expected := _true_level(pseudo, l, index)) - _MARGIN:
                is_open = index == occupied and level < highest - _MARGIN
                ghosts.append(Ghost(l, level, expected, is_open))
    return min(ghosts, key=lambda ghost: (not ghost.takes_electrons, ghost.level), default=None)
