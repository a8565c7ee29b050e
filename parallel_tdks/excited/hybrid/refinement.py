"""Davidson's method for a hybrid's states, in the space of a few vectors of each parity."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...errors import ComputationError
from ...kohn_sham.hybrid.fock import inner
from .changes import StateChanges, Vector, combined
from .model import UNSTABLE

_DEPENDENT = 1e-5


class State(NamedTuple):
    energy: float
    parity: int
    plus: Array  # X + Y, as amounts of its sector's vectors
    minus: Array


def _orthonormal(overlaps: Array) -> Array:
    sizes, axes = np.linalg.eigh(overlaps)
    return np.asarray(axes[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT]))


@dataclass
class Sector:
    """It holds the vectors of one parity, and A + B and A − B times each."""

    parity: int
    count: int = 0  # of the states that are followed
    vectors: list[list[Vector]] = field(default_factory=lambda: [[], [], []])
    matrices: Array = field(default_factory=lambda: np.zeros((3, 0, 0)))

    def add(self, *products: Vector) -> None:
        self.matrices = np.pad(self.matrices, ((0, 0), (0, 1), (0, 1)))
        for kept, vector in zip(self.vectors, products, strict=True):
            kept.append(vector)
        for matrix, vector in zip(self.matrices, products, strict=True):
            matrix[-1] = matrix[:, -1] = [inner(each, vector) for each in self.vectors[0]]

    def states(self) -> list[State]:
        basis = _orthonormal(self.matrices[0])
        plus, minus = basis.T @ self.matrices[1:] @ basis
        if min(np.linalg.eigvalsh(plus)[0], np.linalg.eigvalsh(minus)[0]) <= 0:
            raise ComputationError(UNSTABLE)
        lower = np.linalg.cholesky(minus)
        squares, vectors = np.linalg.eigh(lower.T @ plus @ lower)
        found = []
        for energy, vector in zip(np.sqrt(squares[: self.count]), vectors.T, strict=False):
            amounts = lower @ vector / np.sqrt(energy)
            found.append(
                State(energy, self.parity, basis @ amounts, basis @ plus @ amounts / energy)
            )
        return found

    def spanning(self) -> Array:
        """Return the columns of amounts for the fewest vectors that hold its states."""
        amounts = np.column_stack([each for state in self.states() for each in state[2:]])
        return np.asarray(amounts @ _orthonormal(amounts.T @ self.matrices[0] @ amounts))

    def keep(self, amounts: Array) -> None:
        self.matrices = amounts.T @ self.matrices @ amounts
        for kept in self.vectors:
            kept[:] = [combined(kept, column) for column in amounts.T]

    def changes(self, state: State) -> StateChanges:
        plus, minus = (combined(self.vectors[0], amounts) for amounts in state[2:])
        return StateChanges(self.parity, plus, minus)

    def residuals(self, state: State) -> list[Vector]:
        """Return those of X + Y and of X − Y."""
        own, of_sum, of_difference = self.vectors
        return [
            combined([*own, *of_sum], np.r_[-state.energy * state.minus, state.plus]),
            combined([*own, *of_difference], np.r_[-state.energy * state.plus, state.minus]),
        ]
