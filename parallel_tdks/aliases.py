"""Names for the types that every part shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Points = tuple[Array, Array, Array]  # x, y and z, which broadcast against each other
