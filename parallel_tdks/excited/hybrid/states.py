"""The lowest excited states of a hybrid, with none left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...aliases import Array
from ...errors import ComputationError
from ...kohn_sham.hybrid.fock import inner
from ...timing import stopwatch
from ...units import EV
from ..casida import SPLITTING, Excitations
from .changes import Changes, StateChanges, Vector, combined
from .model import ModelPairs, ModelStates
from .refinement import Sector, State

# A state may still fall by so much. Its slopes err at first order, and so need the second.
FOR_LINES, FOR_SLOPES = 0.004 * EV, 1e-4 * EV
MOST_STATES = 60
_LEFT_OUT = 0.3  # of the tolerance, for the orbitals that a new vector leaves alone
_MAIN_HOLES = 0.01  # the weight that the model's vectors leave out at first
_MARGIN = 0.15 * EV  # beyond the most that the model has been seen to overestimate a state
_MOST_ROUNDS, _VECTORS_OF_A_STATE = 60, 4


@dataclass(frozen=True)
class HybridExcitations(Excitations):
    """The `amplitudes` are X as far as the basis holds it, and serve to describe the states."""

    space: Changes
    changes: list[StateChanges]

    def densities_of(self, state: int) -> Array:
        return self.space.densities(self.changes[state].plus, self.changes[state].parity)

    def mixed(self, amounts: Array, energies: Array) -> "HybridExcitations":
        changes = []
        for row in amounts:
            main = self.changes[np.abs(row).argmax()]
            alike = np.flatnonzero(row * [each.parity == main.parity for each in self.changes])
            _, *parts = zip(*(self.changes[n] for n in alike), strict=True)
            changes.append(StateChanges(main.parity, *(combined(p, row[alike]) for p in parts)))
        amplitudes = amounts @ self.amplitudes
        return replace(self, energies=energies, amplitudes=amplitudes, changes=changes)


def _thinned(vector: Vector, weights: Sequence[Array], left_out: float) -> Vector | None:
    """Empty the rows of the least weights, as long as those add up to no more than `left_out`."""
    ascending = np.sort(np.concatenate(weights))
    if not len(kept := ascending[np.cumsum(ascending) > left_out]):
        return None
    for part, own in zip(vector, weights, strict=True):
        part.rows[(own < kept[0])[part.numbers]] = 0
    return vector


@dataclass(frozen=True)
class Wanted:
    """These are the lowest `count` states, and any others up to the energy `below`."""

    count: int
    below: float = 0.0
    tolerance: float = FOR_LINES
    is_resonant: bool = False  # in Tamm and Dancoff's form
    parities: Sequence[int] = range(8)  # Of the others, only the lowest state of all is found.

    def limit(self, energies: Sequence[float] | Array) -> float:
        return float(max(energies[self.count - 1] + SPLITTING / 2, self.below))


class _Solver:
    def __init__(self, space: Changes, wanted: Wanted) -> None:
        self._space, self._pairs, self._wanted = space, space.pairs, wanted
        self._ranks, self._sectors = space.grid.ranks, dict[int, Sector]()
        self._of_model: dict[int, list[float]] = {}  # the energies that each sector began with

    def _extend(self, new: list[tuple[int, Vector]]) -> None:
        for _, vector in new:
            size = np.float32(inner(vector, vector) ** 0.5)
            for part in vector:
                part.rows[...] /= size
        images = self._space.applied(new, self._pairs.operator, not self._wanted.is_resonant)
        for (parity, vector), (plus, minus) in zip(new, images, strict=True):
            self._sectors[parity].add(vector, plus, minus)

    def _follow(self, model: ModelStates, below: float) -> bool:
        """Add the model's states up to an energy. Return whether any was new."""
        new, seen, pairs = [], dict[int, int](), self._pairs
        for energy, plus, minus in zip(*model, strict=True):
            parity = int(pairs.parities[np.abs(plus).argmax()])
            seen[parity], known = seen.get(parity, 0) + 1, self._of_model.setdefault(parity, [])
            is_wanted = parity in self._wanted.parities or energy == model.energies[0]
            if energy > below or seen[parity] <= len(known) or not is_wanted:
                continue
            known.append(energy)
            self._sectors.setdefault(parity, Sector(parity)).count += 1
            for amounts in ((plus + minus) / 2, (plus - minus) / 2):
                weights = [np.square(part).sum(axis=1) for part in pairs.by_spin(amounts)]
                if vector := _thinned(self._space.on_grid(amounts, parity), weights, _MAIN_HOLES):
                    new.append((parity, vector))
        if new:
            self._extend(new)
        return bool(new)

    def _states(self) -> list[State]:
        found = [state for sector in self._sectors.values() for state in sector.states()]
        return sorted(found, key=lambda state: state.energy)

    def _steps(self, state: State, bound: float) -> tuple[float, list[Vector]]:
        """Return by how much the state may fall, and the vectors that lower it if that is too much.

        They change only those orbitals that promise something.
        """
        space, (energy, parity, *_) = self._space, state
        residuals = self._sectors[parity].residuals(state)[: 2 - self._wanted.is_resonant]
        # Half of the energy stands for what joins the equations of X + Y and X − Y.
        shift, shares = (energy, [1]) if self._wanted.is_resonant else (energy / 2, [2, 0])
        steps = [
            space.by_pbe(residual, parity, shift, self._pairs.operator, share)
            for residual, share in zip(residuals, shares, strict=True)
        ]
        gains = [
            [np.abs(a.dots(b)) / len(steps) for a, b in zip(*pair, strict=True)]
            for pair in zip(steps, residuals, strict=True)
        ]
        gains = self._ranks.broadcast(gains)
        if (gain := sum(each.sum() for of_step in gains for each in of_step)) <= bound:
            return gain, []
        left_out = max(_LEFT_OUT * self._wanted.tolerance, gain / 12)  # The main ones settle first.
        thinned = (_thinned(*each, left_out) for each in zip(steps, gains, strict=True))
        return gain, [vector for vector in thinned if vector]

    def _refine(self) -> tuple[list[State], float]:
        """Return the states, and the most by which the model has overestimated one."""
        settled: dict[tuple[int, int], tuple[float, float]] = {}  # a state's energy and gain
        tolerance = self._wanted.tolerance
        for _ in range(_MOST_ROUNDS):
            states, numbers, errors = self._ranks.on_root(self._states), dict[int, int](), [0.0]
            limit, new = self._wanted.limit([s.energy for s in states]), list[tuple[int, Vector]]()
            for state in states:
                number = numbers[state.parity] = numbers.get(state.parity, -1) + 1
                # A higher state need only be known well enough to tell that it stays higher.
                bound = max(tolerance, (state.energy - limit) / 2.5)
                energy, gain = settled.get((state.parity, number), (np.inf, np.inf))
                if gain > bound or abs(energy - state.energy) > bound:
                    gain, vectors = self._steps(state, bound)
                    settled[state.parity, number] = state.energy, gain
                    new += [(state.parity, vector) for vector in vectors]
                errors.append(self._of_model[state.parity][number] - state.energy + gain)
            if not new:
                return states, max(errors)
            for sector in self._sectors.values():
                if len(sector.vectors[0]) > _VECTORS_OF_A_STATE * sector.count:
                    sector.keep(self._ranks.on_root(sector.spanning))
            self._extend(new)
        raise ComputationError("the excitations did not converge; ask for fewer excitations.states")

    def _model(self, count: int) -> ModelStates:
        with stopwatch("model of the states"):
            count = min(count, len(self._pairs.gaps))
            return self._pairs.lowest(count, self._wanted.is_resonant, self._space.check_stop)

    def _reaching(self, model: ModelStates, energy: float) -> ModelStates:
        while model.energies[-1] < energy and len(model.energies) < len(self._pairs.gaps):
            if model.energies[:MOST_STATES][-1] < self._wanted.below and (
                len(model.energies) > MOST_STATES
            ):
                raise ComputationError(
                    f"spectrum.energies: a hybrid takes {MOST_STATES} states, and those end at "
                    f"about {model.energies[MOST_STATES] / EV:.1f} eV; stop below that"
                )
            model = self._model(len(model.energies) * 3 // 2 + 2)
        return model

    def solve(self) -> list[State]:
        """Any state of the model is refined that could come down among the lowest."""
        model = self._reaching(self._model(self._wanted.count + 4), self._wanted.below)
        self._follow(model, self._wanted.limit(model.energies))
        while True:
            states, error = self._refine()
            limit = self._wanted.limit([state.energy for state in states])
            model = self._reaching(model, limit + error + _MARGIN)
            if not self._follow(model, limit + error + _MARGIN):
                return [state for state in states if state.energy < limit]

    def described(self, states: list[State]) -> HybridExcitations:
        space, pairs, amplitudes, energies = self._space, self._pairs, [], []
        for sector in self._sectors.values():
            del sector.vectors[1:]
        changes = [self._sectors[state.parity].changes(state) for state in states]
        for state, (_, plus, minus) in zip(states, changes, strict=True):
            amplitudes.append(((response := space.in_pairs(plus)) + space.in_pairs(minus)) / 2)
            energies.append(state.energy + pairs.shift_by_cores(response))
        sizes, axes = np.linalg.eigh(np.inner(amplitudes, amplitudes))
        parities = np.array([state.parity for state in states])
        turn = axes / np.sqrt(sizes) @ axes.T * (parities[:, None] == parities)
        ascending, rows = self._ranks.broadcast((np.array(energies), turn @ amplitudes))
        order = np.argsort(ascending, kind="stable")
        changes = [changes[n] for n in order]
        return HybridExcitations(ascending[order], pairs, rows[order], space, changes)


def solve_hybrid_states(
    pairs: ModelPairs, wanted: Wanted, check_stop: Callable[[], None]
) -> HybridExcitations:
    """Those that may be degenerate with the last one come too."""
    solver = _Solver(Changes(pairs, check_stop), wanted)
    return solver.described(solver.solve())
