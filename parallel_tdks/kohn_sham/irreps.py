"""The irreducible representations of a point group, and Mulliken's names for them.

The axes are those of Mulliken, J. Chem. Phys. 23, 1997 (1955). In D2 and D2h, where authors
differ, they are the structure's own if its twofold axes lie along x, y and z.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..aliases import Array
from .symmetry import fitting, point_group

_ABOUT_A_LINE = 9  # the order of the axis that stands for an infinite one; it tells Σ to Γ apart
_NEARLY = 0.05  # in the elements of a matrix, and in its trace
_ON_IT = 0.1  # in bohr, from an axis or a plane
_OF_A_SPHERE = {"A": "S", "T1": "P", "H": "D", "T2": "F", "G": "F"}
LINEAR, SPHERICAL = "linear", "spherical"


class Irrep(NamedTuple):
    name: str
    dimension: int  # A pair of complex conjugates counts as one of two dimensions.
    projector: Array  # the weight of each operation in the projector on it


class _Turn(NamedTuple):
    """An operation as a rotation, followed by a reflection across its axis if it is improper."""

    number: int
    is_proper: bool
    angle: float  # from 0 to π
    axis: Array

    def turns_by(self, order: int) -> bool:
        return abs(self.angle - 2 * np.pi / order) < _NEARLY

    def is_along(self, axis: Array) -> bool:
        return bool(abs(self.axis @ axis) > 1 - _NEARLY)


def _turn(number: int, matrix: Array) -> _Turn:
    is_proper = bool(np.linalg.det(matrix) > 0)
    vector = Rotation.from_matrix(matrix if is_proper else -matrix).as_rotvec()
    angle = float(np.linalg.norm(vector))
    return _Turn(number, is_proper, angle if is_proper else np.pi - angle, vector / (angle + 1e-12))


def _sign(character: float, plus: str, minus: str) -> str:
    return plus if character > 0 else minus


@dataclass(frozen=True, eq=False)
class PointGroup:
    matrices: Array
    offsets: Array  # of the atoms, from the point that it keeps
    shape: str = ""  # LINEAR or SPHERICAL, if it stands for an infinite group
    has_own_axes: bool = True  # or else x, y and z are only those of the grid

    @staticmethod
    def of(positions: Array, kinds: Array, slack: float) -> "PointGroup":
        offsets, inversion = positions - positions.mean(axis=0), -np.eye(3)
        if len(positions) == 1:
            turns = Rotation.create_group("I").as_matrix()
            return PointGroup(np.concatenate([turns, -turns]), offsets, SPHERICAL)
        axes = np.linalg.svd(offsets)[2]
        if np.abs(offsets @ axes[1:].T).max() > slack:
            matrices = [operation.matrix for operation in point_group(positions, kinds, slack)]
            return PointGroup(np.array(matrices), offsets)
        angles = 2 * np.pi / _ABOUT_A_LINE * np.arange(_ABOUT_A_LINE)
        turns = Rotation.from_rotvec(np.outer(angles, axes[0])).as_matrix()
        turns = np.concatenate([turns, turns @ (np.eye(3) - 2 * np.outer(axes[1], axes[1]))])
        if fitting(offsets, kinds, [inversion], slack):
            turns = np.concatenate([turns, -turns])
        return PointGroup(turns, offsets, LINEAR)

    def keeping(self, is_kept: Array) -> "PointGroup":
        """Return the subgroup of these operations, or the trivial one if they make no group."""
        if is_kept.all():
            return self
        if not is_kept[self.table[np.ix_(is_kept, is_kept)]].all():
            return PointGroup(np.eye(3)[None], self.offsets)
        is_linear = self.shape == LINEAR and np.count_nonzero(is_kept) == 2 * _ABOUT_A_LINE
        is_linear = is_linear and bool((np.linalg.det(self.matrices[is_kept]) < 0).any())
        return PointGroup(self.matrices[is_kept], self.offsets, LINEAR if is_linear else "")

    @cached_property
    def table(self) -> Array:
        """Return the number of each product [left, right]."""
        products = (self.matrices[:, None] @ self.matrices).reshape(-1, 9)
        found = KDTree(self.matrices.reshape(-1, 9)).query(products)[1]
        return np.asarray(found).reshape(len(self.matrices), -1)

    @cached_property
    def identity(self) -> int:
        return int(np.einsum("gaa->g", self.matrices).argmax())

    @cached_property
    def inverses(self) -> Array:
        return np.asarray((self.table == self.identity).argmax(axis=1))

    @cached_property
    def irreps(self) -> list[Irrep]:
        """A random function of the classes, as a matrix of the regular representation, has one
        eigenvalue for each."""
        order, table, inverses = len(self.matrices), self.table, self.inverses
        weights = np.random.default_rng(0).normal(size=order)
        weights = (weights + weights[inverses])[table[table, inverses[:, None]]].mean(axis=0)
        values, vectors = np.linalg.eigh(weights[table[:, inverses]])
        found: dict[str, Irrep] = {}
        for block in np.split(vectors, 1 + np.flatnonzero(np.diff(values) > 1e-9), axis=1):
            projector, rank = block @ block[self.identity], block.shape[1]
            dimension = 2 if rank == 2 else round(rank**0.5)
            name = self._name_of(dimension * projector / projector[self.identity], dimension)
            if other := found.get(name):  # The two halves of a sphere's F.
                dimension, projector = dimension + other.dimension, projector + other.projector
            found[name] = Irrep(name, dimension, projector)
        return [*found.values()]

    @cached_property
    def _turns(self) -> list[_Turn]:
        return [_turn(number, matrix) for number, matrix in enumerate(self.matrices)]

    def _rotations(self, order: int, is_proper: bool = True) -> list[_Turn]:
        return [t for t in self._turns if t.is_proper == is_proper and t.turns_by(order)]

    @cached_property
    def _mirrors(self) -> list[_Turn]:
        return [turn for turn in self._turns if not turn.is_proper and turn.angle < _NEARLY]

    @cached_property
    def _order(self) -> int:
        """Return that of the main axis."""
        angles = [turn.angle for turn in self._turns if turn.is_proper and turn.angle > _NEARLY]
        return round(2 * np.pi / min(angles, default=2 * np.pi))

    @property
    def _is_cubic(self) -> bool:
        return len(self._rotations(3)) >= 8

    def _atoms_on(self, turn: _Turn) -> int:
        moves = self.offsets @ self.matrices[turn.number].T - self.offsets
        return int(np.count_nonzero(np.linalg.norm(moves, axis=1) < _ON_IT))

    @cached_property
    def _three_axes(self) -> list[_Turn]:
        """Return the twofold rotations about z, y and x of D2 and D2h."""
        axes = self._rotations(2)
        if self._order != 2 or len(axes) != 3 or self._rotations(4, is_proper=False):
            return []
        if self.has_own_axes and all(np.abs(turn.axis).max() > 0.999 for turn in axes):
            return sorted(axes, key=lambda turn: -np.abs(turn.axis).argmax())
        spreads = {turn.number: np.square(self.offsets @ turn.axis).sum() for turn in axes}
        x, *rest = sorted(axes, key=lambda turn: spreads[turn.number])
        return [*sorted(rest, key=lambda t: (-self._atoms_on(t), -spreads[t.number])), x]

    @cached_property
    def _main(self) -> _Turn:
        """Return the operation that tells A from B, and numbers the E."""
        if self._order == 1:
            return self._turns[self.identity]
        doubled = self._rotations(2 * self._order, is_proper=False)
        if doubled and not self._rotations(2, is_proper=False):
            return doubled[0]
        return (self._three_axes or self._rotations(self._order))[0]

    @cached_property
    def _horizontal(self) -> list[_Turn]:
        return [m for m in self._mirrors if self._order == 1 or m.is_along(self._main.axis)]

    @cached_property
    def _sideways(self) -> list[_Turn]:
        """Return the twofold rotations across the main axis."""
        return [turn for turn in self._rotations(2) if not turn.is_along(self._main.axis)]

    @cached_property
    def _second(self) -> _Turn | None:
        """Return the operation that tells the subscripts 1 and 2 apart."""
        vertical = [m for m in self._mirrors if self._order > 1 and not m.is_along(self._main.axis)]
        if self._sideways and self.shape != LINEAR:
            return max(self._sideways, key=self._atoms_on)
        if self._order == 2:  # In C2v a flat molecule lies in the yz plane, and B1 is even in xz.
            return min(vertical, key=lambda m: (self._atoms_on(m), -abs(m.axis[1])), default=None)
        return max(vertical, key=self._atoms_on, default=None)

    def _cubic_name(self, characters: Array, dimension: int) -> str:
        telling = self._rotations(5) or self._rotations(4) or self._rotations(4, is_proper=False)
        letter = "AETGH"[dimension - 1]
        if telling and (dimension == 3 or (dimension == 1 and not self._rotations(5))):
            letter += _sign(characters[telling[0].number], "1", "2")
        return _OF_A_SPHERE[letter] if self.shape == SPHERICAL else letter

    def _axial_name(self, characters: Array, dimension: int) -> str:
        main = characters[self._main.number]
        if dimension == 2:
            turns = round(np.arccos(np.clip(main / 2, -1, 1)) / self._main.angle)
            if self.shape == LINEAR:
                return "ΠΔΦΓ"[turns - 1]
            return f"E{turns}" if self._main.angle < np.pi / 2 - _NEARLY else "E"
        if self.shape == LINEAR:
            return "Σ"
        if self._three_axes:
            even = [n for n, turn in enumerate(self._three_axes, 1) if characters[turn.number] > 0]
            return "A" if len(even) == 3 else f"B{even[0]}"
        number = _sign(characters[self._second.number], "1", "2") if self._second else ""
        return _sign(main, "A", "B") + number

    def _name_of(self, characters: Array, dimension: int) -> str:
        name = (self._cubic_name if self._is_cubic else self._axial_name)(characters, dimension)
        if inversion := self._rotations(2, is_proper=False):
            name += _sign(characters[inversion[0].number], "g", "u")
        elif not self._is_cubic and self._horizontal:
            name += _sign(characters[self._horizontal[0].number], "'", "''")
        if name.startswith("Σ") and self._second:
            name += _sign(characters[self._second.number], "+", "-")
        return name

    @property
    def name(self) -> str:
        """Return Schoenflies' symbol."""
        has_inversion = bool(self._rotations(2, is_proper=False))
        if self.shape:
            return "Kh" if self.shape == SPHERICAL else "D∞h" if has_inversion else "C∞v"
        if self._is_cubic:
            letter = "I" if self._rotations(5) else "O" if self._rotations(4) else "T"
            return letter + ("h" if has_inversion else "d" if self._mirrors else "")
        if self._order == 1:
            return "Ci" if has_inversion else "Cs" if self._mirrors else "C1"
        family = f"{'D' if self._sideways else 'C'}{self._order}"
        if self._horizontal:
            return f"{family}h"
        if self._mirrors:
            return family + ("d" if self._sideways else "v")
        return family if all(t.is_proper for t in self._turns) else f"S{2 * self._order}"
