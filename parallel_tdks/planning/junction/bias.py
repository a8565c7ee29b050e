"""From [bias] to the terms that it adds to a ground state."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...aliases import Array
from ...environment.base import Demand
from ...environment.outline import Outline
from ...environment.tip import Tip
from ...errors import InputError
from ...imaging.positions import ScanPositions
from ...inputs.schema import MetalSettings, SystemSettings
from ...kohn_sham.terms.bias import Bias
from ...run.fingerprint import fingerprint
from ...run.plan import Context, Notes
from ...units import ANGSTROM, EV
from ..grid.cloud import electron_cloud
from ..grid.model import Setup
from ..scan.places import Shape, find_places
from .bodies import biased_tip
from .materials import conducts

BIASED_JUNCTION = "the biased junction"


def _uniform(field: Array, points: Array) -> Array:
    return np.vstack([points @ field, np.outer(field, np.ones(len(points)))])


def _of_junction(tip: Tip, position: Array, points: Array) -> Array:
    return tip.reactions(points, position)(position, []).field(0).real


def _with_term(
    setup: Setup, light: Callable[[Array], Array], axis: Array, place: Array | None, notes: Notes
) -> Setup:
    model = setup.model
    energies = light(np.vstack([model.system.centre, electron_cloud(model)[0]]))[0]
    if (drop := float(energies[0] - energies.min())) > setup.binding:
        notes.warnings.append(
            f"bias: an electron gains {drop / EV:.3g} eV on its way to the walls, so electrons "
            "will probably leak there, and the ground state may not converge; lower the bias"
        )
    model = replace(model, terms=(*model.terms, Bias(light, axis, place, drop)))
    return replace(setup, model=model, lowest_level=setup.lowest_level - drop)


def junction_under_voltage(
    settings: SystemSettings, outline: Outline | None, context: Context, notes: Notes
) -> Tip:
    if not (
        isinstance(settings, MetalSettings) and outline and settings.tip and settings.substrate
    ):
        raise InputError(
            "bias.voltage: it lies between a [tip] and a [substrate], in a task that takes them; "
            "add those, or give bias.field"
        )
    for key, table in (("tip", settings.tip), ("substrate", settings.substrate)):
        if not conducts(table.permittivity, f"{key}.permittivity", context):
            film = "; give an insulator as substrate.film" if key == "substrate" else ""
            raise InputError(
                f"bias.voltage: it lies between two conductors, and the {key} is none{film}"
            )
    return biased_tip(outline, settings.substrate, settings.bias.voltage or 0, notes)


def _with_voltage(
    setup: Setup, settings: SystemSettings, tip: Tip, position: Array, notes: Notes
) -> Setup:
    points, electrons = electron_cloud(setup.model)
    box, evenly = setup.model.box, electrons + 1e-3 * electrons.max()
    corners = box.centre + box.lengths * (np.indices((3,) * 3).reshape(3, -1).T - 1) / 2
    points, evenly = np.vstack([points, corners]), np.append(evenly, np.zeros(len(corners)))
    resolved = tip.resolved(Demand(position[None], points, evenly, np.zeros((1, 0, 3)), 1))
    light = partial(_of_junction, resolved, position)
    field = (light(setup.model.system.centre[None])[1:, 0] * ANGSTROM / EV).round(4) + 0.0
    assert tip.substrate
    film = tip.substrate.film
    shape = fingerprint([tip.outline.vertices[::40].round(6)])
    notes.settle("bias.voltage", settings.bias.voltage)
    notes.physics[BIASED_JUNCTION] = [
        shape,
        *position,
        tip.substrate.height,
        *([film.thickness, film.permittivity(0).real] if film else []),
    ]
    notes.show(
        "bias", f"{settings.bias.voltage:g} V, which make {field.tolist()} V/Å at the centre"
    )
    return _with_term(setup, light, np.array([0.0, 0, 1]), position, notes)


def with_bias(
    setup: Setup, settings: SystemSettings, outline: Outline | None, context: Context, notes: Notes
) -> tuple[Setup, ScanPositions | None]:
    """Also return the positions of a tip under a voltage, if there are several.

    No one term then serves them. Nor do the Stark shifts of a photon map need one.
    """
    if any(given := settings.bias.field or ()):
        notes.settle("bias.field", [*given])
        notes.show("bias", f"a uniform field of {[*given]} V/Å")
        field = np.array(given) * EV / ANGSTROM
        setup = _with_term(setup, partial(_uniform, field), field, None, notes)
    if settings.bias.voltage and not settings.excited_states:
        tip = junction_under_voltage(settings, outline, context, notes)
        assert isinstance(settings, MetalSettings)
        places = find_places(settings.placed, Shape.of(setup.model), tip.outline)
        tip.check_reach(places.positions)
        if len(places.positions) > 1:
            return setup, places
        setup = _with_voltage(setup, settings, tip, places.positions[0], notes)
    return setup, None
