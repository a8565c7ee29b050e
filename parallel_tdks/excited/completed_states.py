"""The orbitals' changes in an excited state, on the whole grid.

Casida's basis serves the energy, whose error is of second order. Its slope errs at first order, so
the part above the true empty states is solved for again, from Sternheimer's equation
(D ∓ ω)(u ± w) = −Q √(2f) ψ v in the state's own potential v.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..aliases import Array
from ..grid.operator import Operator
from ..grid.orbitals import OrbitalSpace
from ..kohn_sham.empty_states import OrbitalFields
from ..kohn_sham.states import GroundState
from ..units import EV
from .casida import Excitations

_STEADY = 3e-7  # in hartree: what an iteration may still add to the energy
_MOST_ITERATIONS = 80
_MARGIN = 0.2 * EV  # Nearer to the states that are left out, Casida's part is kept as it is.


def _block(space: OrbitalSpace, rows: Array, inside: Array) -> Array:
    block, passing = space.zeros(len(space.mine(len(rows)))), space.zeros()
    field = np.zeros(inside.shape, space.dtype)
    for n, row in enumerate(rows):
        index, group = divmod(n, space.groups.size)
        field[inside] = row
        space.spread(field, block[index] if group == space.groups.rank else passing)
    return block


class _HigherStates:
    """The space above the true empty states of one spin."""

    def __init__(self, operator: Operator, orbitals: OrbitalFields) -> None:
        self._operator, self._orbitals, self._space = operator, orbitals, operator.space
        known = np.vstack([orbitals.occupied, orbitals.empty[orbitals.is_true]])
        self._known = _block(self._space, known, orbitals.inside)
        self._shape = len(known), len(orbitals.occupied)

    def _projected(self, block: Array) -> Array:
        (overlaps,) = self._space.overlaps(self._known, [block], self._shape)
        self._space.mix(self._known, -overlaps, add_to=block)
        return block

    def _dots(self, left: Array, right: Array) -> Array:
        return self._space.per_orbital(self._space.dot(left, right), self._shape[1])

    def correction(
        self, start: Array, source: Array, shifts: Array, check_stop: Callable[[], None]
    ) -> Iterator[Array]:
        """Yield what each row of `start` lacks to solve (H − shifts) x = −source, as a field."""
        space, mine = self._space, self._space.mine(len(shifts))
        is_safe = shifts < self._orbitals.last_true_level - _MARGIN
        direction, applied = _block(space, start, self._orbitals.inside), space.zeros(len(mine))
        self._operator.apply(direction, applied, shifts[mine])
        residual = self._projected(applied + _block(space, source, self._orbitals.inside))
        solution, direction[...] = space.zeros(len(mine)), residual
        squares = self._dots(residual, residual) + 1e-30

        def of_mine(factors: Array) -> Array:
            return factors[mine, None, None, None].astype(space.dtype)

        for _ in range(_MOST_ITERATIONS):  # conjugate gradients, for each orbital
            check_stop()
            self._operator.apply(direction, applied, shifts[mine])
            curvatures = self._dots(direction, self._projected(applied))
            steps = is_safe * (curvatures > 0) * squares / (np.abs(curvatures) + 1e-30)
            solution -= of_mine(steps) * direction
            if space.grid.ranks.broadcast(steps @ squares < _STEADY):
                break
            residual -= of_mine(steps) * applied
            before, squares = squares, self._dots(residual, residual) + 1e-30
            direction *= of_mine(squares / before)
            direction += residual
        return space.to_fields(solution, len(shifts))


def completed_changes(
    states: Excitations, ground: GroundState, kept: Array, check_stop: Callable[[], None]
) -> Iterator[list[Array]]:
    """Yield for each state, and in it for each spin, [u or w, orbital, point] at the points `kept`.

    They have ⟨u|w⟩ = 1.
    """
    pairs, weight = states.pairs, np.sqrt(2 * states.pairs.filling)
    hamiltonian, spaces = pairs.hamiltonian, []
    for orbitals in pairs.sets:
        operator = hamiltonian.singles[orbitals.spin]
        operator.set_potential(operator.space.own_planes(ground.potentials[orbitals.spin]))
        spaces.append(_HigherStates(operator, orbitals))
    for energy, plus, minus in zip(states.energies, states.responses, states.partners, strict=True):
        potentials, found = pairs.operator.potentials(weight * pairs.densities(plus)), []
        for orbitals, higher, *amplitudes in zip(
            pairs.sets,
            spaces,
            pairs.by_spin(plus + minus),
            pairs.by_spin(plus - minus),
            strict=True,
        ):
            kind, inside = orbitals.empty.dtype, orbitals.inside
            source = (weight * potentials[orbitals.spin, inside]).astype(kind) * orbitals.occupied
            both = np.zeros((2, len(source), np.count_nonzero(kept)), np.float32)
            for rows, amplitude, sign in zip(both, amplitudes, (1, -1), strict=True):
                start = (amplitude * ~orbitals.is_true).astype(kind) @ orbitals.empty
                shifts = orbitals.occupied_levels + sign * energy
                lacking = higher.correction(start, source, shifts, check_stop)
                whole = amplitude.astype(kind) @ orbitals.empty
                for row, known, field in zip(rows, whole, lacking, strict=True):
                    field[inside] += known
                    row[...] = field[kept]
            found.append(np.array([both[0] + both[1], both[0] - both[1]]) / 2)
        yield found
