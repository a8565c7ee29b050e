"""The beams of each job of a pulse, the metal beside them, and what they ask of the time step."""

from dataclasses import dataclass, field

import numpy as np

from ...inputs.light_schema import PulseTable
from ...light.profiles import Beam
from ...planning.grid.strong_light import StrongLight
from ...planning.groundwork import Groundwork
from ...planning.scan.light import as_strong_in, deepest_potential, make_pulse, unretarded
from ...planning.work.ionisation import strong_light
from ...planning.work.long_steps import Asked
from ...planning.work.metal_in_time import plan_metal
from ...real_time.reduced_metal import Metal
from ...reports.limits import WidthProbe
from ...run.plan import Chosen, Planned
from ...run.remarks import Remarks
from ...units import ANGSTROM, FS
from .delays import DelaysTable, name_of
from .harmonics import HarmonicsTable


@dataclass(frozen=True)
class PulsedLight(Planned):
    """Its defaults are those of ions that move in the dark."""

    of_jobs: dict[str, list[Beam]] = field(default_factory=lambda: {"pulse": []})
    frequency: float = 0.0  # of the first harmonic
    asked: Asked = field(default_factory=Asked)
    strong: StrongLight = field(default_factory=lambda: StrongLight([], 0))
    probe: WidthProbe = field(default_factory=lambda: WidthProbe({}))
    metal: Metal | None = None


def plan_pulsed_light(
    groundwork: Groundwork,
    table: PulseTable,
    energy_eV: float,
    delays: DelaysTable,
    harmonics: HarmonicsTable,
) -> PulsedLight:
    scan, model, metal = groundwork.scan, groundwork.setup.model, plan_metal(groundwork)
    light, pulse = scan.light, make_pulse(table, energy_eV)
    position = (scan.nearest / ANGSTROM).tolist() if scan.junction.outline else None
    beams = light.beams(pulse, position=position)
    remarks = Remarks.row("pulse", f"{energy_eV:.6g} eV, {table.duration:g} fs, {table.shape}")
    remarks += light.warn_of_other_energies(np.array([pulse.frequency]))
    for beam in beams:
        offsets, instead = unretarded(beam.sources) - scan.shape.centre, "bring it nearer"
        remarks += light.check_retardation(offsets, beam.pulse.frequency, instead if metal else "")
    of_jobs, delayed = {"pulse": beams}, None
    if delays.delays:
        delayed = delays.scanned(light.tables)
        of_jobs = {
            name_of(delay): light.beams(
                pulse, position=position, delays={delayed.value: delay * FS}
            )
            for delay in delays.delays
        }
    pulses, felt = [beam.pulse for beam in beams], metal.enhanced(beams) if metal else beams
    strong, sources = strong_light(groundwork, felt), [s for beam in felt for s in beam.sources]
    depth = deepest_potential(sources, model.box)
    asked = Asked(
        [as_strong_in(model.box, source) for source in sources],
        pulses,
        harmonics=harmonics.highest_energy(strong.value, pulse.frequency, depth),
    )
    fitted = None
    if metal:
        fits = metal.fitted([(metal.nearest, pulses)])
        fitted = Chosen(
            fits.value[0],
            identity={"the metal's position": metal.nearest.tolist()},
            remarks=fits.remarks + metal.check_contact(model, bool(strong.value.fields)),
        )
    return PulsedLight(
        of_jobs=of_jobs,
        frequency=pulse.frequency,
        asked=asked,
        strong=strong.value,
        probe=WidthProbe({None: light.without_width(position)}).refuse_within(scan.shape),
        metal=fitted.value if fitted else None,
    ).after(Planned(identity=scan.identity), metal, remarks, delayed, strong, fitted)
