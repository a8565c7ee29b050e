"""What one propagation has measured."""

from dataclasses import dataclass, field, replace
from typing import Any

from ..aliases import Array


@dataclass
class Record:
    """It holds the time series of a propagation, in atomic units.

    Snapshots are held by the root of the ensemble alone.
    """

    rows: Array  # one for each step from zero, as kohn_sham/observables.py lays them out
    time_step: float
    kick: float = 0.0
    deepest_potential: float = 0.0  # of a kick's profile, where there are electrons
    seconds: float = 0.0  # spent in steps
    timed_steps: int = 0
    at_walls: float = 0.0  # the most electrons that light has driven there
    left_at_walls: float = 0.0  # those that were there at the end
    moved: float = 0.0  # the most electrons that it has moved anywhere
    ground_levels: float = 0.0  # their sum, which tells one ground state from another
    energy_error: float = 0.0  # when it was last watched, over the energy that has been exchanged
    metal_error: float = 0.0  # of the poles that stand for it
    energies: dict[int, float] = field(default_factory=dict)
    ion_forces: dict[int, Array] = field(default_factory=dict)
    snapshots: dict[int, Array] = field(default_factory=dict)  # [δρ, then force density; x, y, z]
    ions: dict[int, Array] = field(default_factory=dict)  # [positions or velocities, atom, axis]
    pulls: dict[int, Array] = field(default_factory=dict)  # on the ground state, where ions move
    state: dict[str, Array] = field(default_factory=dict)  # of ions and metal, for a checkpoint

    @property
    def steps(self) -> int:
        return len(self.rows) - 1

    def until(self, step: int) -> "Record":
        earlier: dict[str, Any] = {
            name: {at: array for at, array in getattr(self, name).items() if at <= step}
            for name in ("energies", "ion_forces", "snapshots", "ions", "pulls")
        }
        return replace(self, rows=self.rows[: step + 1], **earlier)
