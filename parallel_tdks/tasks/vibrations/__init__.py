"""The task `vibrations`: normal modes, infrared and Raman intensities, and their images."""

from typing import Any

import numpy as np

from ...aliases import Array
from ...drivers.biased_scan import ScannedTable
from ...drivers.displacements import Light
from ...errors import InputError
from ...inputs.schema import ImageTables, ResponseTable, SystemSettings
from ...ions.modes import Modes, internal_motions
from ...kohn_sham.symmetry import Operation, displacements
from ...planning.grid.needs import Needs
from ...planning.ground_state import for_forces
from ...planning.groundwork import Groundwork, plan_groundwork
from ...planning.scan import ScanInput
from ...planning.scan.scanning import with_default_source
from ...planning.work import Geometries, grid_plan, lay_out_geometries
from ...planning.work.free_atoms import free_coordinates, group_of
from ...planning.work.maps import DAMPING_EV, RESPONSE_KEYS
from ...planning.work.modes import load_modes
from ...planning.work.under_voltage import at_each_position
from ...response.convergence import ConvergenceTarget
from ...response.line_shapes import Damped
from ...run.plan import Chosen, Context, Plan, settled
from ...run.remarks import Remarks
from ...run.results import Result
from ...units import ANGSTROM, EV
from .driver import Vibrations
from .planning import plan_images
from .schema import VibrationsTable


class Settings(ImageTables, SystemSettings):
    spectrum: ResponseTable = ResponseTable()
    vibrations: VibrationsTable = VibrationsTable()


def _idle(settings: Settings) -> list[str]:
    table, idle = settings.vibrations, settings.idle_without_scan
    if not table.photon_energy:
        idle.append("spectrum.damping")
    if not settings.is_scanned:
        idle += ["spectrum.max_solves", "vibrations.modes", "vibrations.spectra_at"]
        idle.append("vibrations.method")
        if not table.raman:
            idle += ["vibrations.photon_energy", "vibrations.temperature", *RESPONSE_KEYS]
    return [*dict.fromkeys(idle)]


def _given_modes(
    table: VibrationsTable, free: Array, groundwork: Groundwork
) -> Chosen[Modes | None]:
    key = "vibrations.modes_from"
    given = load_modes(table.modes_from, key, groundwork.setup, groundwork.context)
    if given.value:
        sizes = np.abs(given.value.shapes).max(axis=(0, 2))
        if (sizes[~free.any(axis=1)] > 1e-3 * sizes.max()).any():
            raise InputError(f"{key}: its modes move fixed atoms; set fixed = []")
    return given


def _light(settings: Settings) -> Chosen[ConvergenceTarget]:
    table, damping = settings.vibrations, settings.spectrum.damping or DAMPING_EV
    frequencies = np.array([table.photon_energy * EV])
    target = ConvergenceTarget(Damped(damping * EV), frequencies, settings.spectrum.tolerance)
    if not (table.photon_energy and (table.raman or settings.is_scanned)):
        return Chosen(target)
    text = f"{table.photon_energy:.6g} eV, with a damping of {damping:g} eV"
    return Chosen(
        target, remarks=Remarks.row("light", text) + Remarks.value("spectrum.damping", damping)
    )


def _groundwork(settings: Settings, context: Context) -> Groundwork:
    light = None
    if settings.is_scanned:
        photon = np.array([settings.vibrations.photon_energy * EV])
        light = ScanInput(
            bodies=settings, sources=settings.source, positions=settings.scan, frequencies=photon
        )
    groundwork = plan_groundwork(
        settings, Needs(moves_atoms=True), context, idle=_idle(settings), light=light
    )
    if len(groundwork.setup.numbers) < 2:
        raise InputError("system.structure: one atom has no vibrations; give a molecule")
    return groundwork


def plan(settings: Settings, context: Context) -> Plan:
    settings = with_default_source(settings)
    groundwork, table, target = (
        _groundwork(settings, context),
        settings.vibrations,
        _light(settings),
    )
    setup = groundwork.setup
    free = free_coordinates("vibrations.fixed", table.fixed, setup)
    count = internal_motions(setup.model.molecule.positions, setup.masses, free.value).shape[1]
    if not count:
        raise InputError("vibrations.fixed: the free coordinates only shift or turn the structure")
    given = _given_modes(table, free.value, groundwork)
    group = [Operation(np.eye(3), np.arange(len(setup.numbers)))]
    if table.symmetry:
        group = group_of(setup, free.value)
    moves = displacements(group, free.value)
    text = (
        f"{2 * len(moves)} of {table.displacement:g} Å; the symmetry group has order {len(group)}"
    )
    displaced = settled(
        {"vibrations.displacement": table.displacement, "vibrations.symmetry": table.symmetry}
    ).after(Remarks.row("displacements", text))

    jobs, images = -(-2 * len(moves) // context.share[1]), None
    work = Geometries(jobs=jobs, ground_states=jobs, solves_at_each=3 if table.raman else 0)
    if settings.is_scanned:
        images = plan_images(
            table,
            settings.spectrum,
            groundwork,
            target=target.value,
            mode_count=len(given.value.frequencies) if given.value else count,
            without=work,
        )
        laid_out = lay_out_geometries(groundwork, images.work, [images.memory])
    else:
        laid_out = lay_out_geometries(groundwork, work)
    tolerance_eV = 1e-5 if table.raman or images else 3e-5
    driver = Vibrations(
        setup=setup,
        convergence=for_forces(settings.ground_state, groundwork.ground, tolerance_eV),
        free=free.value,
        group=group,
        moves=moves,
        step=table.displacement * ANGSTROM,
        light=Light(target.value, settings.spectrum.max_iterations) if table.raman else None,
        images=images.method if images else None,
        stokes=table.stokes,
        share=context.jobs_of_part,
        given_modes=given.value,
    )
    whole = grid_plan(groundwork, laid_out, driver=driver, has_points=True)
    whole = whole.after(groundwork, free, given, displaced, target, images)
    scanned = ScannedTable("vibration_map", ("mode", "frequency_per_cm"), follow=_with_modes_of)
    at_one = {"modes_from": table.modes_from, "spectra_at": []}
    return at_each_position(whole, groundwork, settings, scanned, vibrations=at_one)


def _with_modes_of(data: dict[str, Any], nearest: Result) -> dict[str, Any]:
    """An image belongs to one mode, so all positions take the modes under the nearest tip."""
    modes = Result(tables={"vibrations": nearest.tables["vibrations"]}, geometry=nearest.geometry)
    return data | {"vibrations": data["vibrations"] | {"modes_from": modes}}
