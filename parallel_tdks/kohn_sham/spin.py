"""Collinear spin. Densities and potentials are [spin, x, y, z]: up and down, or one for both."""

from typing import Literal

from ..aliases import Array

Moment = float | Literal["auto"] | None  # up minus down electrons; None stands for no spin


def total(densities: Array) -> Array:
    return densities[0] if len(densities) == 1 else densities[0] + densities[1]


def spin_count(moment: Moment) -> int:
    return 1 if moment is None else 2


def electrons_by_spin(electrons: float, moment: Moment) -> list[float]:
    """An automatic moment starts far from zero, where it would stay by symmetry."""
    if moment is None:
        return [electrons]
    excess = 0.3 * electrons if isinstance(moment, str) else moment
    return [(electrons + excess) / 2, (electrons - excess) / 2]
