"""The task `vibrations`: normal modes, infrared and Raman intensities, and their images."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...drivers.displacements import Light
from ...drivers.geometry import for_forces, free_coordinates, moving_planner
from ...drivers.grid_run import GridRun
from ...drivers.limits import warn_of_retardation
from ...drivers.planner import GridPlanner
from ...drivers.scans import make_map_solver
from ...errors import InputError
from ...inputs.light import refuse_own_pulses, refuse_retardation
from ...inputs.scanning import find_places, shifts_of
from ...inputs.schema import GridSettings
from ...ions.modes import internal_motions
from ...kohn_sham.symmetry import Operation, displacements, keeping_free, point_group
from ...response.convergence import ConvergenceTarget
from ...response.line_shapes import Damped
from ...run.plan import Context, Plan
from ...run.validation import Flag, Indices, Length, Photon, Table
from ...units import ANGSTROM, EV
from ..ground_state import SCANNED, UNUSED
from ..photon_map import is_scanned, with_default_source
from .driver import Vibrations
from .imaging import ModeImages

_SAME_PLACE = 2e-3 * ANGSTROM  # a relaxed structure is no more symmetric than the grid lets it be
_DAMPING_EV, _SOLVES_OF_A_MAP = 0.1, 20
_OF_RESPONSE = ("tolerance", "damping", "max_iterations")
_OF_SPECTRA = ("energies", "method", "axes", "broadening", "absorption")


class VibrationsTable(Table):
    raman: Flag = True
    photon_energy: Annotated[Photon, Field(ge=0, le=100)] = 0.0
    modes: Annotated[Indices, Field(min_length=1)] | None = None
    displacement: Annotated[Length, Field(ge=0.002, le=0.1)] = 0.01
    symmetry: Flag = True
    fixed: Indices | None = None


class Settings(GridSettings):
    vibrations: VibrationsTable = VibrationsTable()


def _unused(settings: Settings) -> list[str]:
    unused = [key for key in UNUSED if key != "spectrum"] + [f"spectrum.{k}" for k in _OF_SPECTRA]
    unused += ["spectrum.damping"] * (not settings.vibrations.photon_energy)
    if is_scanned(settings):
        return [*unused, "scan.strengths"]
    unused += [*SCANNED, "spectrum.max_solves", "vibrations.modes"]
    if not settings.vibrations.raman:
        unused += ["vibrations.photon_energy", *(f"spectrum.{key}" for key in _OF_RESPONSE)]
    return [*dict.fromkeys(unused)]


def _plan_images(
    settings: Settings, planner: GridPlanner, target: ConvergenceTarget, count: int
) -> ModeImages:
    refuse_retardation(settings.source, "source", "remove retarded")
    refuse_own_pulses(settings.source, "remove it")
    notes, modes = planner.notes, sorted(set(settings.vibrations.modes or range(count)))
    if modes[-1] >= count:
        raise InputError(f"vibrations.modes: this structure's are numbered from 0 to {count - 1}")
    places = find_places(settings, planner.setup, takes_axes=True)
    notes.show("images", f"{len(modes)} of {count} modes at {len(places.positions):,} positions")
    physics, light = dict(notes.physics), planner.lighting(0, shifts_of(settings, places))
    light.warn_of_other_energies(target.frequencies, notes)
    nearest = None if settings.tip else (places.positions[places.sample[0]] / ANGSTROM).tolist()
    centre, mend = planner.setup.model.system.centre, "bring it nearer"
    warn_of_retardation(light.sources(position=nearest), centre, target.frequencies[0], notes, mend)
    solver = make_map_solver(
        planner, settings, [light.sources()], places, target.frequencies, target.shape, None
    )
    on_each, on_root = solver.memory(planner.setup.model.box)
    on_root += len(modes) * (on_each / 3 + 300.0 * len(places.positions))
    planner.needs_memory(on_each, on_root, "scan fewer positions, or fewer vibrations.modes")
    notes.physics = physics  # what is saved for an image says itself what it is for
    return ModeImages(replace(solver, is_exact_afar=True), modes)


def plan(settings: Settings, context: Context) -> Plan:
    unused, settings = _unused(settings), with_default_source(settings)
    planner, table, spectrum = (
        moving_planner(settings, context, unused),
        settings.vibrations,
        settings.spectrum,
    )
    notes, setup = planner.notes, planner.setup
    if len(setup.numbers) < 2:
        raise InputError("system.structure: one atom has no vibrations; give a molecule")
    positions, group = (
        setup.model.molecule.positions,
        [Operation(np.eye(3), np.arange(len(setup.numbers)))],
    )
    free = free_coordinates("vibrations.fixed", table.fixed, planner)
    if not (count := internal_motions(positions, setup.masses, free).shape[1]):
        raise InputError("vibrations.fixed: the free coordinates only shift or turn the structure")
    if table.symmetry:
        group = keeping_free(point_group(positions, setup.numbers, _SAME_PLACE), free)
    moves, images = displacements(group, free), None
    notes.settle("vibrations.displacement", table.displacement)
    notes.settle("vibrations.symmetry", table.symmetry)
    notes.show(
        "displacements",
        f"{2 * len(moves)} of {table.displacement:g} Å; the symmetry group has order {len(group)}",
    )
    shape = Damped((spectrum.damping or _DAMPING_EV) * EV)
    target = ConvergenceTarget(shape, np.array([table.photon_energy * EV]), spectrum.tolerance)
    if table.photon_energy and "vibrations.photon_energy" not in unused:
        notes.fill("spectrum.damping", shape.width / EV)
        notes.show(
            "light", f"{table.photon_energy:.6g} eV, with a damping of {shape.width / EV:g} eV"
        )
    if is_scanned(settings):
        images = _plan_images(settings, planner, target, count)
    part, parts = context.share
    course = Vibrations(
        setup,
        for_forces(settings, planner, 1e-5 if table.raman or images else 3e-5),
        free,
        group,
        moves,
        table.displacement * ANGSTROM,
        Light(target, spectrum.max_iterations) if table.raman else None,
        images,
        slice(part - 1, None, parts),
    )
    imaged, jobs = 2 * len(images.modes) if images else 0, -(-2 * len(moves) // parts)
    solves = 3 * table.raman * jobs + _SOLVES_OF_A_MAP * (imaged + bool(images))
    layout = planner.layout(jobs, jobs + imaged, solves / (jobs + imaged))
    run = GridRun(setup, planner.ground, layout, course, None, np.zeros((0, 3)))
    return Plan(notes, run.execute, has_points=True)
