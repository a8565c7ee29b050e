"""A system on its grid, with what planning has estimated of it."""

from dataclasses import dataclass, field

import numpy as np

from ..aliases import Array
from ..kohn_sham.systems import Model
from ..structures.structure import Structure


@dataclass(frozen=True)
class Setup:
    model: Model
    lowest_level: float  # an estimate from below
    highest_level: float  # a guess
    numbers: Array
    positions: Array
    binding: float  # a guess too, which follows the charge
    masses: Array = field(default_factory=lambda: np.zeros(0))  # in u
    structure: Structure | None = None
    least_room: float = 0.0  # between an atom and a wall
