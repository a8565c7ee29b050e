"""The task `vibrations`: normal modes, infrared and Raman intensities, and their images."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ...drivers.biased_scan import ScannedTable, at_each_position
from ...drivers.displacements import Light
from ...drivers.geometry import for_forces, free_coordinates, group_of, moving_planner
from ...drivers.grid_run import GridRun
from ...errors import InputError
from ...inputs.schema import ImageSettings, ResponseTable
from ...ions.modes import internal_motions
from ...kohn_sham.symmetry import Operation, displacements
from ...planning.groundwork import RESPONSE_KEYS, GridPlanner
from ...planning.scan.places import scanned_places
from ...planning.scan.scanning import with_default_source
from ...planning.work.modes import load_modes
from ...planning.work.scans import DAMPING_EV, make_map_solver, plan_scan
from ...raman.images import ModeImages
from ...raman.stokes import Stokes
from ...response.convergence import ConvergenceTarget
from ...response.line_shapes import Damped
from ...run.plan import Context, Notes, Plan
from ...run.results import Result
from ...run.validation import (
    Flag,
    Indices,
    Length,
    Photon,
    Spot,
    Table,
    Temperature,
    Word,
)
from ...units import ANGSTROM, EV, KELVIN
from .driver import Vibrations

_SOLVES_OF_A_MAP, _POTENTIALS = 12, 40
_FEW_MODES = 2  # whose images cost less by direct solves
_RANKS_TO_AN_ENSEMBLE = 16  # Each finds and keeps the orbitals' changes for itself.


class VibrationsTable(Table):
    raman: Flag = True
    photon_energy: Annotated[Photon, Field(ge=0, le=100)] = 0.0
    modes: Annotated[Indices, Field(min_length=1)] | None = None
    displacement: Annotated[Length, Field(ge=0.002, le=0.1)] = 0.01
    symmetry: Flag = True
    fixed: Indices | None = None
    temperature: Annotated[Temperature, Field(ge=0, le=1e4)] = 0.0
    method: Word[Literal["variational", "direct"]] | None = None
    modes_from: Any = None  # a file, or from Python an object of ASE or PySCF
    spectra_at: Annotated[list[Spot], Field(max_length=8)] = []


class Settings(ImageSettings):
    spectrum: ResponseTable = ResponseTable()
    vibrations: VibrationsTable = VibrationsTable()


def _idle(settings: Settings) -> list[str]:
    idle = settings.idle_without_scan + ["spectrum.damping"] * (
        not settings.vibrations.photon_energy
    )
    if not settings.is_scanned:
        idle += [
            "spectrum.max_solves",
            "vibrations.modes",
            "vibrations.spectra_at",
            "vibrations.method",
        ]
        idle += ["vibrations.photon_energy", "vibrations.temperature", *RESPONSE_KEYS] * (
            not settings.vibrations.raman
        )
    return [*dict.fromkeys(idle)]


def _stokes(table: VibrationsTable) -> Stokes:
    return Stokes(table.photon_energy * EV, table.temperature * KELVIN)


def _is_variational(table: VibrationsTable, context: Context, notes: Notes) -> bool:
    """A run that began with direct solves goes on with them."""
    is_direct = 0 < len(table.modes or ()) <= _FEW_MODES
    is_direct = is_direct or (bool(context.saved) and context.saved_format < 8)
    method = table.method or ("direct" if is_direct else "variational")
    notes.fill("vibrations.method", method)
    return method == "variational"


def _plan_images(
    settings: Settings, planner: GridPlanner, target: ConvergenceTarget, count: int
) -> ModeImages:
    notes, modes = planner.notes, sorted(set(settings.vibrations.modes or range(count)))
    if modes[-1] >= count:
        raise InputError(f"vibrations.modes: this structure's are numbered from 0 to {count - 1}")
    scanning = plan_scan(planner, settings, target.frequencies).scanning
    positions = len(scanning.places.positions)
    key, spots = "vibrations.spectra_at", settings.vibrations.spectra_at
    notes.fill(key, scanned_places(spots, key, scanning.places, scanning.z_of_contact))
    is_variational = _is_variational(settings.vibrations, planner.context, notes)
    how = "by the stationary form" if is_variational else "by direct solves"
    notes.show("images", f"{len(modes)} of {count} modes at {positions:,} positions, {how}")
    solver = make_map_solver(
        planner,
        scanning,
        settings.spectrum,
        target.frequencies,
        target.shape,
        None,
        gives_force=False,
    )
    on_each, on_root = solver.memory(planner.setup.model.box)
    on_root += len(modes) * (on_each / (100 if is_variational else 3) + 300.0 * positions)
    if is_variational:  # the orbitals at rest and their shifts; each solve's density and potential
        model, parts = planner.setup.model, 1 + bool(target.frequencies[0])
        functions = model.spins * (model.electrons / model.spins + 2 * parts * _POTENTIALS)
        on_each += 2.0 * functions * model.box.points / planner.context.ranks
        size = parts**2 * _POTENTIALS * model.electrons * model.spins / 2 * model.box.points
        notes.show("scratch", f"about {size / 1e9:.2g} GB in the output folder, while it runs")
    planner.needs_memory(on_each, on_root, "scan fewer positions, or fewer vibrations.modes")
    solver = replace(solver, is_exact_afar=True)
    return ModeImages(solver, modes, _stokes(settings.vibrations), is_variational)


def plan(settings: Settings, context: Context) -> Plan:
    idle, settings = _idle(settings), with_default_source(settings)
    planner = moving_planner(settings, context, idle)
    table = settings.vibrations
    spectrum = settings.spectrum
    notes, setup = planner.notes, planner.setup
    if len(setup.numbers) < 2:
        raise InputError("system.structure: one atom has no vibrations; give a molecule")
    positions = setup.model.molecule.positions
    group = [Operation(np.eye(3), np.arange(len(setup.numbers)))]
    free = free_coordinates("vibrations.fixed", table.fixed, planner)
    if not (count := internal_motions(positions, setup.masses, free).shape[1]):
        raise InputError("vibrations.fixed: the free coordinates only shift or turn the structure")
    given = load_modes(table.modes_from, "vibrations.modes_from", setup, context, notes)
    if given:
        count = len(given.frequencies)
        sizes = np.abs(given.shapes).max(axis=(0, 2))
        if (sizes[~free.any(axis=1)] > 1e-3 * sizes.max()).any():
            raise InputError("vibrations.modes_from: its modes move fixed atoms; set fixed = []")
    group = group_of(setup, free) if table.symmetry else group
    moves, images = displacements(group, free), None
    notes.settle("vibrations.displacement", table.displacement)
    notes.settle("vibrations.symmetry", table.symmetry)
    notes.show(
        "displacements",
        f"{2 * len(moves)} of {table.displacement:g} Å; the symmetry group has order {len(group)}",
    )
    shape = Damped((spectrum.damping or DAMPING_EV) * EV)
    target = ConvergenceTarget(shape, np.array([table.photon_energy * EV]), spectrum.tolerance)
    if table.photon_energy and "vibrations.photon_energy" not in idle:
        notes.fill("spectrum.damping", shape.width / EV)
        notes.show(
            "light", f"{table.photon_energy:.6g} eV, with a damping of {shape.width / EV:g} eV"
        )
    if settings.is_scanned:
        images = _plan_images(settings, planner, target, count)
    part, parts = context.share
    driver = Vibrations(
        setup,
        for_forces(settings, planner, 1e-5 if table.raman or images else 3e-5),
        free,
        group,
        moves,
        table.displacement * ANGSTROM,
        Light(target, spectrum.max_iterations) if table.raman else None,
        images,
        _stokes(table),
        slice(part - 1, None, parts),
        given,
    )
    jobs = -(-2 * len(moves) // parts)
    if images and images.is_variational:
        most = -(-context.ranks // _RANKS_TO_AN_ENSEMBLE)
        each = (_SOLVES_OF_A_MAP + _POTENTIALS) / jobs
        layout = planner.layout(min(jobs, most), 1.3 * jobs, each, solves_at_rest=True)
    else:  # A mirror plane that reverses a mode spares its second geometry.
        imaged = (1 + 0.5 ** setup.model.mirrors.bit_count()) * len(images.modes) if images else 0
        solves = 3 * table.raman * jobs + _SOLVES_OF_A_MAP * (2 * imaged + bool(images))
        layout = planner.layout(jobs, jobs + imaged, solves / (jobs + imaged))
    run = GridRun(setup, planner.ground, layout, driver, None, np.zeros((0, 3)))
    scanned = ScannedTable("vibration_map", ("mode", "frequency_per_cm"), follow=_with_modes_of)
    at_one = {"modes_from": table.modes_from, "spectra_at": []}
    whole = Plan(notes, run.execute, has_points=True)
    return at_each_position(whole, planner, settings, scanned, vibrations=at_one)


def _with_modes_of(data: dict[str, Any], nearest: Result) -> dict[str, Any]:
    """An image belongs to one mode, so all positions take the modes under the nearest tip."""
    modes = Result(tables={"vibrations": nearest.tables["vibrations"]}, geometry=nearest.geometry)
    return data | {"vibrations": data["vibrations"] | {"modes_from": modes}}
