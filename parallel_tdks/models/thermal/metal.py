"""The many-body potential (Eq. 4.3) and the thermostat (Eq. 4.4-4.8); see c/kernels.h."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...kernels.library import aligned_zeros, best_kernels
from ...units import ANGSTROM, EV

_LENGTH = 1.0 * ANGSTROM  # L₀
_WALL_RADII, _WALL_STIFFNESS = 3.0, 0.05 * EV / ANGSTROM**2


@dataclass(frozen=True)
class Potential:
    """These parameters are in atomic units."""

    cohesive_energy: float  # positive
    coordination: float
    p: float
    q: float
    distance: float

    @property
    def stiffness(self) -> float:
        return self.cohesive_energy * self.p * self.q / self.distance**2


SODIUM = Potential(1.113 * EV, 10.4, 9, 3, 3.66 * ANGSTROM)


@dataclass(frozen=True)
class Frames:
    positions: Array  # [frame, atom, axis]
    momenta: Array
    potential_energy: Array
    kinetic_energy: Array
    conserved: Array  # H, the thermostat's own energy, and the heat that the bath has taken


class Cluster:
    """At a temperature, a wall holds the vapour: a spring between atoms over 3 r₀ ∛N apart."""

    def __init__(
        self, potential: Potential, atoms: int, mass: float = 1.0, temperature: float = 0.0
    ) -> None:
        self.atoms, self.mass, self.temperature = atoms, mass, temperature
        self._padded = pad = -(-atoms // 8) * 8
        self._kernels = best_kernels(__package__)
        ratio, root = potential.q / potential.p, np.sqrt(potential.coordination)
        attraction = potential.cohesive_energy / ((1 - ratio) * root)
        # e₀ ~ m L₀² ω_D²; sodium's 3.8 eV is carried over to other metals by their stiffness.
        self._e0 = 3.8 * EV * potential.stiffness / SODIUM.stiffness
        self._metal = self._kernels.new(
            "metal",
            atoms=atoms,
            padded=pad,
            attraction=attraction,
            repulsion=attraction * ratio / root,
            p=potential.p,
            q=potential.q,
            r0=potential.distance,
            wall_distance=_WALL_RADII * potential.distance * atoms ** (1 / 3),
            wall_stiffness=_WALL_STIFFNESS * (temperature > 0),
            mass=mass,
            temperature=temperature,
            e0=self._e0,
            length=_LENGTH,
            scratch=aligned_zeros((2 * pad + 2, pad)),
        )
        self._positions = np.zeros((3, pad))
        self._forces = np.zeros((3, pad))
        self._energy = np.zeros(1)

    def energy_and_forces(self, positions: Array) -> tuple[float, Array]:
        self._positions[:, : self.atoms] = positions.T
        self._kernels.call("metal_forces", self._metal, self._positions, self._forces, self._energy)
        return float(self._energy[0]), self._forces[:, : self.atoms].T.copy()

    def starting_state(self, positions: Array, rng: np.random.Generator) -> Array:
        state = np.zeros(6 * self._padded + 11)
        momenta = rng.normal(0, np.sqrt(self.mass * self.temperature), positions.shape)
        state[:-11].reshape(6, -1)[:, : self.atoms] = np.hstack([positions, momenta]).T
        return state

    def advance(self, state: Array, time_step: float, stride: int, count: int) -> Frames:
        """Take `count` times `stride` steps, in place, with a frame after each `stride`."""
        raw, work = np.empty((count, len(state))), np.zeros((3, len(state)))
        self._kernels.call(
            "metal_dynamics", self._metal, state, time_step, stride, count, raw, work
        )
        positions, momenta = (
            raw[:, :-11].reshape(count, 2, 3, -1)[..., : self.atoms].transpose(1, 0, 3, 2)
        )
        kinetic, friction = np.square(momenta).sum(axis=(1, 2)) / (2 * self.mass), raw[:, -11:-2]
        energies = self._e0 * (
            (friction[:, :3] ** 4).sum(axis=1) / 4 + (friction[:, 3:] ** 2).sum(axis=1) / 2
        )
        return Frames(
            positions, momenta, raw[:, -1], kinetic, raw[:, -1] + kinetic + energies + raw[:, -2]
        )
