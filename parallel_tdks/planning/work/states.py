"""The memory that excited states take."""

import numpy as np

from ...kohn_sham.empty_states import polarisation_orders
from ...kohn_sham.systems import Model
from .layout import Memory

_OF_A_HYBRIDS_STATE = 22  # sets of changes of all orbitals


def memory_of_states(
    model: Model, empty: int, states: int, ranks: int, hint: str, *, is_unfolded: bool = False
) -> Memory:
    """They are `is_unfolded` where they are solved again in a potential without mirror planes."""
    occupied = (int(model.electrons) + 1) // 2
    solved = occupied + 12 + int(1.4 * empty)
    basis = solved + occupied * len(polarisation_orders(occupied))
    rows = basis + 2 * solved + is_unfolded * 2 * solved
    rows += bool(model.hybrid) * _OF_A_HYBRIDS_STATE * states * occupied
    points = np.diff(model.box.spans()).clip(0).sum()
    points /= 1 if is_unfolded else 2 ** model.mirrors.bit_count()
    needed = (4.0 * rows * points + 8 * (4 * states + 36) * model.box.points) / ranks
    needed += 240.0 * states * occupied * basis
    return Memory(on_each=model.spins * needed, hint=f"use more ranks or a smaller grid, or {hint}")
