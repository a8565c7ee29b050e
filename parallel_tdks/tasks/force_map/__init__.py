"""The task `force-map`: force, torque, power and trapping potential over a scan of positions."""

from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.limits import (
    WidthProbe,
    nonlinearity,
    warn_of_ionisation,
    warn_of_nonlinearity,
    warn_of_retardation,
)
from ...drivers.planner import GridPlanner, refuse_beyond_response
from ...drivers.scans import (
    choose_method,
    continuous_light,
    deepest_potential,
    ionisation_hint,
    make_map_solver,
    pulse_shape,
)
from ...errors import InputError
from ...imaging.imager import Imager
from ...imaging.positions import ScanPositions
from ...imaging.values import trapping_potential
from ...inputs.light import (
    make_pulse,
    photon_energies,
    refuse_own_pulses,
    refuse_retardation,
    required_pulse,
)
from ...inputs.scanning import find_places, shifts_of
from ...inputs.schema import GridSettings
from ...kohn_sham.observables import COUPLING, FORCE, TORQUE
from ...kohn_sham.states import Levels
from ...light.pulses import Pulse
from ...output.images import MOST_IMAGES
from ...output.slices import slices
from ...response.line_shapes import LineShape
from ...run.plan import Context, Plan
from ...run.results import Result, columns
from ...units import ANGSTROM, ATTONEWTON, EV, FS
from .traps import has_potential, trap_table

Settings = GridSettings
MAX_POINTS = 20_000_000
_UNUSED = ("propagation", "harmonics", "output", "scan.strengths")
_OF_OTHER_SPECTRA = ("spectrum.axes", "spectrum.broadening", "spectrum.absorption")
_ONE_BY_ONE = "use force-spectrum with scan.positions"


def _check_cycles(pulse: Pulse, tolerance: float) -> None:
    """A line shape leaves out the part of the envelope's spectrum at twice the carrier."""
    times = (np.arange(4096) + 0.5) / 4096 * pulse.duration
    envelope, beats = pulse.envelope(times), 2 * pulse.frequency * np.linspace(1, 1.5, 30)
    if pulse.frequency * pulse.duration < 1000:
        left_out = np.abs(np.exp(1j * np.outer(beats, times)) @ envelope).max() / envelope.sum()
        if left_out > tolerance:
            raise InputError(
                f"pulse.duration: a map needs more cycles at {pulse.frequency / EV:g} eV; lengthen "
                f"it, or {_ONE_BY_ONE}"
            )


def plan(settings: GridSettings, context: Context) -> Plan:
    spectrum, scan = settings.spectrum, settings.scan
    if settings.given("spectrum.method") and spectrum.method != "response":
        raise InputError(f'spectrum.method: a map takes "response"; remove it, or {_ONE_BY_ONE}')
    if not (scan.x or scan.y or scan.z or scan.positions):
        raise InputError(
            "scan: is missing; give x, y or z, like { start = -8, stop = 8, step = 1 }"
        )
    choose_method(settings)
    refuse_retardation(settings.source, "source", _ONE_BY_ONE)
    refuse_own_pulses(settings.source, _ONE_BY_ONE)
    refuse_beyond_response(settings)
    unused = [*_UNUSED, *_OF_OTHER_SPECTRA, *["spectrum.damping"] * bool(settings.pulse)]
    planner = GridPlanner(settings, context, unused + ["pulse.energy"] * bool(spectrum.energies))
    notes = planner.notes
    pulse = required_pulse(settings.pulse, notes) if settings.pulse else None
    energies = np.unique(photon_energies(spectrum.energies, pulse))
    notes.fill("spectrum.energies", energies.tolist())
    places = find_places(settings, planner.setup, takes_axes=True)
    if len(places.positions) * len(energies) > MAX_POINTS:
        raise InputError(f"scan: positions times energies may be {MAX_POINTS:,} at most")
    notes.show("map", f"{len(places.positions):,} positions at {len(energies)} energies")
    if len(energies) * len(slices(places.positions)) > MOST_IMAGES:
        notes.show("figures", f"{MOST_IMAGES} of its planes or lines; the table holds all")
    if pulse:
        _check_cycles(slowest := make_pulse(pulse, energies[0]), spectrum.tolerance)
    shape: LineShape = pulse_shape(slowest) if pulse else continuous_light(settings, notes)

    light = planner.lighting(pulse.phase if pulse else 0, shifts_of(settings, places))
    light.warn_of_other_energies(energies * EV, notes)
    nearest = None if settings.tip else (places.positions[places.sample[0]] / ANGSTROM).tolist()
    centre, closest = planner.setup.model.system.centre, light.sources(position=nearest)
    warn_of_retardation(closest, centre, energies[-1] * EV, notes, _ONE_BY_ONE)
    probe = WidthProbe({None: light.without_width(nearest)})
    report = partial(_report, places, energies, probe, ionisation_hint(settings, "response"))
    solver = make_map_solver(
        planner, settings, [light.sources()], places, energies * EV, shape, report
    )
    return planner.finish_map(solver, probe.measure)


def _report(
    places: ScanPositions,
    energies: Array,
    probe: WidthProbe,
    mend: str,
    result: Result,
    levels: Levels,
    imager: Imager,
    seen: Array,
) -> None:
    values, frequencies, count = (
        seen[:, 0, :, :8].swapaxes(0, 1),
        energies * EV,
        len(places.positions),
    )
    means, coupling = values.real.reshape(-1, values.shape[-1]), values[..., COUPLING]
    table = result.tables["force_map"] = {
        "energy_eV": np.repeat(energies, count),
        **columns(
            "source_{}_A", np.tile((places.positions / ANGSTROM).round(10), (len(energies), 1))
        ),
        **columns("force_{}_aN", means[:, FORCE] / ATTONEWTON),
        **columns("torque_{}_aN_A", means[:, TORQUE] / ATTONEWTON / ANGSTROM),
        "absorbed_power_eV_per_fs": (-frequencies[:, None] * coupling.imag).ravel() * FS / EV,
    }
    forces = np.linalg.norm(values[..., FORCE].real, axis=-1)
    result.summary |= {
        "energies_eV": energies.tolist(),
        "positions": count,
        "largest_force_aN": (forces.max(axis=1) / ATTONEWTON).tolist(),
        "has_potential": (is_gradient := has_potential(imager, places, frequencies)),
    }
    if is_gradient:
        table["potential_eV"] = (potential := trapping_potential(values)).ravel() / EV
        if traps := trap_table(imager, places, frequencies, potential):
            result.tables["traps"] = traps

    mean_square = imager.reduced.shape.height() / 2
    probe.warn(result, [(None, mean_square, own.real) for own in values[:, places.sample[0]]])
    warn_of_ionisation(result, levels, "photons", energies.tolist(), mend)
    row, place = np.unravel_index(np.abs(coupling).argmax(), coupling.shape)
    depth = np.array(deepest_potential(imager, places.positions[place], frequencies[row]))
    sizes = nonlinearity(frequencies, np.abs(coupling).max(axis=1) / mean_square, depth, levels)
    warn_of_nonlinearity(result, sizes.max(), f"{energies[sizes.argmax()]:g} eV")
