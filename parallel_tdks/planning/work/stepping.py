"""The time step of a task on the grid."""

import math
from dataclasses import dataclass, replace

from ...drivers.setup import Setup
from ...errors import InputError
from ...inputs.schema import PropagationTable
from ...kohn_sham.eigensolver import highest_kinetic_energy
from ...light.sources import Dipole
from ...real_time.absorber import Absorber
from ...real_time.cayley import plasma_limit
from ...real_time.propagators import PROPAGATORS
from ...real_time.steppers import Outlook, Propagator, Stepping
from ...rounding import round_down
from ...run.plan import Chosen, Planned, settled
from ...run.remarks import Remarks
from ...units import ANGSTROM, EV, FS
from ..groundwork import Groundwork
from ..scan.light import deepest_potential
from .long_steps import WIDEST_SPECTRUM, Asked, accuracy_limits, longest_step, peak_density

MAX_STEPS = 10_000_000
_SAFETY = 0.93
_WORTH_IT = 1.2  # Cayley's step over Verlet's
_OVER_PLASMA_GUESS = 1.5  # The run checks again, with the true density.
_STEPS_PER_CYCLE = 100  # of short steps, by default; fewer than a tenth of these are refused


@dataclass(frozen=True)
class _Choice(Planned):
    method: str
    step: float  # in fs
    reason: str


def _spread(setup: Setup) -> float:
    return highest_kinetic_energy(setup.model.box.spacing) - setup.lowest_level


def _period(asked: Asked) -> float:
    return 2 * math.pi / max(asked.frequency, 1e-9) / FS


def _usual_short_step(propagator: Propagator, setup: Setup, asked: Asked) -> float:
    spread = _spread(setup) + deepest_potential(asked.sources, setup.model.box)
    limit = _SAFETY * propagator.longest_step(spread) / FS
    return round_down(min(limit, _period(asked) / _STEPS_PER_CYCLE))


def _short_steps(method: str, step: float | None, setup: Setup, asked: Asked) -> _Choice:
    propagator, remarks = PROPAGATORS[method], Remarks()
    limit = round_down(exact := propagator.longest_step(_spread(setup)) / FS, 3)
    default = _usual_short_step(propagator, setup, asked)
    if (step := step or default) > exact:
        raise InputError(
            f"propagation.time_step: {step:g} fs is past the stability limit of this grid, "
            f"{limit:g} fs; use {default:g}, or leave it out"
        )
    if deepest_potential(asked.sources, setup.model.box) * step * FS > 0.5:
        remarks = Remarks.warning(
            f"the light is too strong for this propagation.time_step; use {default:g} fs"
        )
    return _Choice(method, step, f"the stability limit is {limit:g} fs", remarks=remarks)


def _long_steps(method: str, given: float | None, setup: Setup, asked: Asked) -> _Choice:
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
    remarks = Remarks()
    if missed:
        remarks = Remarks.warning(
            f"a propagation.time_step of {step:g} fs is too long for {' and '.join(missed)}; "
            f"{default:g} fs keeps forces within 1%, lines within 10 meV and harmonics within 20%"
        )
    reason = f"it is set by {reason}" if step == default else f"the default is {default:g} fs"
    return _Choice(method, step, reason, remarks=remarks)


def _steps_of(method: str, step: float | None, setup: Setup, asked: Asked) -> _Choice:
    choose = _long_steps if PROPAGATORS[method].has_long_steps else _short_steps
    return choose(method, step, setup, asked)


def _choose(table: PropagationTable, setup: Setup, asked: Asked) -> _Choice:
    """Take Cayley's steps, unless only Verlet's are accurate enough at a length that pays."""
    method, step, verlet = table.method, table.time_step, PROPAGATORS["verlet"]
    if method and (step or method != "cayley"):
        return _steps_of(method, step, setup, asked)
    longest, reason = longest_step(asked, setup.model, _spread(setup))
    if step:
        needs_verlet = 1.1 * longest < step * FS <= verlet.longest_step(_spread(setup))
        return _steps_of("verlet" if needs_verlet else "cayley", step, setup, asked)
    if longest > _WORTH_IT * FS * _usual_short_step(verlet, setup, asked):
        return _steps_of("cayley", None, setup, asked)
    reason = f"Cayley's steps would be no longer, because of {reason}"
    choice = replace(_steps_of("verlet", None, setup, asked), reason=reason)
    if method:
        return choice.after(
            Remarks.warning(f"propagation.method: the run takes Verlet's; {reason}")
        )
    return choice


def choose_stepping(
    table: PropagationTable, groundwork: Groundwork, asked: Asked
) -> Chosen[Stepping]:
    setup, choice = groundwork.setup, _choose(table, groundwork.setup, asked)
    if not table.time_step:
        if (factor := groundwork.context.corrections.time_step) < 1:
            choice = _steps_of(choice.method, round_down(factor * choice.step), setup, asked)
        choice = choice.after(Remarks.default("time_step"))
    if choice.step > 10 * _period(asked) / _STEPS_PER_CYCLE:
        raise InputError(
            f"propagation.time_step: {choice.step:g} fs cannot follow light of "
            f"{asked.frequency / EV:g} eV; leave it out"
        )
    dipoles = [source for source in asked.sources if isinstance(source, Dipole)]
    outlook = Outlook(
        time_step=choice.step * FS,
        spread=_spread(setup),
        depth=setup.highest_level - setup.lowest_level,
        well=deepest_potential(dipoles, setup.model.box),
    )
    remarks = Remarks.row("time step", f"{choice.step:g} fs ({choice.method}); {choice.reason}")
    absorber, identity = None, {}
    if layer := groundwork.absorber:
        absorber = Absorber(layer.width * ANGSTROM, layer.strength * EV)
        identity = {f"absorber.{key}": value for key, value in layer}
        text = f"{layer.width:g} Å wide, {layer.strength:g} eV at the wall"
        remarks += Remarks.row("absorber", text)
    stepping = Stepping(outlook.time_step, PROPAGATORS[choice.method].suited_to(outlook), absorber)
    values = settled({"propagation.time_step": choice.step, "propagation.method": choice.method})
    return Chosen(stepping, identity=identity, remarks=remarks).after(choice, values)


def count_steps(duration: float, stepping: Stepping, key: str) -> int:
    steps = math.ceil(duration / stepping.time_step - 1e-6)
    if not 4 <= steps <= MAX_STEPS:
        raise InputError(
            f"{key}: {duration / FS:g} fs makes {steps} time steps; choose it to make 4 to "
            f"{MAX_STEPS:,}"
        )
    return steps
