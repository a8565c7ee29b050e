"""From [pulse] and [[source]] to the light on an array."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...light.pulses import Pulse
from ...light.sources import Dipole
from ...planning.scan.light import complete_pulse, dipoles, make_pulse, uniform_fields
from ...run.plan import Chosen, settled
from ...run.remarks import Remarks
from ...units import ANGSTROM, FS
from .array import Cluster, PlaneWave
from .schema import ArraySettings, WaveTable

WIDTH_A = 0.3
_INSIDE_A, _NEAR_A = 1.0, 2.5  # charges are fitted to the potential beyond 1.4 van der Waals radii


def array_pulse(settings: ArraySettings) -> Chosen[Pulse]:
    completed, centre, remarks = complete_pulse(settings.pulse), settings.pulse.centre, Remarks()
    table = completed.value
    if not table.energy:
        raise InputError("pulse.energy: is missing; add the photon energy")
    pulse = make_pulse(table, table.energy)
    if centre is not None:
        pulse = replace(pulse, delay=centre * FS - pulse.duration / 2)
    if (onset := pulse.envelope(np.array(-pulse.delay))) > 0.1 and pulse.delay < 0:
        remarks += Remarks.warning(
            f"pulse.centre: the light is switched on at {onset:.0%} of its peak, which excites "
            "other energies too; make it later"
        )
    peak = (pulse.delay + pulse.duration / 2) / FS
    remarks += Remarks.row("pulse", f"{table.energy:.6g} eV, {table.shape}, centred on {peak:g} fs")
    return Chosen(pulse, remarks=remarks).after(completed)


def array_sources(
    settings: ArraySettings, clusters: list[Cluster]
) -> Chosen[tuple[list[PlaneWave], list[Dipole]]]:
    values, remarks = [table.model_dump() for table in settings.source], Remarks()
    waves, near, phase = [], [], settings.pulse.phase
    sites = np.vstack([cluster.sites for cluster in clusters]) / ANGSTROM
    for n, table in enumerate(settings.source):
        if isinstance(table, WaveTable):
            direction = np.array(table.direction or (0, 0, 0), float)
            direction /= np.linalg.norm(direction) or 1
            fields = uniform_fields(table, phase)
            waves += [PlaneWave(field.amplitude, field.phase, direction) for field in fields]
            continue
        gap = np.linalg.norm(sites - table.position, axis=1).min()
        text = f"source[{n + 1}].position: it is {gap:.2f} Å from a cluster's charge"
        if gap < _INSIDE_A:
            raise InputError(f"{text}, and so inside that cluster; move it away")
        if gap < _NEAR_A:
            remarks += Remarks.warning(f"{text}, where point charges stand badly for the electrons")
        near += dipoles(table, np.array(table.position) * ANGSTROM, WIDTH_A * ANGSTROM, phase)
        values[n]["width"] = table.width or WIDTH_A
    return Chosen((waves, near), remarks=remarks).after(settled({"source": values}))
