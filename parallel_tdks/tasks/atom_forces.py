"""The mean optical force on each atom; docs/ions.md relates it to that on the induced charge."""

from collections.abc import Sequence

import numpy as np

from ..aliases import Array
from ..drivers.jobs import Job
from ..drivers.setup import Setup
from ..errors import InputError
from ..functionals.names import has_energy, short_title
from ..planning.grid.on_site import NO_FORCES
from ..real_time.record import Record
from ..run.plan import Chosen, settled
from ..run.results import Result, columns
from ..units import ATTONEWTON


def with_atom_forces(jobs: list[Job], time_step: float, setup: Setup) -> Chosen[list[Job]]:
    """Return the jobs, and then their opposites."""
    if not len(setup.numbers):
        raise InputError("output.atom_forces: a jellium has no atoms; remove this key")
    if not has_energy(setup.model.functional):
        name = short_title(setup.model.functional)
        raise InputError(f'output.atom_forces: {name} gives no forces on ions; use "pbe"')
    if setup.model.molecule.on_site:
        raise InputError(f"output.atom_forces: {NO_FORCES} for grid.projectors")
    pairs = [job.with_atom_forces(time_step) for job in jobs]
    both = [pair[way] for way in (0, 1) for pair in pairs]
    return Chosen(both).after(settled({"output.atom_forces": True}))


def mean_atom_forces(job: Job, records: Sequence[Record]) -> Array:
    """Until the last pulse ends, from the records of the job and of its opposite."""
    end, means = min(max(b.pulse.end for b in job.beams) / records[0].time_step, job.steps), []
    for record in records:
        steps = np.array(sorted(record.ion_forces))
        forces = np.array([record.ion_forces[step] - record.ion_forces[0] for step in steps])
        spans = np.diff(np.minimum(steps, end))
        means.append(np.tensordot(spans, forces[1:] + forces[:-1], 1) / (2 * end))
    return np.mean(means, axis=0)


def report_atom_forces(
    result: Result, forces: Array, on_charge: Array, points: dict[str, Array]
) -> None:
    """Forces are [point, atom, axis]; `points` has the columns that tell the points apart."""
    atoms = forces.shape[1]
    result.tables["atom_forces"] = {
        **{name: np.repeat(column, atoms) for name, column in points.items()},
        "atom": np.tile(np.arange(atoms), len(forces)),
        **columns("force_{}_aN", forces.reshape(-1, 3) / ATTONEWTON),
    }
    result.summary["atom_forces_aN"] = ((forces if points else forces[0]) / ATTONEWTON).tolist()
    sizes = np.maximum(np.abs(on_charge).max(axis=1), np.abs(forces).max(axis=(1, 2))) + 1e-300
    if (share := (np.abs(forces.sum(axis=1) - on_charge).max(axis=1) / sizes).max()) > 0.1:
        result.warn(
            f"the forces on the atoms miss that on the induced charge by {share:.0%} of the "
            "largest: the electrons keep momentum, or pass it to the grid or the walls. Lengthen "
            "the pulse, or lower grid.spacing"
        )
