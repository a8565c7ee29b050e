"""A scan as the imaging takes it: a scene that has been checked, and a lattice that resolves it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...aliases import Array
from ...environment.base import Environment
from ...errors import InputError
from ...imaging.positions import ScanPositions
from ...imaging.scanning import Scanning
from ...imaging.scene import Scene
from ...imaging.shape import Shape
from ...imaging.tip_forces import TipForces
from ...inputs.light_schema import ALONG_Z, DEFAULT_DIPOLE
from ...inputs.schema import ImageTables
from ...light.sources import Dipole, UniformField
from ...run.plan import Chosen
from ...run.remarks import Remarks
from ...units import ANGSTROM
from ..junction import Junction
from . import Scan

_REFUSED, _NOTICEABLE = 0.1, 0.01  # electrons within a metal; an insulator bears ten times as many
_NODES_TO_THE_LIGHT, _WIDEST, _FOR_FILES = 8.5, 1.2 * ANGSTROM, 0.6 * ANGSTROM
_Settings = TypeVar("_Settings", bound=ImageTables)

Cloud = Callable[[], tuple[Array, Array]]  # It returns points, and the electrons at each.


def _check_environment(scene: Scene, environment: Environment, scan: Scan, cloud: Cloud) -> Remarks:
    places, remarks = scan.places, Remarks()
    positions = places.positions
    if any(not isinstance(s, Dipole | UniformField) for s in (*scene.fixed, *scene.moving)):
        if environment.moves:
            raise InputError("source: a field from a file has its own tip; remove [tip]")
        text = "it reflects the system; the file's field is taken as it is"
        remarks += Remarks.row("substrate", text)
    for dipole, at in scene.dipoles(positions):
        if environment.distance(positions, at).min() < 2 * dipole.width:
            raise InputError("source: a dipole touches the tip or the substrate; move it away")
    points, electrons = cloud()
    for key, body in environment.parts().items():
        tried = positions[places.sample[:40] if body.moves else [0]]
        inside = [electrons @ (body.distance(at, points) < 0) for at in tried]
        worst = np.round(tried[np.argmax(inside)] / ANGSTROM, 3).tolist()
        where = f" at {worst} Å" if body.moves else ""
        text = f"{key}:{where} it overlaps the electrons, about {max(inside):.2g} of them"
        allowance = 10 if body.is_insulating else 1
        if max(inside) > allowance * _REFUSED or scan.shape.gaps_to(body, tried).min() < 0:
            hint = "its position is that of its centre, so raise it" if body.moves else "lower it"
            raise InputError(f"{text}; {hint}")
        if max(inside) > allowance * _NOTICEABLE:
            remarks += Remarks.warning(f"{text}; tunnelling and the metal's spill-out are left out")
        remarks += Remarks.row(key, body.description())
    environment.check_reach(positions)
    return remarks


def _spacing(scene: Scene, places: ScanPositions, shape: Shape) -> float:
    """Return that of a lattice that resolves the light at the atoms."""
    gaps = [shape.distance_of(at).min() for _, at in scene.dipoles(places.positions)]
    # Image charges lie some way behind a surface, and furthest behind a flat one.
    for body in scene.environment.parts().values() if scene.environment else ():
        gaps.append((1.2 if body.moves else 1.5) * shape.gaps_to(body, places.positions).min())
    has_file = any(not isinstance(s, Dipole | UniformField) for s in scene.moving)
    return float(
        min([_FOR_FILES if has_file else _WIDEST, *(np.array(gaps) / _NODES_TO_THE_LIGHT)])
    )


def _tip_forces(junction: Junction, gives_forces: bool) -> TipForces | None:
    if junction.cantilever and not gives_forces:
        raise InputError(
            "tip.cantilever: only forces by linear response follow its swing; remove it"
        )
    return TipForces(junction.cantilever) if junction.outline and gives_forces else None


def plan_scanning(scan: Scan, cloud: Cloud, *, gives_forces: bool = False) -> Chosen[Scanning]:
    junction, sources, remarks = scan.junction, scan.light.sources(), Remarks()
    anchor, moving = scan.light.anchor, [s for s in sources if not isinstance(s, UniformField)]
    if junction.outline:  # A position is then the tip's.
        anchor, moving = None, [s for s in moving if isinstance(s, Dipole) and s.rides]
    scene = Scene(
        fixed=[s for s in sources if s not in moving],
        moving=moving,
        anchor=np.zeros(3) if anchor is None else anchor * ANGSTROM,
        centre=scan.shape.centre,
        environment=junction.environment,
    )
    if junction.environment:
        remarks = _check_environment(scene, junction.environment, scan, cloud)
        scene = scene.settled(scan.nearest, scan.frequencies)
    scanning = Scanning(
        scenes=[scene],
        places=scan.places,
        spacing=_spacing(scene, scan.places, scan.shape),
        z_of_contact=scan.z_of_contact,
        gives_forces=gives_forces,
        tip_forces=_tip_forces(junction, gives_forces),
    )
    return Chosen(scanning, remarks=remarks)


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
