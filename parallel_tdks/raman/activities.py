"""What is measured at the displaced geometries for the Raman activities."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..aliases import Array
from ..drivers.displacements import Found, Light
from ..drivers.geometry import stop_check
from ..drivers.grid_run import RunContext
from ..ions.surface import Point, Surface
from ..kohn_sham.symmetry import Operation, Turning, of_tensors
from ..response.lanczos import Lanczos
from ..timing import stopwatch
from .polarizability import polarizability

SlopesOf = Callable[[str, Turning], Array]  # of what was measured, as [atom, axis, ...]


class Polarizabilities(Protocol):
    @property
    def purpose(self) -> Array:
        """It tells the saved displacements that were measured for this light."""

    def measure(self, surface: Surface, point: Point) -> Found: ...

    def close(self) -> None:
        """Free what the measurements needed."""

    def tensor_and_slopes(self, found: list[Found], slopes_of: SlopesOf) -> tuple[Array, Array]:
        """Return α near rest, but for a factor, and its slopes. It is on the root."""


@dataclass(frozen=True)
class SolvedPolarizabilities:
    """Each geometry has its own solves in uniform light. Without light it measures nothing."""

    light: Light | None
    group: list[Operation]
    run: RunContext

    @property
    def purpose(self) -> Array:
        if not self.light:
            return np.zeros(0)
        target = self.light.target
        return np.array([target.frequencies[0], target.shape.width, target.tolerance])

    def measure(self, surface: Surface, point: Point) -> Found:
        if not (light := self.light):
            return {}
        with stopwatch("response"):
            lanczos = Lanczos(surface.hamiltonian, point.state, self.run.levels)
            check_stop = stop_check(surface, self.run.session)
            alpha = polarizability(lanczos, light.target, light.max_iterations, check_stop)
        return {"polarizability": alpha}

    def close(self) -> None:
        """It keeps nothing between geometries."""

    def tensor_and_slopes(self, found: list[Found], slopes_of: SlopesOf) -> tuple[Array, Array]:
        return found[0]["polarizability"], slopes_of("polarizability", of_tensors(self.group, 2))
