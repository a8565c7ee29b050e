"""The time step of a task on the grid."""

import math
from typing import NamedTuple

from ...errors import InputError
from ...inputs.schema import AbsorberTable, PropagationTable
from ...kohn_sham.eigensolver import highest_kinetic_energy
from ...light.sources import Dipole
from ...real_time.absorber import Absorber
from ...real_time.cayley import Cayley, plasma_limit
from ...real_time.propagators import PROPAGATORS, Propagator
from ...real_time.steppers import Stepping
from ...run.folder import Physics, first_difference
from ...run.plan import Context, Notes
from ...units import ANGSTROM, EV, FS
from ..grid.box import round_down
from ..grid.model import Setup
from ..scan.light import deepest_potential
from .long_steps import WIDEST_SPECTRUM, Asked, accuracy_limits, longest_step, peak_density

MAX_STEPS = 10_000_000
_SAFETY = 0.93
_WORTH_IT = 1.2  # Cayley's step over Verlet's
_OVER_PLASMA_GUESS = 1.5  # The run checks again, with the true density.
_STEPS_PER_CYCLE = 100  # of short steps, by default; fewer than a tenth of these are refused


class _Choice(NamedTuple):
    method: str
    step: float  # in fs
    propagator: Propagator | Cayley
    remark: str


def _spread(setup: Setup) -> float:
    return highest_kinetic_energy(setup.model.box.spacing) - setup.lowest_level


def _period(asked: Asked) -> float:
    return 2 * math.pi / max(asked.frequency, 1e-9) / FS


def _usual_short_step(propagator: Propagator, setup: Setup, asked: Asked) -> float:
    spread = _spread(setup) + deepest_potential(asked.sources, setup.model.box)
    limit = _SAFETY * propagator.longest_step(spread) / FS
    return round_down(min(limit, _period(asked) / _STEPS_PER_CYCLE))


def _short_steps(
    method: str, step: float | None, setup: Setup, asked: Asked, notes: Notes
) -> _Choice:
    propagator = PROPAGATORS[method]
    limit = round_down(exact := propagator.longest_step(_spread(setup)) / FS, 3)
    default = _usual_short_step(propagator, setup, asked)
    if (step := step or default) > exact:
        raise InputError(
            f"propagation.time_step: {step:g} fs is past the stability limit of this grid, "
            f"{limit:g} fs; use {default:g}, or leave it out"
        )
    if deepest_potential(asked.sources, setup.model.box) * step * FS > 0.5:
        notes.warnings.append(
            f"the light is too strong for this propagation.time_step; use {default:g} fs"
        )
    return _Choice(method, step, propagator, f"the stability limit is {limit:g} fs")


def _long_steps(given: float | None, setup: Setup, asked: Asked, notes: Notes) -> _Choice:
    longest, reason = longest_step(asked, setup.model, _spread(setup))
    default, limit = round_down(longest / FS), plasma_limit(peak_density(setup.model)) / FS
    if (step := given or default) > _OVER_PLASMA_GUESS * limit:
        raise InputError(
            f"propagation.time_step: {step:g} fs is past the stability limit that the plasma "
            f"frequency sets, about {limit:.2g} fs; use {default:g}, or leave it out"
        )
    if step * FS * _spread(setup) > 2 * WIDEST_SPECTRUM:
        raise InputError(
            f"propagation.time_step: {step:g} fs is too long for so fine a grid.spacing; "
            f"use {default:g}, or leave it out"
        )
    missed = [
        what for what, most in accuracy_limits(asked, setup.model).items() if step * FS > 1.1 * most
    ]
    if missed:
        notes.warnings.append(
            f"a propagation.time_step of {step:g} fs is too long for {' and '.join(missed)}; "
            f"{default:g} fs keeps forces within 1%, lines within 10 meV and harmonics within 20%"
        )
    remark = f"it is set by {reason}" if step == default else f"the default is {default:g} fs"
    well = deepest_potential([s for s in asked.sources if isinstance(s, Dipole)], setup.model.box)
    depth = setup.highest_level - setup.lowest_level
    return _Choice("cayley", step, Cayley.foreseen(step * FS, _spread(setup), depth, well), remark)


def _choose(
    table: PropagationTable, setup: Setup, asked: Asked, saved: Physics, notes: Notes
) -> _Choice:
    """A resumed run keeps its method and its step, unless that cannot follow the light."""
    method, step, earlier = table.method, table.time_step, saved.get("propagation.method")
    if step:
        method = method or ("cayley" if earlier == "cayley" else "verlet")
    elif earlier:
        method = earlier if method in (None, "cayley") and earlier != "taylor" else method
        if (step := saved["propagation.time_step"]) > 10 * _period(asked) / _STEPS_PER_CYCLE:
            step, notes.origins["propagation.time_step"] = None, "the highest photon energy"
    if method not in (None, "cayley"):
        return _short_steps(str(method), step, setup, asked, notes)
    longest, reason = longest_step(asked, setup.model, _spread(setup))
    if step or longest > _WORTH_IT * FS * _usual_short_step(PROPAGATORS["verlet"], setup, asked):
        return _long_steps(step, setup, asked, notes)
    remark = f"Cayley's steps would be no longer, because of {reason}"
    notes.warnings += [f"propagation.method: the run takes Verlet's; {remark}"] * bool(table.method)
    return _short_steps("verlet", None, setup, asked, notes)._replace(remark=remark)


def choose_stepping(
    table: PropagationTable,
    layer: AbsorberTable | None,
    setup: Setup,
    context: Context,
    notes: Notes,
    asked: Asked,
) -> Stepping:
    # The saved step does not count if the resume is going to be refused for another reason.
    differs = first_difference(
        {key: context.saved.get(key) for key in notes.physics}, notes.physics
    )
    method, step, propagator, remark = _choose(
        table, setup, asked, {} if differs else context.saved, notes
    )
    if not table.time_step:
        notes.defaults.add("time_step")
        is_saved = not differs and step == context.saved.get("propagation.time_step")
        if (factor := notes.corrections.time_step) < 1 and not is_saved:
            shorter = round_down(factor * step)
            method, step, propagator, remark = (
                _long_steps(shorter, setup, asked, notes)
                if method == "cayley"
                else _short_steps(method, shorter, setup, asked, notes)
            )
    if step > 10 * _period(asked) / _STEPS_PER_CYCLE:
        raise InputError(
            f"propagation.time_step: {step:g} fs cannot follow light of {asked.frequency / EV:g} "
            "eV; leave it out"
        )
    notes.settle("propagation.time_step", step)
    notes.settle("propagation.method", method)
    notes.show("time step", f"{step:g} fs ({method}); {remark}")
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
