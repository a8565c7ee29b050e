"""From [scan], [tip] and [substrate] to light at many positions."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ...aliases import Array
from ...environment.base import Environment
from ...environment.outline import Outline
from ...errors import InputError
from ...imaging.positions import ScanPositions
from ...imaging.scanning import Scanning
from ...imaging.scene import Scene
from ...imaging.tip_forces import Cantilever, TipForces
from ...inputs.light_schema import ALONG_Z, DEFAULT_DIPOLE
from ...inputs.schema import Imaged, Scanned
from ...light.sources import Dipole, Source, UniformField
from ...run.plan import Context, Notes
from ...units import ANGSTROM, N_PER_M
from ..junction.bodies import make_environment
from .light import anchor_of
from .places import Shape, distance_from_system, gaps_of, z_of_contact

_REFUSED, _NOTICEABLE = 0.1, 0.01  # electrons within a metal; an insulator bears ten times as many
_NODES_TO_THE_LIGHT, _WIDEST, _FOR_FILES = 8.5, 1.2 * ANGSTROM, 0.6 * ANGSTROM
_Settings = TypeVar("_Settings", bound=Imaged)


def _check_environment(
    scene: Scene,
    environment: Environment,
    places: ScanPositions,
    shape: Shape,
    cloud: Callable[[], tuple[Array, Array]],
    notes: Notes,
) -> None:
    positions = places.positions
    if any(not isinstance(s, Dipole | UniformField) for s in (*scene.fixed, *scene.moving)):
        if environment.moves:
            raise InputError("source: a field from a file has its own tip; remove [tip]")
        notes.show("substrate", "it reflects the system; the file's field is taken as it is")
    for dipole, at in scene.dipoles(positions):
        if environment.distance(positions, at).min() < 2 * dipole.width:
            raise InputError("source: a dipole touches the tip or the substrate; move it away")
    points, electrons = cloud()
    for key, body in environment.parts().items():
        tried = positions[places.sample[:40] if body.moves else [0]]
        inside = [electrons @ (body.distance(at, points) < 0) for at in tried]
        where = f" at {np.round(tried[np.argmax(inside)] / ANGSTROM, 3).tolist()} Å" * body.moves
        text = f"{key}:{where} it overlaps the electrons, about {max(inside):.2g} of them"
        allowance = 10 if body.is_insulating else 1
        if max(inside) > allowance * _REFUSED or gaps_of(body, tried, shape).min() < 0:
            hint = "its position is that of its centre, so raise it" if body.moves else "lower it"
            raise InputError(f"{text}; {hint}")
        if max(inside) > allowance * _NOTICEABLE:
            notes.warnings.append(f"{text}; tunnelling and the metal's spill-out are left out")
        notes.show(key, body.description())
    environment.check_reach(positions)


def _spacing(scene: Scene, places: ScanPositions, shape: Shape) -> float:
    """Return that of a lattice that resolves the light at the atoms."""
    gaps = [distance_from_system(shape, at).min() for _, at in scene.dipoles(places.positions)]
    # Image charges lie some way behind a surface, and furthest behind a flat one.
    for body in scene.environment.parts().values() if scene.environment else ():
        gaps.append((1.2 if body.moves else 1.5) * gaps_of(body, places.positions, shape).min())
    has_file = any(not isinstance(s, Dipole | UniformField) for s in scene.moving)
    return float(
        min([_FOR_FILES if has_file else _WIDEST, *(np.array(gaps) / _NODES_TO_THE_LIGHT)])
    )


def _tip_forces(settings: Scanned, notes: Notes) -> TipForces | None:
    table = settings.tip and settings.tip.cantilever
    if not (settings.tip and settings.gives_forces):
        if table:
            raise InputError(
                "tip.cantilever: only forces by linear response follow its swing; remove it"
            )
        return None
    if not table:
        return TipForces(None)
    text = f"{table.stiffness:g} N/m at {table.frequency:g} Hz"
    notes.show("cantilever", f"{text}, swinging {2 * table.amplitude:g} Å up from each position")
    return TipForces(
        Cantilever(table.stiffness * N_PER_M, table.frequency, table.amplitude * ANGSTROM)
    )


def plan_scanning(
    settings: Scanned,
    sources: Sequence[Source],
    places: ScanPositions,
    outline: Outline | None,
    frequencies: Array,
    shape: Shape,
    cloud: Callable[[], tuple[Array, Array]],
    context: Context,
    notes: Notes,
) -> Scanning:
    """`cloud` returns points, and about how many electrons lie at each."""
    environment = make_environment(settings, outline, frequencies, context, notes)
    anchor = None if settings.tip else anchor_of(settings.source)
    moving = [s for s in sources if not isinstance(s, UniformField)]
    moving = [s for s in moving if not settings.tip or (isinstance(s, Dipole) and s.rides)]
    fixed = [s for s in sources if s not in moving]
    home = np.zeros(3) if anchor is None else anchor * ANGSTROM
    scene = Scene(fixed, moving, home, shape.centre, environment)
    if environment:
        _check_environment(scene, environment, places, shape, cloud, notes)
        scene = scene.settled(places.positions[places.sample[0]], frequencies)
    spacing, contact = _spacing(scene, places, shape), z_of_contact(shape, outline)
    return Scanning([scene], places, spacing, contact, _tip_forces(settings, notes))


def with_default_source(settings: _Settings) -> _Settings:
    """A tunnelling current drives a tip along its axis."""
    if settings.source or not settings.is_scanned:
        return settings
    if settings.tip:
        return settings.model_copy(update={"source": [ALONG_Z]})
    scan = settings.scan
    if not (scan.z or scan.gap or scan.positions):
        raise InputError(
            "scan.z: is missing; add the height of the tip, its scan.gap, or a [[source]]"
        )
    return settings.model_copy(update={"source": [DEFAULT_DIPOLE]})
