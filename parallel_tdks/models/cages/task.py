"""The task `cage-response`: plasmons, energy loss and optical force by tight-binding RPA."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from ...aliases import Array
from ...atoms.elements import atomic_number
from ...errors import InputError
from ...light.sources import Dipole
from ...planning.scan.light import (
    make_pulse,
    photon_energies,
    plan_light,
    required_pulse,
    unretarded,
)
from ...planning.system.atoms import load_structure
from ...planning.system.electrons import net_charge
from ...run.plan import Chosen, Context, Plan, saved_table
from ...run.remarks import Remarks
from ...structures.structure import Structure
from ...units import ANGSTROM, EV, FS
from .calculation import CageRun, ForcePlan, LossPlan
from .schema import CARBON, CageSettings, TightBindingTable
from .structure_factor import NODES, loss_momenta, panel_edges
from .tight_binding import Hopping, bonds, solve_bands

Settings = CageSettings

MAX_ATOMS, MAX_ATOMS_FOR_MATRIX = 600, 130
_MAX_DIAMETER = 300 * ANGSTROM
_ENERGIES_EV = np.arange(1, 201) / 5
_SOURCE_WIDTH = 0.3 * ANGSTROM
_DENSITY_REACH_A = 1.8
_MAX_PULSE_FS = 500


def _on_site(structure: Structure, table: TightBindingTable) -> Array:
    known = {"C": CARBON} | table.on_site
    for symbol in set(structure.symbols):
        if not 5 <= atomic_number(symbol) <= 9:
            raise InputError(
                f"system: {symbol} has no tight-binding parameters, and only B to F can have "
                "them; remove it"
            )
        if symbol not in known:
            raise InputError(
                f"tight_binding.on_site: {symbol} has no parameters; give them as "
                f"on_site.{symbol} = {{ s = ..., p = ... }}"
            )
    return np.array([[known[symbol].s, known[symbol].p] for symbol in structure.symbols]) * EV


def _hopping(table: TightBindingTable) -> Hopping:
    return Hopping(
        ss_sigma=table.ss_sigma * EV,
        sp_sigma=table.sp_sigma * EV,
        pp_sigma=table.pp_sigma * EV,
        pp_pi=table.pp_pi * EV,
        distance=table.distance * ANGSTROM,
        exponent=table.exponent,
        cutoff=table.cutoff * ANGSTROM,
    )


def _check_geometry(settings: Settings, positions: Array, cutoff: float) -> Remarks:
    if len(positions) > MAX_ATOMS:
        raise InputError(
            f"system: {len(positions)} atoms are past this task's limit of {MAX_ATOMS}"
        )
    bonded = np.unique(bonds(positions, cutoff))
    if not len(bonded):
        raise InputError(
            "system: the structure has no bonds shorter than tight_binding.cutoff, "
            f"{cutoff / ANGSTROM:g} Å; check that it is in Å"
        )
    if pdist(positions).max() > _MAX_DIAMETER:
        raise InputError(
            f"system: the structure is wider than the limit of {_MAX_DIAMETER / ANGSTROM:g} Å"
        )
    radii = np.linalg.norm(positions, axis=1)
    if settings.response.method == "spherical" and np.ptp(radii) > 0.05 * radii.mean():
        raise InputError('response.method: the atoms do not lie on a sphere; use "full"')
    if lone := len(positions) - len(bonded):
        return Remarks.warning(f"{lone} atoms have no bond within tight_binding.cutoff")
    return Remarks()


def _force_plan(
    settings: Settings, centre: Array, atoms: Array, context: Context
) -> Chosen[ForcePlan | None]:
    if not (settings.pulse or settings.source or settings.spectrum.model_fields_set):
        return Chosen(None)
    pulse = required_pulse(settings.pulse)
    table, remarks = pulse.value, pulse.remarks
    light = plan_light(settings.source, table.phase, _SOURCE_WIDTH)
    energies = photon_energies(settings.spectrum.energies, table)
    if table.energy and settings.spectrum.energies:
        remarks += Remarks.warning("this task does not use pulse.energy beside spectrum.energies")
    pulses = [make_pulse(table, energy) for energy in energies]
    if not 0.1 * FS <= pulses[0].duration <= _MAX_PULSE_FS * FS:
        raise InputError(f"pulse.duration: this task takes 0.1 to {_MAX_PULSE_FS} fs")
    sources = light.sources()
    if any(source.retarded for source in sources):
        raise InputError("source: this task has only the r⁻³ field; remove retarded")
    offsets = unretarded(sources) - centre
    remarks += light.check_retardation(offsets, max(energies) * EV, "keep it closer")
    for number, source in enumerate(settings.source, 1):
        if source.kind == "dipole" and not source.width:
            nearest = np.linalg.norm(atoms - source.position, axis=1).min()
            if nearest < _DENSITY_REACH_A:
                raise InputError(
                    f"source[{number}].width: is missing, and the dipole lies in the density, "
                    f"{nearest:.2g} Å from an atom, where the force depends on it; add it"
                )
    centred = [
        replace(s, position=s.position - centre) if isinstance(s, Dipole) else s for s in sources
    ]
    other = saved_table(settings.spectrum.compare, "spectrum.compare", "force_spectrum", context)
    force = ForcePlan(centred, pulses, energies, other)
    return Chosen(force, identity=light.identity, remarks=light.remarks + remarks)


def _loss_plan(settings: Settings, energies: Array, diameter: float) -> LossPlan | None:
    if not (table := settings.loss):
        return None
    if table.beam_energy * EV < 2 * energies.max():
        raise InputError(
            "loss.beam_energy: Born's approximation needs twice the largest energy lost, or "
            "more; raise it"
        )
    geometry = table.beam_energy * EV, np.radians(table.angle), np.radians(table.cone)
    momenta = loss_momenta(geometry[0], energies, *geometry[1:], diameter)
    if len(momenta) > 200 or momenta[-1] > 10:
        raise InputError(
            "loss: the detector takes in momenta beyond the model's reach; use a smaller "
            "angle or cone"
        )
    return LossPlan(*geometry, momenta)


def plan(settings: Settings, context: Context) -> Plan:
    loaded, response = load_structure(settings.system, context), settings.response
    structure, charge = loaded.value, net_charge(settings.system, loaded.value)
    centre, hopping = structure.positions.mean(axis=0) * ANGSTROM, _hopping(settings.tight_binding)
    positions = structure.positions * ANGSTROM - centre
    on_site = _on_site(structure, settings.tight_binding)
    remarks = _check_geometry(settings, positions, hopping.cutoff)
    numbers = np.array([atomic_number(symbol) for symbol in structure.symbols])
    electrons = float((numbers - 2).sum() - charge.value)
    if structure.moment or structure.moments is not None:
        remarks += Remarks.warning("the structure's spin is not used, since this model has none")
    if not 2 <= electrons <= 8 * len(numbers) - 2:
        raise InputError(
            f"system.charge: it leaves {electrons:g} electrons; choose a smaller charge"
        )
    if response.axis is not None and not np.linalg.norm(response.axis):
        raise InputError("response.axis: is zero; give it a direction")

    energies = np.array(response.energies or _ENERGIES_EV) * EV
    if not 0.01 * EV <= energies.min() <= energies.max() <= 1000 * EV:
        raise InputError("response.energies: must lie between 0.01 and 1000 eV")
    frequencies = energies + 1j * (
        response.broadening * EV if response.broadening else energies / 8
    )
    multipoles = sorted(
        set(response.multipoles or (range(9) if len(numbers) <= MAX_ATOMS_FOR_MATRIX else [1]))
    )
    loss = _loss_plan(settings, energies, pdist(positions).max())
    momenta = np.array(response.momenta) / ANGSTROM
    force = _force_plan(settings, centre, structure.positions, context)
    bands = solve_bands(positions, on_site, hopping, electrons)

    size = 10 * len(numbers)
    memory = 2e8 + 8.0 * (6 * size**2 + 120 * (0.2 * size) ** 2)
    if matrices := len(momenta) + (len(loss.momenta) if loss else 0):
        if len(numbers) > MAX_ATOMS_FOR_MATRIX:
            raise InputError(
                f"response.momenta and [loss]: these are limited to {MAX_ATOMS_FOR_MATRIX} "
                "atoms; remove them"
            )
        panels = len(panel_edges(np.array([0, np.ptp(bands.levels)]), frequencies))
        memory += 4.0 * size**2 * (NODES * panels / 2 + matrices + 50)
        if response.method == "spherical" or response.axis:
            remarks += Remarks.warning(
                "S(ω, q) and the loss are for the full geometry, averaged over orientations"
            )
    context.require_memory(memory, "raise response.broadening, or use fewer ranks on a node")

    remarks += Remarks.value("response.multipoles", multipoles)
    remarks += Remarks.row(
        "system", f"{len(numbers)} atoms, {electrons:g} electrons, {size} site densities"
    )
    width = f"{response.broadening:g} eV" if response.broadening else "ω/8"
    remarks += Remarks.row(
        "response",
        f"{response.method} RPA, L = {multipoles}, {len(energies)} energies, η = {width}",
    )
    remarks += Remarks.row("ranks", f"{context.ranks}, about {memory / 1e9:.2f} GB each")
    run = CageRun(
        numbers=numbers,
        positions=positions,
        bands=bands,
        spherical=response.method == "spherical",
        axis=response.axis,
        multipoles=multipoles,
        frequencies=frequencies,
        momenta=momenta,
        loss=loss,
        force=force.value,
    )
    identity = {"tight_binding": settings.tight_binding.model_dump()}
    work = Plan(run.execute, identity=identity, remarks=remarks)
    return work.after(Remarks(values=settings.model_dump()), loaded, charge, force)
