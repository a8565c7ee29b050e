"""The task `exciton-array`: populations, charges and fields of coupled clusters under a pulse."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ComputationError, InputError
from ...run.plan import Context, Outcome, Plan
from ...run.remarks import Remarks
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM, FS
from .array import Dynamics, Problem
from .fields import SMOOTHING_PERIODS
from .integration import Watcher
from .light import array_pulse, array_sources
from .maps import plan_maps
from .mean_field import MeanField
from .product_space import MATRICES_HELD, eigenstates, solve_product_space
from .report import Probe, report_dynamics, report_eigenstates, report_fields
from .schema import ArraySettings, MapSettings
from .setup import make_clusters

MAX_SAMPLES = 1_000_000
_SAMPLES_PER_PERIOD = 12  # of the fastest transition, or of the light


def schema_for(data: dict[str, Any]) -> type[ArraySettings | MapSettings]:
    return MapSettings if data.keys() & {"scan", "tip", "substrate"} else ArraySettings


def plan(settings: ArraySettings | MapSettings, context: Context) -> Plan:
    if isinstance(settings, MapSettings):
        return plan_maps(settings, context)
    arranged, timing = make_clusters(settings, context), array_pulse(settings)
    clusters, pulse, method = arranged.value, timing.value, settings.array.method
    light, remarks = array_sources(settings, clusters), Remarks()
    duration = settings.propagation.duration or pulse.end / FS
    fastest = max(pulse.frequency, *(cluster.energies[-1] for cluster in clusters))
    shown = max(math.ceil(duration * FS * fastest * _SAMPLES_PER_PERIOD / (2 * np.pi)), 50)
    step = duration * FS / shown
    # The average over the light's period needs the charges a little beyond the end.
    samples = shown + 1 + math.ceil(5 * SMOOTHING_PERIODS * 2 * np.pi / pulse.frequency / step)
    if samples > MAX_SAMPLES:
        raise InputError(
            f"propagation.duration: with this pulse.energy it needs over {MAX_SAMPLES:,} "
            "samples; shorten it"
        )
    field = settings.field
    if field.cluster > len(clusters):
        raise InputError(f"field.cluster: there are {len(clusters)} clusters; choose one of them")
    if field.radius > 20 * field.width:
        raise InputError("field.width: must be at least a twentieth of field.radius; raise it")
    maps = (
        [0.0, min((pulse.end - pulse.duration / 2) / FS, duration), duration]
        if field.maps is None
        else field.maps
    )
    if max(maps, default=0) > duration:
        raise InputError(f"field.maps: the run ends at {duration:g} fs; give times up to that")

    states, sites = sum(c.states for c in clusters), sum(len(c.monomer.sites_A) for c in clusters)
    memory = samples * (32.0 * states + 48.0 * sites)
    if method == "full":
        size = math.prod(cluster.states for cluster in clusters)
        needed = 8.0 * MATRICES_HELD * min(size, 1e30) ** 2 + 64.0 * samples * min(size, 1e30)
        if needed > context.memory_per_rank or len(clusters) > 16:
            raise InputError(
                f"array.method: the product space has 10^{math.log10(size):.1f} states, too "
                'many for memory; use "mean-field", or fewer array.states'
            )
        memory += needed
        if context.ranks > 1:
            remarks += Remarks.warning('array.method = "full" runs on one rank; the others wait')
    else:
        memory += 8.0 * sites**2 / context.ranks
    context.require_memory(
        memory, "use more ranks, fewer clusters or a shorter propagation.duration"
    )

    remarks += Remarks.value("propagation.duration", duration)
    remarks += Remarks.value("field.maps", maps)
    remarks += Remarks.row(
        "array", f"{len(clusters)} clusters, {states} states and {sites} charges in all"
    )
    remarks += Remarks.row("method", f"{method}, coupled by {settings.array.coupling}")
    remarks += Remarks.row("samples", f"{shown + 1}, every {step / FS:.3g} fs")
    remarks += Remarks.row("ranks", f"{context.ranks}, about {(memory + 2e8) / 1e9:.2f} GB each")
    problem = Problem(
        clusters=clusters,
        coupling=settings.array.coupling,
        waves=light.value[0],
        dipoles=light.value[1],
        pulse=pulse,
        times=step * np.arange(samples),
        last=shown,
    )
    probed = clusters[field.cluster - 1]
    centre = probed.centre if field.centre is None else probed.place(np.array(field.centre))
    probe = Probe(centre, field.radius * ANGSTROM, field.width * ANGSTROM, [t * FS for t in maps])
    limits = settings.array.tolerance, settings.array.max_iterations
    run = _ArrayRun(problem, probe, method, *limits)
    work = Plan(run.execute, identity={"array.method": method}, remarks=remarks)
    return work.after(Remarks(values=settings.as_written()), arranged, timing, light)


@dataclass(frozen=True)
class _ArrayRun:
    problem: Problem
    probe: Probe
    method: str
    tolerance: float
    max_iterations: int

    def execute(self, session: Session) -> Outcome:
        result, failure = Result(), None
        if self.method == "full":
            session.ranks.on_root(lambda: self._solve_full(session.alone(), result))
            return result, None
        with stopwatch("dynamics"), self._watching(session) as watch:
            model = MeanField(self.problem, session.ranks)
            if self.method == "mean-field":
                dynamics = model.integrate(watch)
            else:
                dynamics, changes = model.iterate(self.tolerance, self.max_iterations, watch)
                result.summary["iterations"] = len(changes)
                result.tables["convergence"] = {
                    "iteration": np.arange(len(changes)) + 1,
                    "change_of_charges": np.array(changes),
                }
                if not changes[-1] < self.tolerance:
                    failure = ComputationError(
                        f"the iteration did not converge: after {len(changes)} rounds the "
                        f"charges change by {changes[-1]:.1e} e; raise array.max_iterations, "
                        "or use the mean-field method"
                    )
        if session.ranks.is_root and not failure:
            self._report(dynamics, result)
        return result, failure

    @contextmanager
    def _watching(self, session: Session) -> Iterator[Watcher]:
        with session.log().progress("dynamics", 0, len(self.problem.times)) as show:

            def watch(time: float) -> None:
                session.check_stop()
                show(int(time / self.problem.times[1]))

            yield watch

    def _solve_full(self, session: Session, result: Result) -> None:
        with stopwatch("eigenstates"):
            states = eigenstates(self.problem)
        with stopwatch("dynamics"), self._watching(session) as watch:
            dynamics = solve_product_space(self.problem, states, watch)
        report_eigenstates(self.problem, states, result)
        self._report(dynamics, result)

    def _report(self, dynamics: Dynamics, result: Result) -> None:
        with stopwatch("fields"):
            report_dynamics(self.problem, dynamics, result)
            report_fields(self.problem, dynamics, self.probe, result)
