"""From [[source]] and [scan] to light at one position or at many. They are derived only here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...aliases import Array
from ...imaging.positions import ScanPositions
from ...imaging.shape import Shape
from ...inputs.junction_schema import JunctionTables
from ...inputs.schema import PositionsTable
from ...kohn_sham.systems import Model
from ...run.plan import Chosen, Context, Planned
from ...units import ANGSTROM
from ..junction import Junction
from .field_files import load_field
from .light import AnySource, Lighting, plan_light
from .places import find_places, scanned_places, shifts_of


@dataclass(frozen=True, kw_only=True)
class ScanInput:
    """It holds the part of an input that says what shines on the system, and from where."""

    bodies: JunctionTables
    sources: Sequence[AnySource]
    positions: PositionsTable
    frequencies: Array = field(default_factory=lambda: np.zeros(0))  # if they are known yet
    phase: float = 0.0  # of the pulse, in degrees


@dataclass(frozen=True)
class Scan(Planned):
    """Its identity is that of its light. The solves of a map do not depend on that."""

    junction: Junction
    shape: Shape
    places: ScanPositions
    light: Lighting
    frequencies: Array

    @property
    def nearest(self) -> Array:
        """Return the position that is nearest to the system."""
        return self.places.positions[self.places.sample[0]]

    @property
    def z_of_contact(self) -> float:
        """Return the z at which the gap vanishes."""
        return self.shape.top - self.junction.apex

    def find(self, wanted: Sequence[Sequence[float]], key: str) -> Chosen[list[int]]:
        """Return the numbers of the positions that the input's `key` names."""
        return scanned_places(wanted, key, self.places, self.z_of_contact)


def place_light(given: ScanInput, junction: Junction, shape: Shape, width: float) -> Scan:
    """This serves a model without a grid. A dipole has that `width` unless it states one."""
    places = find_places(given.positions, given.sources, junction, shape)
    apex = junction.apex / ANGSTROM if junction.outline else None
    light = plan_light(given.sources, given.phase, width, apex=apex)
    return Scan(junction, shape, places, light, given.frequencies).after(light)


def plan_scan(given: ScanInput, junction: Junction, model: Model, context: Context) -> Scan:
    shape = Shape.of(model)
    places = find_places(given.positions, given.sources, junction, shape)
    shifts = np.zeros((1, 3)) if junction.outline else shifts_of(given.sources, places)
    light = plan_light(
        given.sources,
        given.phase,
        model.box.spacing,
        apex=junction.apex / ANGSTROM if junction.outline else None,
        is_retarded=context.corrections.retardation,
        load=partial(load_field, shifts=shifts, model=model, context=context),
    )
    if junction.electrodes:
        junction.electrodes.check_reach(places.positions)
    return Scan(junction, shape, places, light, given.frequencies).after(light)
