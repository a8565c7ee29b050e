"""From [ions] to their masses and first velocities."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...aliases import Array
from ...errors import InputError
from ...real_time.ehrenfest import Ions
from ...run.plan import Notes
from ...run.validation import Flag, Index, Indices, Table, Temperature
from ...structures.structure import IDLE_VELOCITIES
from ...units import AMU, ANGSTROM, FS, KELVIN
from ..grid.model import Setup

_FOR_HYDROGEN, _LONGEST_STEP = 0.055 * FS, 0.1 * FS  # The step grows as the cube root of the mass.
_STEPS_PER_CYCLE = 12  # of the light
_FASTEST = 0.5 * ANGSTROM / FS


class IonsTable(Table):
    move: Flag = False
    temperature: Annotated[Temperature, Field(ge=0, le=1e5)] = 0.0
    fixed: Indices | None = None
    seed: Index = 0


def _thermal(masses: Array, free: Array, temperature: float, seed: int) -> Array:
    """Draw them from Maxwell's distribution, without a net momentum along the axes where all are
    free. They are scaled to kT/2 for each free coordinate, which is ASE's temperature."""
    velocities = free * np.random.default_rng(seed).normal(size=free.shape) / masses[:, None] ** 0.5
    if len(masses) > 1:
        velocities -= free.all(axis=0) * np.average(velocities, 0, masses)
    return velocities * np.sqrt(free.sum() * temperature / (masses @ velocities**2).sum())


def plan_ions(
    table: IonsTable, setup: Setup, free: Array, time_step: float, frequency: float, notes: Notes
) -> Ions:
    """`frequency` is the light's highest."""
    assert setup.structure
    masses, stated = setup.masses * AMU, setup.structure.velocities
    if stated is None:
        velocities = _thermal(masses, free, table.temperature * KELVIN, table.seed)
        start = f"at {table.temperature:g} K" if table.temperature else "at rest"
    else:
        velocities, start = free * stated * ANGSTROM / FS, "with the structure's velocities"
        notes.warnings[:] = [text for text in notes.warnings if not text.endswith(IDLE_VELOCITIES)]
        if table.temperature:
            notes.warnings.append(
                "ions.temperature is not used, since the structure has velocities"
            )
        if stated[~free].any():
            notes.warnings.append("the structure's velocities of fixed coordinates are not used")
    if (speed := np.linalg.norm(velocities, axis=1).max()) > _FASTEST:
        raise InputError(
            f"ions: an atom starts at {speed * FS / ANGSTROM:.3g} Å/fs, and the limit is "
            f"{_FASTEST * FS / ANGSTROM:g}; check the structure's velocities and ions.temperature"
        )
    longest = _FOR_HYDROGEN * setup.masses[free.any(axis=1)].min() ** (1 / 3)
    longest = min(longest, _LONGEST_STEP, 2 * np.pi / max(frequency, 1e-9) / _STEPS_PER_CYCLE)
    interval = max(1, int(longest / time_step + 1e-6))
    notes.settle("ions.move", True)
    notes.physics |= {"the ions' masses": setup.masses.tolist(), "the ions' step": interval}
    notes.physics["the first velocities"] = (velocities * FS / ANGSTROM).round(12).tolist()
    notes.show("ions", f"they start {start}, and take steps of {interval * time_step / FS:.3g} fs")
    return Ions(masses, velocities, free, interval)
