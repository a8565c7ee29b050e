"""From [ions] to their masses and first velocities."""

import numpy as np

from ...aliases import Array
from ...drivers.setup import Setup
from ...errors import InputError
from ...inputs.schema import IonsTable
from ...real_time.ehrenfest import Ions
from ...run.plan import Chosen, settled
from ...run.remarks import Remarks
from ...units import AMU, ANGSTROM, FS, KELVIN
from .free_atoms import free_coordinates

_FOR_HYDROGEN, _LONGEST_STEP = 0.055 * FS, 0.1 * FS  # The step grows as the cube root of the mass.
_STEPS_PER_CYCLE = 12  # of the light
_FASTEST = 0.5 * ANGSTROM / FS


def _thermal(masses: Array, free: Array, temperature: float, seed: int) -> Array:
    """Draw them from Maxwell's distribution, without a net momentum along the axes where all are
    free. They are scaled to kT/2 for each free coordinate, which is ASE's temperature."""
    velocities = free * np.random.default_rng(seed).normal(size=free.shape) / masses[:, None] ** 0.5
    if len(masses) > 1:
        velocities -= free.all(axis=0) * np.average(velocities, 0, masses)
    return velocities * np.sqrt(free.sum() * temperature / (masses @ velocities**2).sum())


def _first_velocities(table: IonsTable, setup: Setup, free: Array) -> tuple[Array, str, Remarks]:
    assert setup.structure
    stated, remarks = setup.structure.velocities, Remarks()
    if stated is None:
        velocities = _thermal(setup.masses * AMU, free, table.temperature * KELVIN, table.seed)
        return (
            velocities,
            f"at {table.temperature:g} K" if table.temperature else "at rest",
            remarks,
        )
    if table.temperature:
        remarks += Remarks.warning(
            "ions.temperature is not used, since the structure has velocities"
        )
    if stated[~free].any():
        remarks += Remarks.warning("the structure's velocities of fixed coordinates are not used")
    return free * stated * ANGSTROM / FS, "with the structure's velocities", remarks


def plan_ions(table: IonsTable, setup: Setup, time_step: float, frequency: float) -> Chosen[Ions]:
    """`frequency` is the light's highest."""
    free = free_coordinates("ions.fixed", table.fixed, setup)
    velocities, start, remarks = _first_velocities(table, setup, free.value)
    if (speed := np.linalg.norm(velocities, axis=1).max()) > _FASTEST:
        raise InputError(
            f"ions: an atom starts at {speed * FS / ANGSTROM:.3g} Å/fs, and the limit is "
            f"{_FASTEST * FS / ANGSTROM:g}; check the structure's velocities and ions.temperature"
        )
    longest = _FOR_HYDROGEN * setup.masses[free.value.any(axis=1)].min() ** (1 / 3)
    longest = min(longest, _LONGEST_STEP, 2 * np.pi / max(frequency, 1e-9) / _STEPS_PER_CYCLE)
    interval = max(1, int(longest / time_step + 1e-6))
    text = f"they start {start}, and take steps of {interval * time_step / FS:.3g} fs"
    return Chosen(
        Ions(setup.masses * AMU, velocities, free.value, interval),
        identity={
            "the ions' masses": setup.masses.tolist(),
            "the ions' step": interval,
            "the first velocities": (velocities * FS / ANGSTROM).round(12).tolist(),
        },
        remarks=remarks + Remarks.row("ions", text),
    ).after(free, settled({"ions.move": True}))
