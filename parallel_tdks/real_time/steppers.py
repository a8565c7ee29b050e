"""The interfaces of a propagator and of its stepper.

A stepper holds the orbitals of one spin, without the last factor of their last step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from ..aliases import Array
from ..grid.operator import Operator
from ..grid.orbitals import OrbitalSpace
from ..grid.projectors import Site
from ..grid.step_functions import StepFunctions
from ..kohn_sham.forces import ProjectorForces
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.states import Channel
from .absorber import Absorber


class Outlook(NamedTuple):
    """It holds what planning foresees of a propagation."""

    time_step: float
    spread: float  # of the spectrum of H
    depth: float  # of the lowest level below the highest occupied one
    well: float  # the depth of the sources' potential


class Propagator(ABC):
    """It applies exp(−i (H − ε) dt) to an orbital R + iI of level ε.

    Taking out each orbital's own level leaves errors that depend on excitation energies alone.
    """

    # Long steps are limited by their accuracy and by the plasma frequency, and not by the spectrum
    # of H. They work in single precision, on one side of each mirror plane.
    has_long_steps: ClassVar[bool] = False

    @property
    @abstractmethod
    def sweeps(self) -> int:
        """Return the cost of a step: how often it applies H to one real function of each
        orbital."""

    @abstractmethod
    def longest_step(self, spread: float) -> float:
        """Return the longest stable step for a spectrum of H that is this wide."""

    @abstractmethod
    def stepper(self, start: "Start") -> "Stepper":
        """All ranks call it together."""

    def suited_to(self, outlook: Outlook) -> "Propagator":
        """Return the form of it that takes these steps."""
        return self


@dataclass(frozen=True)
class Stepping:
    time_step: float
    propagator: Propagator
    absorber: Absorber | None = None


@dataclass(frozen=True, kw_only=True)
class Start:
    """It holds what the stepper of one spin begins with."""

    hamiltonian: Hamiltonian
    channel: Channel
    stepping: Stepping
    moving_sites: list[Site] | None  # if the ions will move
    mirrors: int  # that the light and the ground state share
    highest: float  # the top of the spectrum of H


class SweptOperator(NamedTuple):
    operator: Operator
    sites: Callable[[Sequence[Site]], list[Site]]  # its own, from those of the atoms


class Stepper(Protocol):
    """Angles and potentials are padded functions of the Hamiltonian's space."""

    spin: int
    count: int
    functions: StepFunctions
    operators: list[SweptOperator]
    stored_space: OrbitalSpace
    stored_names: tuple[str, str]

    def start(self) -> None:
        """Return to the ground state."""

    def as_swept(self, padded: Array) -> Array:
        """Return a function in the space of its operators."""

    def kick(self, angle: Array) -> None: ...

    def begin(self) -> None:
        """Leave the density in `functions`, as a step would."""

    def advance(self, step: int) -> None: ...

    def follow_levels(self, time_step: float) -> None:
        """Adapt to levels that have moved with the ions; needs the angles."""

    def band_energy(self, step: int) -> float:
        """Return this rank's part."""

    def projector_forces(self, projectors: ProjectorForces, step: int) -> Array: ...

    def stored(self) -> list[Array]:
        """Return the two blocks of `stored_space` that a checkpoint holds."""

    def restore(self, blocks: list[Array]) -> None:
        """Take back the blocks of `stored`, which have been filled."""
