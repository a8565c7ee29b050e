"""By how much a hybrid's excitation energy follows a change of H: δω = Tr P δH.

This is the Z vector of excited/relaxed_densities.py with exact exchange. With u standing for X + Y
and for X − Y in turn, and G± as the part of A ± B that two electrons make,

    P = T − Σ_i |Z_i⟩⟨φ_i|,    T = ½ Σ_u (Σ_i |u_i⟩⟨u_i| − Σ_ij |φ_i⟩⟨u_i|u_j⟩⟨φ_j|),
    (A + B) Z_j = G+[T] φ_j + (third derivative) φ_j + Σ_u (±G±[u] u_j − Σ_i u_i ⟨φ_j|G±[u]|φ_i⟩).

Between two states every product of two u has one of each, in both orders.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...errors import ComputationError
from ...grid.folded.orbitals import Orbitals
from ...kohn_sham.hamiltonian import potential_of
from ...kohn_sham.hybrid.exchange import Exchange
from ...kohn_sham.hybrid.fock import inner
from ...response.operator import ResponseOperator
from .changes import StateChanges, Vector, combined
from .states import HybridExcitations

_TOLERANCE, _MOST_STEPS = 3e-3, 40
_STEP = 0.01  # along a transition density, for the third derivative of the energy


class DensityMatrix(NamedTuple):
    """It is Σ_i |left_i⟩⟨right_i|, summed over the `terms`."""

    parity: int
    terms: list[tuple[Vector, Vector]]


class Relaxation:
    """All ranks use it together."""

    def __init__(self, states: HybridExcitations) -> None:
        self._states, self._space, self._pairs = states, states.space, states.space.pairs
        pairs = self._pairs
        self._kernel = pairs.operator
        if pairs.is_triplet:  # The orbitals of both spins relax alike.
            rest = pairs.builder.rest
            self._kernel = ResponseOperator(pairs.hamiltonian, pairs.ground.copy(), added=rest)

    def _third_derivative(self, first: Array, second: Array) -> Array:
        pairs, terms = self._pairs, [*self._pairs.hamiltonian.terms, self._pairs.builder.rest]

        def at(change: Array) -> Array:
            if not pairs.is_triplet:
                return potential_of(terms, (pairs.ground + change).clip(0))
            both = np.concatenate([pairs.ground + change, pairs.ground - change]) / 2
            return np.asarray(potential_of(terms, both.clip(0)).mean(axis=0, keepdims=True))

        along, across = _STEP * (first + second) / 2, _STEP * (first - second) / 2
        return (at(along) + at(-along) - at(across) - at(-across)) / _STEP**2

    def _of_exchange(
        self, n: int, a: Orbitals, b: Orbitals, attracted: Orbitals, sign: int
    ) -> Array:
        """Return the rows of the source that exact exchange makes of two u of the set n."""
        exchange, occupied = self._pairs.focks[n].exchange, self._space.occupied[n]
        of_a = Exchange(self._pairs.builder.pair_potentials, a)
        source, on_occupied = np.zeros_like(a.rows), b.holding(-attracted.rows)
        for j, (row, parity) in enumerate(zip(b.rows, b.parities, strict=True)):
            for some, potentials in exchange.with_each(row, parity, len(b)):
                source[j] -= sign * np.einsum("np,np->p", potentials, a.rows[some])
                source[some] -= potentials * a.rows[j]
                on_occupied.rows[some] -= sign * potentials * occupied.rows[j]
            for some, potentials in of_a.with_each(row, parity, len(b)):
                source[j] -= np.einsum("np,np->p", potentials, occupied.rows[some])
        target = a.holding(source, b.parities[0] ^ occupied.parities[0])
        return a.add_to(target, -on_occupied.overlaps(occupied)).rows

    def _add_coupling(self, source: Vector, a: StateChanges, b: StateChanges, share: float) -> None:
        space, pairs = self._space, self._pairs
        fields = (pairs.operator.potentials(space.densities(u.plus, u.parity)) for u in (a, b))
        of_a, of_b = map(space.as_rows, fields, (a.parity, b.parity))
        for n, (part, occupied) in enumerate(zip(source, space.occupied, strict=True)):
            factor = np.float32(2 * pairs.filling * share)
            part.rows[...] += factor * of_a[n] * b.plus[n].rows
            among = b.plus[n].holding(of_b[n] * occupied.rows).overlaps(occupied)
            a.plus[n].add_to(part, -factor * among)
            attracted = pairs.focks[n].exchange.attraction([b.plus[n], b.minus[n]])
            both = zip((a.plus, a.minus), (b.plus, b.minus), attracted, (1, -1), strict=True)
            for left, right, each, sign in both:
                part.rows[...] += share * self._of_exchange(n, left[n], right[n], each, sign)

    def _solve(self, source: Vector, parity: int) -> Vector:
        """Solve (A + B) Z = source by conjugate gradients, whose preconditioner may vary."""
        solution, residual, first = [each.blank() for each in source], source, 0.0
        before: list[Vector] = []
        for _ in range(_MOST_STEPS):
            direction = self._space.by_pbe(residual, parity, 0, self._kernel, 2)
            first = first or abs(inner(direction, residual))
            if self._pairs.grid.ranks.broadcast(
                inner(direction, residual) <= _TOLERANCE**2 * first
            ):
                return solution
            if before:
                share = inner(direction, before[1]) / inner(*before)
                direction = combined([direction, before[0]], np.array([1, -share]))
            ((applied, _),) = self._space.applied([(parity, direction)], self._kernel)
            step, before = (
                inner(direction, residual) / inner(direction, applied),
                [direction, applied],
            )
            solution = combined([solution, direction], np.array([1, step]))
            residual = combined([residual, applied], np.array([1, -step]))
        raise ComputationError("the orbitals' relaxation did not converge; the state is unstable")

    def between(self, k: int, l: int) -> DensityMatrix:
        """States count from 0."""
        space, pairs, a, b = self._space, self._pairs, *(self._states.changes[n] for n in (k, l))
        parity, holes = a.parity ^ b.parity, []
        for n, occupied in enumerate(space.occupied):
            shared = (a.plus[n].overlaps(b.plus[n]) + a.minus[n].overlaps(b.minus[n])) / 4
            holes.append(occupied.add_to(occupied.blank(parity), -shared - shared.T))
        halves = [combined([u], np.array([0.5])) for u in (b.plus, b.minus)]
        terms = [(a.plus, halves[0]), (a.minus, halves[1])]
        unrelaxed = self.density(DensityMatrix(parity, [*terms, (space.occupied, holes)]))
        third = self._third_derivative(*map(self._states.densities_of, (k, l)))
        felt = 2 * pairs.filling * (self._kernel.potentials(unrelaxed) + pairs.filling * third)
        source = []
        for fock, hole, row in zip(pairs.focks, holes, space.as_rows(felt, parity), strict=True):
            (attracted,) = fock.exchange.attraction([hole])
            source.append(hole.holding(row * fock.occupied.rows - 2 * attracted.rows))
        for order in [(a, b)] if k == l else [(a, b), (b, a)]:
            self._add_coupling(source, *order, share=1.0 if k == l else 0.5)
        for occupied, part in zip(space.occupied, source, strict=True):
            occupied.remove_from(part)
        relaxed = combined([holes, self._solve(source, parity)], np.array([1, -1]))
        return DensityMatrix(parity, [*terms, (space.occupied, relaxed)])

    def density(self, matrix: DensityMatrix) -> Array:
        """Return that of each spin."""
        return np.asarray(sum(self._space.products(*term, matrix.parity) for term in matrix.terms))


def relaxed_matrices(
    states: HybridExcitations, levels: Array
) -> Iterator[tuple[int, int, DensityMatrix, Array]]:
    """Yield them with their densities, for the states k ≤ l with equal `levels`, counted from 0."""
    relaxation = Relaxation(states)
    for k, l in np.argwhere(np.triu(levels[:, None] == levels)).tolist():
        yield k, l, (matrix := relaxation.between(k, l)), relaxation.density(matrix)
