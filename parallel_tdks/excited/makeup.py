"""What excited states are made of: their main transitions, their natural transition orbitals
(Martin, J. Chem. Phys. 118, 4775 (2003)), and the charge that they move between fragments (Plasser
and Lischka, J. Chem. Theory Comput. 8, 2777 (2012))."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ..aliases import Array
from ..units import ANGSTROM, EV
from .casida import Excitations, natural_orbitals

HIGHER = -1  # in place of an empty orbital's number: all those that were not solved for
_MAIN, _MOST = 0.05, 6  # the least weight that is listed, and how many at most
_LAYER, _LEAST_BINDING = 1.0 * ANGSTROM, 0.2 * EV  # beside the walls; of a state that feels them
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
        natural = natural_orbitals(orbitals, block)
        for n, weight in enumerate(np.square(natural.particle_amounts).sum(axis=1).tolist()):
            if weight >= _SHOWN or not n:
                (hole,), (particle,) = natural.holes.fields([n]), natural.particles.fields([n])
                yield orbitals.spin, n + 1, weight, hole, particle / weight**0.5


def charge_transfer(states: Excitations, positions: Array, fragments: Array) -> Array:
    """Return for each state the odds that hole and particle lie on different fragments. A point
    belongs to that of its nearest atom."""
    pairs, grid = states.pairs, states.pairs.grid
    points = np.stack(np.broadcast_arrays(*grid.points), axis=-1)
    owners = fragments[KDTree(positions).query(points)[1]]
    regions = [1.0 * (owners == fragment) for fragment in np.unique(fragments)]
    staying = np.zeros(len(states.energies))
    for state, amplitudes in enumerate(states.amplitudes):
        for orbitals, block in zip(pairs.sets, pairs.by_spin(amplitudes), strict=True):
            _, _, holes, particles = natural_orbitals(orbitals, block)
            for region in regions:
                within = holes.elements(region, holes), particles.elements(region, particles)
                staying[state] += np.vdot(*within)
    return (1 - staying).clip(0, 1)


def spin_squared(states: Excitations) -> Array:
    """Return ⟨S²⟩ of an open shell's states, each taken as the sum of its singly excited
    determinants. It is S_z (S_z + 1) + N↓ − ⟨Σ Δ_pq Δ_rs E↑_pr E↓_sq⟩, with Δ = ⟨p↑|q↓⟩."""
    pairs = states.pairs
    counts = [len(orbitals.occupied) for orbitals in pairs.sets]
    half = abs(counts[0] - sum(counts[1:])) / 2
    if len(counts) == 1:
        return np.full(len(states.energies), half * (half + 1))
    up, down = pairs.sets
    oo, oe, eo, ee = (
        left.overlaps(right)
        for left in (up.occupied, up.empty)
        for right in (down.occupied, down.empty)
    )
    found = []
    for a, b in zip(*pairs.by_spin(states.amplitudes), strict=True):
        gained = np.square(a @ eo).sum() + np.square(b @ oe.T).sum()
        lost = np.square(a.T @ oo).sum() + np.square(oo @ b).sum()
        paired = np.square(oo).sum() + gained - lost + 2 * np.vdot(a @ ee @ b.T, oo)
        found.append(half * (half + 1) + min(counts) - paired)
    return np.array(found)


def wall_shifts(states: Excitations) -> Array:
    """Return about how far the walls raise each state.

    A wall presses on the excited electron with ½ ∮ |∂ψ/∂n|² (Hadamard), and that pressure falls as
    exp(−2κ L) with the wall's distance L. Beside it, ψ rises as sinh(κ d).
    """
    pairs, grid = states.pairs, states.pairs.grid
    is_near = grid.box.depth(*grid.points) < (layer := max(_LAYER, grid.box.spacing))
    electrons = np.zeros(len(states.energies))
    for orbitals, amplitudes in zip(pairs.sets, pairs.by_spin(states.amplitudes), strict=True):
        empty, overlaps = orbitals.empty, np.zeros((len(orbitals.empty),) * 2)
        columns = np.flatnonzero(empty.grid.parts(1.0 * is_near, [0])[0] > 0.5)
        for rows in empty.blocks.values():
            at_walls = empty.rows[rows].take(columns, axis=1)
            overlaps[np.ix_(empty.numbers[rows], empty.numbers[rows])] = at_walls @ at_walls.T
        electrons += np.einsum("kia,kia->k", amplitudes @ overlaps, amplitudes)
    highest = max(orbitals.occupied_levels[-1] for orbitals in pairs.sets)
    kappa = np.sqrt(2 * (-highest - states.energies).clip(_LEAST_BINDING))
    depth = layer + grid.box.spacing / 2  # Orbitals vanish at the first point outside.
    shape = (np.sinh(2 * kappa * depth) / (4 * kappa) - depth / 2) / kappa**2
    return np.asarray(grid.integrate_sums(electrons) / (2 * shape) / (2 * kappa))
