"""The one interface of the methods that give the images of modes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..aliases import Array
from ..drivers.displacements import Displaced
from ..drivers.grid_run import RunContext
from ..drivers.setup import Setup
from ..ions.modes import Modes
from ..ions.surface import Surface
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.states import GroundState
from ..kohn_sham.symmetry import Operation
from ..run.results import Result
from .activities import Polarizabilities, SlopesOf


@dataclass(frozen=True, kw_only=True)
class AtRest:
    """It holds what a method starts from."""

    setup: Setup
    hamiltonian: Hamiltonian
    ground: GroundState
    group: list[Operation]
    run: RunContext
    solved: Polarizabilities  # by solves at each displaced geometry
    jobs: Callable[[Array], list[Displaced]]  # the displacements of this --part, for a purpose
    is_part: bool


class Images(Protocol):
    """A method that has solved the map at rest."""

    @property
    def optics(self) -> Polarizabilities:
        """Return what it measures at the geometries that the force constants need."""

    @property
    def seconds(self) -> float:
        """Return the time that the images have taken at those geometries."""

    def image(self, modes: Modes, slopes_of: SlopesOf, surface: Surface, result: Result) -> None:
        """Add the images of the modes to the root's result."""


class ImageMethod(Protocol):
    def begin(self, start: AtRest, result: Result) -> Images | None:
        """Return nothing if this --part has no share in the images."""
