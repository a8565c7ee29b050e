"""The parts of the energy that depend on the density alone. Each potential is δE/δρ."""

from typing import Protocol

from ...aliases import Array


class Term(Protocol):
    def energy(self, density: Array) -> float: ...

    def potential(self, density: Array) -> Array: ...
