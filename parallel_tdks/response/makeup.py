"""What excited states are made of: their main transitions, their natural transition orbitals
(Martin, J. Chem. Phys. 118, 4775 (2003)), and the charge that they move between fragments (Plasser
and Lischka, J. Chem. Theory Comput. 8, 2777 (2012))."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ..aliases import Array
from .casida import Excitations, natural_orbitals

HIGHER = -1  # in place of an empty orbital's number: all those that were not solved for
_MAIN, _MOST = 0.05, 6  # the least weight that is listed, and how many at most
_SHOWN = 0.1  # the least weight of a further pair of natural orbitals


def main_transitions(states: Excitations) -> Array:
    """Return rows of the state from 1, the spin, the places of the occupied orbital below the
    highest and of the empty one above the lowest, and the weight."""
    rows = []
    for number, amplitudes in enumerate(states.amplitudes, 1):
        found = []
        for orbitals, block in zip(
            states.pairs.sets, states.pairs.by_spin(amplitudes), strict=True
        ):
            count, weights = np.count_nonzero(orbitals.is_true), block[::-1] ** 2
            weights = np.column_stack([weights[:, :count], weights[:, count:].sum(axis=1)])
            for i, a in np.argwhere(weights >= min(_MAIN, weights.max())):
                found.append((number, orbitals.spin, i, a if a < count else HIGHER, weights[i, a]))
        found.sort(key=lambda row: -row[-1])
        rows += found[:1] + [row for row in found[1:_MOST] if row[-1] >= _MAIN]
    return np.array(rows)


def transition_orbitals(
    states: Excitations, state: int
) -> Iterator[tuple[int, int, float, Array, Array]]:
    """Yield the spin, the number of the pair from 1, its weight, and its hole and particle."""
    pairs = states.pairs
    for orbitals, block in zip(
        pairs.sets, pairs.by_spin(states.amplitudes[state - 1]), strict=True
    ):
        _, coefficients, holes, particles = natural_orbitals(orbitals, block)
        for n, weight in enumerate(np.square(coefficients, dtype=float).sum(axis=1).tolist()):
            if weight >= _SHOWN or not n:
                hole, particle = np.zeros((2, *pairs.grid.shape))
                hole[orbitals.inside], particle[orbitals.inside] = (
                    holes[n],
                    particles[n] / weight**0.5,
                )
                yield orbitals.spin, n + 1, weight, hole, particle


def charge_transfer(states: Excitations, positions: Array, fragments: Array) -> Array:
    """Return for each state the odds that hole and particle lie on different fragments. A point
    belongs to that of its nearest atom."""
    pairs, grid = states.pairs, states.pairs.grid
    points = np.stack(np.broadcast_arrays(*grid.points), axis=-1)[pairs.sets[0].inside]
    owners = fragments[KDTree(positions).query(points)[1]]
    regions = [np.flatnonzero(owners == fragment) for fragment in np.unique(fragments)]
    staying = np.zeros(len(states.energies))
    for state, amplitudes in enumerate(states.amplitudes):
        for orbitals, block in zip(pairs.sets, pairs.by_spin(amplitudes), strict=True):
            sides = natural_orbitals(orbitals, block)[2:]
            sums = np.array(
                [[each[:, at] @ each[:, at].T for at in regions] for each in sides], float
            )
            staying[state] += np.vdot(*grid.integrate_sums(sums))
    return (1 - staying).clip(0, 1)
