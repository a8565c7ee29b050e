"""The set-up that all tasks on the grid share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from ..aliases import Array
from ..cost.workload import Workload
from ..drivers.grid_run import Analysis, Farming, GridRun, Report
from ..drivers.ground import physics_of_file, plan_ground_state
from ..drivers.map_solver import MapSolver
from ..drivers.propagations import Propagations
from ..drivers.solves import Solves
from ..errors import InputError
from ..inputs.light_schema import GridSource
from ..inputs.schema import AbsorberTable, MetalSettings, SystemSettings, TimedSettings
from ..light.profiles import Beam
from ..parallel.layout import Layout
from ..real_time.steppers import Stepping
from ..run.corrections import Corrections, Doubt
from ..run.plan import Context, Notes, Plan
from ..units import ANGSTROM
from .grid.model import set_up
from .grid.needs import Needs
from .grid.strong_light import StrongLight
from .junction.bias import with_bias
from .junction.bodies import make_outline
from .scan.field_files import load_field
from .scan.light import Lighting, source_positions
from .work.layout import choose_layout, workload
from .work.long_steps import Asked
from .work.stepping import choose_stepping
from .work.wall_time import Rival, WallTime, least_mirrors, like_its_solves, likely_iterations

RESPONSE_KEYS = ("spectrum.tolerance", "spectrum.damping", "spectrum.max_iterations")
_SURELY_ABOVE = 1.3  # times the free atoms' binding energy; the run checks what lies below
_SOLVES_A_ROUND = 4
_USUAL_NODE = 64  # ranks, where a check is not told


def refuse_beyond_response(energies: Sequence[float | None], absorber: object = None) -> None:
    if any(energy and energy > 1000 for energy in energies):
        raise InputError("spectrum.energies: linear response takes up to 1000 eV")
    if absorber:
        raise InputError(
            'spectrum.method: "response" has no absorber; use "kick", or remove [absorber]'
        )


class GridPlanner:
    """Settles the system at once, and the layout when the task has made its jobs."""

    def __init__(
        self,
        settings: SystemSettings,
        context: Context,
        idle: Sequence[str] = (),
        moves_atoms: bool = False,
        beams: Sequence[Beam] = (),
    ) -> None:
        """`idle` keys belong to the task's schema, but other keys leave them without effect."""
        self._timed, self._more = settings if isinstance(settings, TimedSettings) else None, 0.0
        self._parallel, self.context, self._began = settings.parallel, context, perf_counter()
        self.notes = notes = Notes(resolved=settings.model_dump())
        if ignored := settings.unused(idle):
            settings.refuse_dropping(ignored)
            notes.warnings.append(f"this task does not use {', '.join(ignored)}")
        for key in idle:
            table, _, name = key.partition(".")
            (notes.resolved.get(table) or {} if name else notes.resolved).pop(name or table, None)
        ground = settings.ground_state
        if "ground_state.file" in idle:
            ground = ground.model_copy(update={"file": None})
        earlier = context.saved or physics_of_file(ground, context)
        notes.corrections = context.corrections
        if notes.corrections == Corrections():
            notes.corrections = Corrections.of(earlier)
        self.absorber = self._absorber()
        self._layer = self.absorber.width if self.absorber else 0.0
        needs = Needs(
            layer=self._layer,
            moves_atoms=moves_atoms,
            earlier=earlier,
            beams=beams,
            is_optical=settings.is_optical,
            reports_forces=settings.reports_forces,
            highest_photon=settings.highest_photon,
            excited_states=settings.excited_states,
            excited_forces=settings.excited_forces,
        )
        tip = settings.tip if isinstance(settings, MetalSettings) else None
        self.outline = make_outline(tip, context, notes) if tip else None
        setup = set_up(settings.system, settings.grid, needs, context, notes)
        self.setup, self.biased_places = with_bias(setup, settings, self.outline, context, notes)
        is_rough = settings.is_linear and "grid.projectors" in notes.physics
        self.ground = plan_ground_state(ground, is_rough, earlier, context, notes)
        if ground.file:  # It fixes the grid and the spin.
            notes.defaults -= {"spin", "whole_box", "absorber", "vacuum", "spacing"}

    def _absorber(self) -> AbsorberTable | None:
        """The program adds one only to a box of its own choice."""
        timed, notes = self._timed, self.notes
        if not timed or timed.is_linear:
            return None
        if timed.absorber is not None or timed.grid.box or timed.grid.vacuum:
            return timed.absorber or None
        if not notes.corrections.absorber:
            notes.defaults.add("absorber")
            return None
        notes.resolved["absorber"] = (usual := AbsorberTable()).model_dump()
        return usual

    def foresee_ionisation(self, photon: float, is_strong: bool = False) -> None:
        """Ask for an absorber if light in real time is sure to free electrons."""
        is_above = photon > _SURELY_ABOVE * self.setup.binding
        if "absorber" in self.notes.defaults and (is_strong or is_above):
            finding = "the walls would reflect the electrons that the light frees"
            self.notes.doubts.append(Doubt("absorber", finding, "add [absorber]"))

    def lighting(
        self, sources: Sequence[GridSource], phase: float, shifts: Array | None = None
    ) -> Lighting:
        """`shifts` [place, axis] are where a scan takes the sources."""
        model, moved = self.setup.model, np.zeros((1, 3)) if shifts is None else shifts
        load = partial(
            load_field, shifts=moved, model=model, context=self.context, notes=self.notes
        )
        apex = self.outline.lowest / ANGSTROM if self.outline else None
        return Lighting(sources, phase, model.box.spacing, self.notes, load, apex)

    def stepping(self, asked: Asked) -> Stepping:
        assert self._timed
        tables = self._timed.propagation, self.absorber
        return choose_stepping(*tables, self.setup, self.context, self.notes, asked)

    def strong_light(self, beams: Sequence[Beam]) -> StrongLight:
        """It doubts a grid that cannot hold what these beams do."""
        setup, layer = self.setup, self._layer * ANGSTROM
        light = StrongLight.of(beams, centre := setup.model.system.centre, -setup.binding)
        positions = setup.positions * ANGSTROM if len(setup.numbers) else centre[None]
        self.notes.doubts += light.doubts_of_grid(setup.model.box, positions, layer)
        photon = max((beam.pulse.frequency for beam in beams), default=0.0)
        self.foresee_ionisation(photon, is_strong=bool(light.fields))
        return light

    def needs_memory(self, on_each: float, on_root: float, hint: str) -> None:
        """Bytes that the task needs besides those of its solvers."""
        self._more += on_each + on_root / self._sharing
        self.context.require_memory(self._more, hint)

    @property
    def _sharing(self) -> int:
        return self.context.ranks_per_node or min(self.context.ranks, _USUAL_NODE)

    def _lay_out(self, load: Workload, jobs: int, **traits: bool) -> tuple[Workload, Layout]:
        load = replace(load, ranks_per_node=self._sharing, **traits)  # type: ignore[arg-type]
        return load, choose_layout(load, self._parallel, jobs, self._more, self.context, self.notes)

    def layout(
        self, jobs: int = 0, geometries: float = 0, solves: float = 0, solves_at_rest: bool = False
    ) -> Layout:
        """Choose the layout for work whose time goes into so many ground states, and static
        solves for each."""
        load = replace(
            workload(self.setup), mirrors=solves_at_rest * self.setup.model.mirrors.bit_count()
        )
        traits = {"moves_atoms": True, "responds": solves > 0, "solves_at_rest": solves_at_rest}
        load, layout = self._lay_out(load, jobs, **traits)
        if self.context.estimates_time:
            clock = WallTime(self.setup, load, layout, jobs)
            seconds = geometries * clock.geometry(solves)
            clock.show(self.notes, seconds, None, perf_counter() - self._began)
        return layout

    def finish(
        self,
        work: Propagations | Solves | None = None,
        report: Report | None = None,
        analysis: Analysis | None = None,
        rival: Rival | None = None,
        casida: tuple[int, int, int] | None = None,
    ) -> Plan:
        """`casida` counts an analysis's empty states, excited states and displacements."""
        (part, parts), notes, jobs = self.context.share, self.notes, work.jobs if work else []
        wanted = range(len(jobs))[share := slice(part - 1, None, parts)]
        in_time = work if isinstance(work, Propagations) else None
        if in_time:
            in_time.find_mirrors(self.setup.model, notes)
            steps = max(job.steps for job in in_time.jobs)
            notes.show("work", f"{len(jobs)} propagation{'s' * (len(jobs) > 1)} of {steps} steps")
        elif work:
            notes.show("work", f"{len(jobs)} solve{'s' * (len(jobs) > 1)} of linear response")
        if parts > 1:
            notes.show("part", f"{part} of {parts}, with {len(wanted)} of them")
        load = workload(
            self.setup, in_time.stepping if in_time else None, in_time.jobs if in_time else []
        )
        if in_time:
            kept = 8.0 * load.measured * sum(job.steps for job in in_time.jobs)
            hint = "its time series are too long; shorten the duration, or the scan"
            self.needs_memory(0, 4 * kept, hint)
        elif isinstance(work, Solves) and work.jobs[0].keeps_densities:
            iterations = likely_iterations(self.setup, work.jobs[0].target, load.orbitals)
            kept = 4.0 * load.box.points * iterations * len(jobs)
            hint = (
                "output.energies keeps a density for each iteration; ask for fewer positions "
                "or axes"
            )
            self.needs_memory(0, 3 * kept, hint)
        if isinstance(work, Solves):
            mirrors = least_mirrors(self.setup, [job.sources for job in work.jobs])
            load = replace(load, mirrors=mirrors)
        load, layout = self._lay_out(load, len(wanted), responds=isinstance(work, Solves))
        if self.context.estimates_time:
            clock = WallTime(self.setup, load, layout, len(wanted))
            seconds = clock.excitations(*casida) if casida else 0.0
            if in_time:
                seconds = clock.propagations(max(in_time.jobs, key=lambda job: job.steps))
            elif isinstance(work, Solves):
                seconds = clock.solves(work.jobs[0].target, [jobs[n].sources for n in wanted])
            clock.show(notes, seconds, rival, perf_counter() - self._began)
        driver = Farming(work, share, report) if work and report else None
        dipoles = source_positions(jobs[0].sources if jobs else [])
        run = GridRun(self.setup, self.ground, layout, driver, analysis, dipoles)
        return Plan(notes, run.execute, has_points=bool(jobs))

    def finish_map(self, solver: MapSolver, analysis: Analysis | None) -> Plan:
        scanning, notes = solver.scanning, self.notes
        self.needs_memory(*solver.memory(self.setup.model.box), "scan fewer positions or energies")
        mirrors = least_mirrors(self.setup, [like_its_solves(self.setup, solver)])
        load = replace(workload(self.setup), mirrors=mirrors)
        load, layout = self._lay_out(load, _SOLVES_A_ROUND, responds=True)
        if self.context.estimates_time:
            clock = WallTime(self.setup, load, layout, _SOLVES_A_ROUND)
            clock.show(notes, clock.solver(solver), None, perf_counter() - self._began)
        dipoles = source_positions(scanning.scenes[0].fixed)
        return Plan(
            notes, GridRun(self.setup, self.ground, layout, solver, analysis, dipoles).execute
        )
