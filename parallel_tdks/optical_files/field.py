"""A field as its file has it."""

from dataclasses import dataclass, field

import numpy as np

from ..aliases import Array


@dataclass
class FieldData:
    """A field lies on a mesh, whose values are [set, x, y, z, component]; or at points, [set,
    point, component].

    A set belongs to one frequency, or to one value of another parameter.
    """

    program: str
    values: Array
    axes: list[Array] | None = None  # Meep's files have neither these nor points
    points: Array | None = None
    length_unit: str = ""  # where the file says
    field_unit: str = ""
    is_engineering: bool = False  # it goes as exp(+iωt)
    hertz: Array = field(default_factory=lambda: np.zeros(0))  # of each set, where the file says
    columns: str = ""  # how those of a table were read
    caveats: list[str] = field(default_factory=list)  # what the reading has guessed or left out
