"""The task `absorption`: polarizability and strength function along each axis."""

import numpy as np

from ...errors import InputError
from ...response.absorption import default_broadening
from ...response.line_shapes import Damped, Gaussian
from ...run.plan import Context, Plan
from ...units import EV, FS
from ..planner import RESPONSE_KEYS, GridPlanner, refuse_beyond_response
from ..setup.schema import GridSettings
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
    if spectrum.method != "response":
        unused = [*_UNUSED, *RESPONSE_KEYS, *["spectrum.method"] * (spectrum.method != "kick")]
        planner = GridPlanner(settings, context, unused)
        return plan_kicks(
            planner, axes, frequencies, bool(spectrum.energies), duration, spectrum.broadening
        )

    refuse_beyond_response(settings)
    if spectrum.damping and spectrum.broadening:
        raise InputError(
            "spectrum.damping: gives Lorentzian lines, and spectrum.broadening Gaussian; remove one"
        )
    unused = [*_UNUSED, "propagation.time_step", "propagation.method"]
    unused += ["propagation.duration"] * bool(spectrum.damping or spectrum.broadening)
    planner = GridPlanner(settings, context, unused)
    width = spectrum.damping or spectrum.broadening or default_broadening(duration * FS) / EV
    planner.notes.settle("spectrum.method", "response")
    planner.notes.fill("spectrum.damping" if spectrum.damping else "spectrum.broadening", width)
    kind = "half width" if spectrum.damping else "σ"
    planner.notes.show(
        "axes", f"{', '.join('xyz'[a] for a in axes)}; lines {width:.3g} eV wide ({kind})"
    )
    optics = Optics(axes, frequencies, width * EV, 'use method = "kick" and add [absorber]')
    shape = (Damped if spectrum.damping else Gaussian)(width * EV)
    return plan_response(planner, optics, shape, spectrum.tolerance, spectrum.max_iterations)
