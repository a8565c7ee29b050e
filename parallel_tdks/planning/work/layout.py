"""The layout and the memory of a task on the grid, and the size of job that suits it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...cost.layouts import efficiency, fastest_layout, possible_layouts
from ...cost.memory import memory_of_a_rank
from ...cost.transfers import of_busiest_rank
from ...cost.workload import Workload
from ...drivers.evolution import VOTES
from ...drivers.jobs import Job
from ...drivers.setup import Setup
from ...errors import InputError
from ...functionals.names import form_of
from ...inputs.schema import ParallelTable
from ...kernels.library import LANES, best_variant
from ...kohn_sham.eigensolver import spare_states
from ...kohn_sham.observables import row_length
from ...kohn_sham.spin import electrons_by_spin
from ...parallel.layout import Layout
from ...real_time.steppers import Stepping
from ...run.plan import Context, Planned
from ...run.remarks import Remarks
from ...text import counted

_SWEEPS_OF_A_FILTER = 25
_EFFICIENT, _MOST_SUGGESTED = 0.7, 2**16
_USUAL_MEMORY = 2e9  # of a core in a cluster
_USUAL_NODE = 64  # ranks, where a check is not told


@dataclass(frozen=True, kw_only=True)
class Memory:
    """These are bytes that a task needs besides those of its solvers."""

    on_each: float = 0.0
    on_root: float = 0.0
    hint: str  # if they do not fit


@dataclass(frozen=True)
class LaidOut(Planned):
    load: Workload
    layout: Layout

    @property
    def checkpoint_bytes(self) -> float:
        load = self.load
        points = load.driven * load.folded_points / 2 if load.mixes_orbitals else load.box.points
        return 16.0 * load.orbitals * points * self.layout.ensembles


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
            f"parallel: {wanted} cannot use {counted(ranks, 'rank')}: slabs × "
            f"orbital_groups × ensembles must equal the ranks. Start {math.prod(fixed.values())} "
            "(for check, add --ranks), or leave [parallel] out"
        )
    return layouts


def workload(setup: Setup, stepping: Stepping | None = None, jobs: Sequence[Job] = ()) -> Workload:
    model = setup.model
    sites, blocks = model.system.sites(), 2 ** model.mirrors.bit_count()
    profiles = max((job.profile_count for job in jobs if job.measures_force), default=0)
    radius = max((site.radius for site in sites), default=0.0)
    volumes = (len(site.strengths) * 4 / 3 * np.pi * site.radius**3 for site in sites)
    moment = model.electrons % 2 if model.moment == "auto" else model.moment
    channels = [n * model.spins / 2 for n in electrons_by_spin(model.electrons, moment) if n]
    return Workload(
        model.box,
        channels=tuple(map(math.ceil, channels)),
        subspace=sum(math.ceil(n) + blocks * spare_states(n, blocks) for n in channels),
        projectors=sum(len(site.strengths) for site in sites),
        projector_radius=radius,
        projector_points=sum(volumes) / model.box.spacing**3,
        length=np.ptp([site.position[0] for site in sites]) + radius if sites else math.inf,
        sweeps=stepping.propagator.sweeps if stepping else _SWEEPS_OF_A_FILTER,
        mixes_orbitals=not stepping,
        measured=row_length(profiles) + VOTES,
        snapshots=max((len(job.snapshots) for job in jobs), default=0),
        lanes=LANES[best_variant()],
        is_single=bool(stepping and stepping.propagator.has_long_steps),
        folds=min((job.mirrors for job in jobs), key=int.bit_count, default=0),
        absorbs=bool(stepping and stepping.absorber),
        uses_gradient=form_of(model.functional).uses_gradient,
        spins=model.spins,
        mirrors=model.mirrors,
    )


def _suggestion(work: Workload, jobs: int, more: float, context: Context) -> str:
    """Return the most ranks that fit and are efficient, or else the fewest that fit."""
    found, ranks, node = "", 1, context.ranks_per_node
    while ranks <= _MOST_SUGGESTED:
        memory = context.memory_per_rank * max(node / ranks, 1) - more * context.ranks / ranks
        layouts = [
            candidate
            for candidate in possible_layouts(work, ranks)
            if candidate.ensembles <= max(jobs, 1)
        ]
        layout = fastest_layout(work, layouts, jobs, memory)
        if memory_of_a_rank(work, layout) <= memory:
            if (share := efficiency(work, layout, jobs)) < _EFFICIENT and found:
                break
            where = f" on {ranks // node} nodes" if 0 < node < ranks else ""
            found = f"{counted(ranks, 'rank')}{where}, {share:.0%} efficient as predicted"
        ranks = node if ranks < node < 2 * ranks else 2 * ranks
    return found


def _warn_of_idle_ranks(work: Workload, layout: Layout, jobs: int) -> Remarks:
    remarks = Remarks()
    if idle := max(layout.ensembles - max(jobs, 1), 0):
        text = f"parallel.ensembles: {idle} of {layout.ensembles} will have no work"
        remarks += Remarks.warning(text)
    if (empty := layout.orbital_groups - (groups := max(work.channels))) > 0:
        counts = f"{groups} groups × {work.max_slabs} slabs"
        if jobs > 1:
            counts += f" × {jobs} ensembles"
        remarks += Remarks.warning(
            f"{empty * layout.slabs * layout.ensembles} of the {layout.ranks} ranks hold no "
            f"orbital; at most {groups * work.max_slabs * max(jobs, 1)} can ({counts})"
        )
    return remarks


def _describe(work: Workload, layout: Layout, memory: float) -> Remarks:
    total = f", {memory * layout.ranks / 1e9:.3g} GB in all" if layout.ranks > 1 else ""
    counts = {key: getattr(layout, key) for key in ParallelTable.model_fields}
    remarks = Remarks.value("parallel", counts) + Remarks.row("ranks", f"{layout.ranks}: {layout}")
    remarks += Remarks.row("kernel", f"C, {best_variant()}")
    remarks += Remarks.row("memory", f"about {memory / 1e9:.2f} GB per rank{total}")
    if work.mixes_orbitals or layout.ranks_per_ensemble == 1:
        return remarks
    sent = of_busiest_rank(work, layout).traffic()
    text = f"{sent.bytes.total():,} bytes in {sent.messages.total():,} messages per step"
    text += " from the busiest rank"
    return remarks + Remarks.row("exchange", f"about {text}" if work.folds else text)


def choose_layout(
    work: Workload, given: ParallelTable, jobs: int, of_task: Sequence[Memory], context: Context
) -> LaidOut:
    sharing, more = context.ranks_per_node or min(context.ranks, _USUAL_NODE), 0.0
    for part in of_task:
        more += part.on_each + part.on_root / sharing
        context.require_memory(more, part.hint)
    work = replace(work, ranks_per_node=sharing)
    layouts = _allowed_layouts(work, given, context.ranks, jobs)
    layout = fastest_layout(work, layouts, jobs, context.memory_per_rank - more)
    memory = memory_of_a_rank(work, layout) + more
    is_asked = context.estimates_time or memory > context.memory_per_rank
    suggested = _suggestion(work, jobs, more, context) if is_asked else ""
    nodes = f"more nodes ({suggested})" if suggested else "more nodes"
    context.require_memory(
        memory, f"use {nodes}, fewer ranks on each, a smaller grid.box or a larger grid.spacing"
    )
    remarks = _warn_of_idle_ranks(work, layout, jobs) + _describe(work, layout, memory)
    if not context.ranks_per_node and context.ranks > 1 and memory > _USUAL_MEMORY:
        remarks += Remarks.warning(
            f"each rank needs {memory / 1e9:.3g} GB, which few nodes have for every core; check "
            "with --ranks-per-node and --node-memory"
        )
    if context.estimates_time:
        if layout.ranks > 1:
            remarks += Remarks.row("efficiency", f"{efficiency(work, layout, jobs):.0%}, predicted")
        size = suggested or "none of up to 65,536 ranks has the memory"
        remarks += Remarks.row("suggested size", size)
    return LaidOut(work, layout, remarks=remarks)
