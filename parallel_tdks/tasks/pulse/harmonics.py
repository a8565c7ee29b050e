"""The harmonics of a pulse: which are asked for, and their table."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...aliases import Array
from ...inputs.schema import MOST_ORDERS
from ...kohn_sham.observables import DIPOLE, QUADRUPOLE, QUADRUPOLE_NAMES
from ...kohn_sham.states import Levels
from ...planning.grid.strong_light import StrongLight
from ...real_time.record import Record
from ...response.harmonics import Window, acceleration_power
from ...run.results import Result, columns
from ...run.results import Table as Columns
from ...run.validation import Count, Table, Word
from ...units import ANGSTROM, EV, FS

_POINTS_PER_ORDER, _LEAST_ORDERS = 50, 16
# The light's potential, from which harmonics are held without being asked for.
_NONLINEAR = 0.5 * EV


class HarmonicsTable(Table):
    window: Word[Window] = "hann"
    max_order: Annotated[Count, Field(le=MOST_ORDERS)] | None = None

    def orders(self, light: StrongLight, frequency: float) -> int:
        """A molecule binds its electrons more than its atoms do, and a plateau fades slowly."""
        top = 1.3 * (light.cutoff + light.binding) / frequency if light.fields else 0
        return self.max_order or int(np.clip(np.ceil(top), _LEAST_ORDERS, MOST_ORDERS))

    def highest_energy(self, light: StrongLight, frequency: float, depth: float) -> float:
        """Return that which the step must hold: the one that is given, the cutoff of ionising
        light, or else the threshold. `depth` is that of the light's potential."""
        if self.max_order:
            return self.max_order * frequency
        if light.fields:
            return light.cutoff + 0.5 * light.binding
        if depth <= _NONLINEAR:
            return 0.0
        return min(1.5 * light.binding + frequency, _LEAST_ORDERS * frequency)


@dataclass(frozen=True)
class Harmonics:
    frequency: float  # of the first
    window: Window
    max_order: int
    light: StrongLight
    held: float  # the energy up to which the step holds them

    def table(self, record: Record, points_per_order: int = _POINTS_PER_ORDER) -> Columns:
        rows, step = record.rows, record.time_step
        moments: Array = np.hstack([rows[:, DIPOLE] / ANGSTROM, rows[:, QUADRUPOLE] / ANGSTROM**2])
        orders = np.arange(self.max_order * points_per_order + 1) / points_per_order
        orders = orders[orders * self.frequency * step < np.pi]
        power = acceleration_power(moments, step / FS, orders * self.frequency * FS, self.window)
        return {
            "order": orders,
            "energy_eV": orders * self.frequency / EV,
            **columns("dipole_{}_A2_per_fs2", power[:, :3]),
            **columns("quadrupole_{}_A4_per_fs2", power[:, 3:], QUADRUPOLE_NAMES),
        }

    def warn(self, levels: Levels, result: Result) -> None:
        cutoff = replace(self.light, binding=-levels.energies[-1]).cutoff / self.frequency
        if cutoff > self.max_order:
            result.warn(
                f"harmonics.max_order = {self.max_order} cuts the plateau, which ends near order "
                f"{cutoff:.0f}; raise it and --resume"
            )
        if (held := max(self.held / self.frequency, 1)) >= self.max_order:
            return
        result.summary["harmonics_hold_to_order"] = last = int(held)
        if cutoff > held + 1:
            result.warn(
                f"harmonics above order {last} may err by more than 20% with this time step; "
                "to hold them, give harmonics.max_order and start again with --overwrite"
            )
