"""The time step, the layout and the memory of a task on the grid."""

import math
from collections.abc import Sequence

from ...errors import InputError
from ...functionals.names import form_of
from ...kernels.library import LANES, best_variant
from ...kohn_sham.absorber import Absorber
from ...kohn_sham.cost import Workload, fastest_layout, possible_layouts
from ...kohn_sham.eigensolver import highest_kinetic_energy
from ...kohn_sham.ground_state import subspace_size
from ...kohn_sham.observables import row_length
from ...kohn_sham.polynomials import STABILITY_LIMIT, SWEEPS
from ...kohn_sham.propagation import Stepping
from ...kohn_sham.spin import electrons_by_spin
from ...light.sources import Source
from ...parallel.layout import Layout
from ...run.folder import first_difference
from ...run.plan import Context, Notes
from ...units import ANGSTROM, EV, FS
from ..stages.evolution import VOTES, Job
from .box import round_down
from .light import deepest_potential
from .model import Setup
from .schema import AbsorberTable, ParallelTable, PropagationTable

MAX_STEPS = 10_000_000
_SWEEPS_OF_A_FILTER = 25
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
    box = setup.model.box
    spread = highest_kinetic_energy(box.spacing) - setup.lowest_level
    limit = STABILITY_LIMIT / spread / FS
    light = deepest_potential(sources, box)
    period = 2 * math.pi / max(frequency, 1e-9) / FS
    default = round_down(
        min(_SAFETY * STABILITY_LIMIT / (spread + light) / FS, period / _STEPS_PER_CYCLE)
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
    return Stepping(step * FS, table.method, absorber)


def count_steps(duration: float, stepping: Stepping, key: str) -> int:
    steps = math.ceil(duration / stepping.time_step - 1e-6)
    if not 4 <= steps <= MAX_STEPS:
        raise InputError(
            f"{key}: {duration / FS:g} fs makes {steps} time steps; choose it to make 4 to "
            f"{MAX_STEPS:,}"
        )
    return steps


def _allowed_layouts(work: Workload, given: ParallelTable, ranks: int, jobs: int) -> list[Layout]:
    limits = {
        "slabs": (
            work.max_slabs,
            f"the {work.box.shape[0]} planes along x make slabs of at least 4",
        ),
        "orbital_groups": (max(work.channels), "each group needs an occupied orbital"),
    }
    for key, (most, reason) in limits.items():
        if (getattr(given, key) or 1) > most:
            raise InputError(f"parallel.{key}: {reason}; use at most {most}, or leave it out")
    fixed = {key: value for key, value in given if value}
    layouts = [
        layout
        for layout in possible_layouts(work, ranks)
        if all(getattr(layout, key) == value for key, value in fixed.items())
        and (layout.ensembles <= max(jobs, 1) or "ensembles" in fixed)
    ]
    if not layouts:
        wanted = ", ".join(f"{key} = {value}" for key, value in fixed.items())
        raise InputError(
            f"parallel: {wanted} cannot use {ranks} rank{'s' * (ranks > 1)}: slabs × "
            "orbital_groups × "
            f"ensembles must equal the ranks. Start {math.prod(fixed.values())} (for check, add "
            "--ranks), or leave [parallel] out"
        )
    return layouts


def workload(setup: Setup, stepping: Stepping | None, jobs: Sequence[Job]) -> Workload:
    model = setup.model
    profiles = max((job.profile_count for job in jobs if job.measures_force), default=0)
    sites = model.system.sites()
    moment = model.electrons % 2 if model.moment == "auto" else model.moment
    channels = [n * model.spins / 2 for n in electrons_by_spin(model.electrons, moment) if n]
    return Workload(
        model.box,
        channels=tuple(map(math.ceil, channels)),
        subspace=sum(map(subspace_size, channels)),
        projectors=sum(len(site.strengths) for site in sites),
        projector_radius=max((site.radius for site in sites), default=0.0),
        sweeps=SWEEPS[stepping.method] if stepping else _SWEEPS_OF_A_FILTER,
        mixes_orbitals=not stepping,
        measured=row_length(profiles) + VOTES,
        snapshots=max((len(job.snapshots) for job in jobs), default=0),
        lanes=LANES[best_variant()],
        absorbs=bool(stepping and stepping.absorber),
        uses_gradient=form_of(model.functional).uses_gradient,
        spins=model.spins,
    )


def choose_layout(
    work: Workload, given: ParallelTable, jobs: int, context: Context, notes: Notes
) -> Layout:
    layouts = _allowed_layouts(work, given, context.ranks, jobs)
    layout = fastest_layout(work, layouts, jobs, context.memory_per_rank)
    memory = work.memory(layout)
    context.require_memory(memory, "use more nodes, a smaller grid.box or a larger grid.spacing")
    if idle := max(layout.ensembles - max(jobs, 1), 0):
        notes.warnings.append(f"parallel.ensembles: {idle} of {layout.ensembles} will have no work")
    notes.resolved["parallel"] = {key: getattr(layout, key) for key in ParallelTable.model_fields}
    notes.show("ranks", f"{context.ranks}: {layout}")
    notes.show("kernel", f"C, {best_variant()}")
    notes.show("memory", f"about {memory / 1e9:.2f} GB per rank")
    if not work.mixes_orbitals and layout.ranks_per_ensemble > 1:
        sent = work.busiest_traffic(layout)
        size, count = sent.bytes.total(), sent.messages.total()
        notes.show(
            "exchange", f"{size:,} bytes in {count:,} messages per step from the busiest rank"
        )
    return layout
