"""By how much an excitation energy follows a static potential: δω = ∫ density · δV.

That density is the difference between the state and the ground state, with the relaxation of the
orbitals from one equation for a Z vector (Furche and Ahlrichs, J. Chem. Phys. 117, 7433 (2002)).
"""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..kohn_sham.hamiltonian import potential_of
from .casida import Excitations
from .hybrid.relaxed import relaxed_matrices
from .hybrid.states import HybridExcitations
from .pairs import PairSpace

_TOLERANCE = 5e-4  # The second order of a Stark shift is a difference of two such densities.
_STEP = 0.01  # along a transition density, for the third derivative of the energy


def _static_response(pairs: PairSpace, vector: Array, check_stop: Callable[[], None]) -> Array:
    """Solve (A + B) Z = vector by conjugate gradients."""
    solution, residual = 0 * vector, vector
    direction = residual / pairs.gaps
    first = size = residual @ direction
    for _ in range(200):
        if pairs.grid.ranks.broadcast(size <= _TOLERANCE**2 * first):
            return solution
        check_stop()
        applied = pairs.apply_sum(direction[None])[0]
        step = size / (direction @ applied)
        solution, residual = solution + step * direction, residual - step * applied
        size, before = residual @ (residual / pairs.gaps), size
        direction = residual / pairs.gaps + size / before * direction
    raise ComputationError("the Stark shifts did not converge; the ground state is nearly unstable")


def _relaxed(pairs: PairSpace, plus: Array, minus: Array, check_stop: Callable[[], None]) -> Array:
    """`plus` and `minus` are X + Y and X − Y."""
    by_set = [*zip(pairs.sets, pairs.by_spin(plus), pairs.by_spin(minus), strict=True)]
    parities = pairs.parities_of(plus)
    unrelaxed = pairs.as_fields(
        [
            each.empty.products((p.T @ p + m.T @ m) / 2, each.empty)
            - each.occupied.products((p @ p.T + m @ m.T) / 2, each.occupied)
            for each, p, m in by_set
        ]
    )
    potentials, turning = pairs.operator.potentials(transition := pairs.densities(plus)), []
    for each, p, _ in by_set:
        occupied, empty, potential = each.occupied, each.empty, potentials[each.spin]
        part = -occupied.elements(potential, occupied, parities) @ p
        for parity in parities:
            part += empty.add_to(occupied.blank(parity), p.T).elements(potential, empty, parities)
        turning.append(part)
    ahead, middle, behind = (
        potential_of(pairs.hamiltonian.terms, (pairs.ground + step * transition).clip(0))
        for step in (_STEP, 0, -_STEP)
    )
    felt = (
        pairs.operator.potentials(unrelaxed)
        + pairs.filling * (ahead - 2 * middle + behind) / _STEP**2
    )
    of_products = sorted({first ^ second for first in parities for second in parities})
    source = np.concatenate(turning, axis=None) + pairs.elements(felt, of_products)
    relaxation = _static_response(pairs, 2 * pairs.filling * source, check_stop)
    return (unrelaxed - pairs.densities(relaxation)).sum(axis=0)


def stark_densities(
    states: Excitations, levels: Array, check_stop: Callable[[], None]
) -> Iterator[tuple[int, int, Array]]:
    """Yield them for each state, counted from 1, and between the states with equal `levels`."""
    if isinstance(states, HybridExcitations):
        for k, l, _, densities in relaxed_matrices(states, levels):
            yield k + 1, l + 1, densities.sum(axis=0)
        return
    states.pairs.operator.require_local("Stark shifts")
    plus, minus = states.responses, states.partners
    own = [_relaxed(states.pairs, *pair, check_stop) for pair in zip(plus, minus, strict=True)]
    yield from ((k, k, density) for k, density in enumerate(own, 1))
    for k, l in combinations(range(len(own)), 2):
        if levels[k] == levels[l]:  # The density is quadratic in the state.
            both = (plus[k] + plus[l]) / np.sqrt(2), (minus[k] + minus[l]) / np.sqrt(2)
            of_sum = _relaxed(states.pairs, *both, check_stop)
            yield k + 1, l + 1, of_sum - (own[k] + own[l]) / 2
