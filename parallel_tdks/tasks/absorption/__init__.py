"""The task `absorption`: polarizability and strength function along each axis."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.planner import RESPONSE_KEYS, GridPlanner, refuse_beyond_response
from ...drivers.scans import (
    choose_method,
    continuous_light,
    ionisation_hint,
    make_map_solver,
    metal_key,
)
from ...errors import InputError
from ...inputs.scanning import find_places
from ...inputs.schema import GridSettings, ScanTable
from ...light.sources import UniformField
from ...response.absorption import default_broadening
from ...response.line_shapes import Damped, Gaussian
from ...run.plan import Context, Plan
from ...units import EV, FS
from . import in_environment as beside_metal
from .by_kicks import plan_kicks
from .by_response import plan_response
from .optics import Optics

Settings = GridSettings

_UNUSED = ("pulse", "source", "scan", "harmonics", "output", "spectrum.absorption")
_DURATION_FS = 20.0
_ENERGIES_EV = np.arange(3001) / 100


def plan(settings: GridSettings, context: Context) -> Plan:
    spectrum, duration = settings.spectrum, settings.propagation.duration or _DURATION_FS
    axes = sorted({"xyz".index(axis) for axis in spectrum.axes})
    frequencies = np.array(spectrum.energies or _ENERGIES_EV) * EV
    if choose_method(settings) != "response":
        unused = [
            *_UNUSED,
            *RESPONSE_KEYS,
            "spectrum.max_solves",
            *["spectrum.method"] * (spectrum.method != "kick"),
        ]
        planner = GridPlanner(settings, context, unused)
        return plan_kicks(
            planner, axes, frequencies, bool(spectrum.energies), duration, spectrum.broadening
        )

    refuse_beyond_response(settings)
    if metal_key(settings):
        return _plan_beside_metal(settings, context, axes, frequencies)
    if spectrum.damping and spectrum.broadening:
        raise InputError(
            "spectrum.damping: gives Lorentzian lines, and spectrum.broadening Gaussian; remove one"
        )
    unused = [*_UNUSED, "spectrum.max_solves", "propagation.time_step", "propagation.method"]
    unused += ["propagation.duration"] * bool(spectrum.damping or spectrum.broadening)
    planner = GridPlanner(settings, context, unused)
    width = spectrum.damping or spectrum.broadening or default_broadening(duration * FS) / EV
    planner.notes.settle("spectrum.method", "response")
    planner.notes.fill("spectrum.damping" if spectrum.damping else "spectrum.broadening", width)
    kind = "half width" if spectrum.damping else "σ"
    planner.notes.show(
        "axes", f"{', '.join('xyz'[a] for a in axes)}; lines {width:.3g} eV wide ({kind})"
    )
    optics = Optics(axes, frequencies, width * EV, ionisation_hint(settings, "response"))
    shape = (Damped if spectrum.damping else Gaussian)(width * EV)
    return plan_response(planner, optics, shape, spectrum.tolerance, spectrum.max_iterations)


def _plan_beside_metal(
    settings: GridSettings, context: Context, axes: list[int], frequencies: Array
) -> Plan:
    if settings.spectrum.broadening:
        raise InputError("spectrum.broadening: beside metal lines are Lorentzian; use damping")
    if not settings.spectrum.energies:
        raise InputError("spectrum.energies: is missing; give the window that the metal serves")
    planner = GridPlanner(settings, context, [*_UNUSED, "propagation"])
    shape, mend = continuous_light(settings, planner.notes), ionisation_hint(settings, "response")
    optics = Optics(axes, frequencies, shape.width, mend)
    still = settings.model_copy(update={"scan": ScanTable(), "source": []})
    places = find_places(still, planner.setup, takes_axes=False)
    low, high = frequencies.min(), frequencies.max()
    window = np.linspace(low, high, 1 + min(int(np.ceil(3 * (high - low) / shape.width)), 3000))
    lights = [[UniformField(np.eye(3)[axis])] for axis in axes]
    report = partial(beside_metal.report, optics, places.positions[0])
    solver = make_map_solver(planner, settings, lights, places, window, shape, report)
    return planner.finish_map(replace(solver, gives_force=False), optics.expect_sum)
