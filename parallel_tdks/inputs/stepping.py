"""The time step of a task on the grid."""

import math
from collections.abc import Sequence

from ..errors import InputError
from ..kohn_sham.absorber import Absorber
from ..kohn_sham.eigensolver import highest_kinetic_energy
from ..kohn_sham.propagation import Stepping
from ..kohn_sham.propagators import PROPAGATORS
from ..light.sources import Source
from ..run.folder import first_difference
from ..run.plan import Context, Notes
from ..units import ANGSTROM, EV, FS
from .box import round_down
from .light import deepest_potential
from .model import Setup
from .schema import AbsorberTable, PropagationTable

MAX_STEPS = 10_000_000
_SAFETY = 0.93
_STEPS_PER_CYCLE = 100  # by default; fewer than a tenth of these are refused


def choose_stepping(
    table: PropagationTable,
    layer: AbsorberTable | None,
    setup: Setup,
    context: Context,
    notes: Notes,
    sources: Sequence[Source] = (),
    frequency: float = 0.0,
) -> Stepping:
    """`sources` are the strongest of the run, and `frequency` is its highest."""
    box, propagator = setup.model.box, PROPAGATORS[table.method]
    spread = highest_kinetic_energy(box.spacing) - setup.lowest_level
    limit = propagator.longest_step(spread) / FS
    light = deepest_potential(sources, box)
    period = 2 * math.pi / max(frequency, 1e-9) / FS
    default = round_down(
        min(_SAFETY * propagator.longest_step(spread + light) / FS, period / _STEPS_PER_CYCLE)
    )
    # A resumed run keeps its step, unless the resume is going to be refused for another reason.
    same = not first_difference(
        {key: context.saved.get(key) for key in notes.physics}, notes.physics
    )
    step = table.time_step or (same and context.saved.get("propagation.time_step")) or default
    if not table.time_step and step > 10 * period / _STEPS_PER_CYCLE:
        step, notes.origins["propagation.time_step"] = default, "the highest photon energy"
    if step > limit:
        raise InputError(
            f"propagation.time_step: {step:g} fs is past the stability limit of this grid, "
            f"{round_down(limit, 3):g} fs; use {default:g}, or leave it out"
        )
    if step > 10 * period / _STEPS_PER_CYCLE:
        raise InputError(
            f"propagation.time_step: {step:g} fs cannot follow light of {frequency / EV:g} eV; "
            f"use {default:g}"
        )
    if light * step * FS > 0.5:
        notes.warnings.append(
            f"the light is too strong for this propagation.time_step; use {default:g} fs"
        )
    notes.settle("propagation.time_step", step)
    notes.settle("propagation.method", table.method)
    notes.show(
        "time step",
        f"{step:g} fs ({table.method}); the stability limit is {round_down(limit, 3):g} fs",
    )
    absorber = None
    if layer:
        absorber = Absorber(layer.width * ANGSTROM, layer.strength * EV)
        notes.physics |= {f"absorber.{key}": value for key, value in layer}
        notes.show("absorber", f"{layer.width:g} Å wide, {layer.strength:g} eV at the wall")
    return Stepping(step * FS, propagator, absorber)


def count_steps(duration: float, stepping: Stepping, key: str) -> int:
    steps = math.ceil(duration / stepping.time_step - 1e-6)
    if not 4 <= steps <= MAX_STEPS:
        raise InputError(
            f"{key}: {duration / FS:g} fs makes {steps} time steps; choose it to make 4 to "
            f"{MAX_STEPS:,}"
        )
    return steps
