"""From [scan], [tip] and [substrate] to light at many positions."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from ..aliases import Array
from ..environment.base import Environment
from ..environment.permittivity import Oscillators, Permittivity
from ..environment.sphere import SphericalTip
from ..environment.substrate import Substrate
from ..errors import InputError
from ..imaging.positions import ScanPositions, mesh_positions
from ..imaging.scanning import Scanning
from ..imaging.scene import Scene
from ..kohn_sham.systems import JelliumSphere
from ..light.sources import Dipole, Source, UniformField
from ..run.plan import Context, Notes
from ..units import ANGSTROM
from .cloud import electron_cloud
from .light import anchor_of
from .light_schema import ALONG_Z, TimedDipole, TipTable
from .materials import make_permittivity
from .model import Setup
from .schema import ImageSettings, MetalSettings, ScanSettings

MAX_POSITIONS = 4_000_000
_FEATURES_OF_FILES = 5 * ANGSTROM  # a guess, which is checked where it is used
_REFUSED, _NOTICEABLE = 0.1, 0.01  # electrons within the metal
_NODES_TO_THE_LIGHT, _WIDEST, _FOR_FILES = 8.5, 1.2 * ANGSTROM, 0.6 * ANGSTROM
_Settings = TypeVar("_Settings", bound=ImageSettings)


def shifts_of(settings: ScanSettings, places: ScanPositions) -> Array:
    """Return the shifts of the sources at the sample of the positions, and at the furthest ones."""
    if settings.tip or (anchor := anchor_of(settings.source)) is None:
        return np.zeros((1, 3))
    extremes = [*places.positions.argmin(axis=0), *places.positions.argmax(axis=0)]
    return places.positions[places.sample + extremes] - anchor * ANGSTROM


def distance_from_system(setup: Setup, points: Array) -> Array:
    """Return the distance from the nearest atom, or from a jellium's edge."""
    if isinstance(system := setup.model.system, JelliumSphere):
        return np.linalg.norm(points - system.centre, axis=1) - system.radius
    return KDTree(system.positions).query(points)[0]


def find_places(settings: ScanSettings, setup: Setup) -> ScanPositions:
    scan, tip = settings.scan, settings.tip
    given = scan.axes
    home = tip.position if tip else anchor_of(settings.source)
    if home is None and not tip and (any(given) or scan.positions):
        raise InputError(
            f"{'scan' if any(given) else 'scan.positions'}: there is no tip, dipole or file to move"
        )
    if home is None and tip and not (any(given) or scan.positions):
        raise InputError("tip.position: is missing; add where its centre is")
    anchor = setup.model.system.centre if home is None else np.array(home) * ANGSTROM
    axes = None
    if scan.positions:
        if any(given):
            raise InputError("scan.positions: excludes scan.x, y and z; remove one or the other")
        positions = np.array(scan.positions) * ANGSTROM
    else:
        axes = [np.unique(axis) * ANGSTROM if axis else anchor[[a]] for a, axis in enumerate(given)]
        if (count := np.prod([float(len(axis)) for axis in axes])) > MAX_POSITIONS:
            raise InputError(f"scan: {count:,.0f} positions; the limit is {MAX_POSITIONS:,}")
        positions = mesh_positions(axes)
    return ScanPositions(positions, axes, _length_scales(settings, setup, positions, anchor))


def _length_scales(settings: ScanSettings, setup: Setup, positions: Array, anchor: Array) -> Array:
    """Return how far the scan can move, at each position, before the light changes."""
    dipoles = [np.array(s.position) * ANGSTROM for s in settings.source if s.kind == "dipole"]
    if settings.tip:  # The dipoles stay, and it passes them as it passes the system.
        tip = make_tip(settings.tip, Oscillators(1.0))
        gaps = np.minimum(_gaps(tip, positions, setup), tip.gaps(positions, np.array(dipoles)))
        return tip.length_scale(gaps.clip(ANGSTROM))
    has_file = any(source.kind == "file" for source in settings.source)
    gaps = np.full(len(positions), _FEATURES_OF_FILES if has_file or not dipoles else np.inf)
    for shift in np.unique(np.reshape(dipoles, (-1, 3)) - anchor, axis=0):
        gaps = np.minimum(gaps, distance_from_system(setup, positions + shift))
    return gaps.clip(ANGSTROM)


def _gaps(body: Environment, positions: Array, setup: Setup) -> Array:
    """Return the distance of the nearest atom, or of a jellium's edge, at each position."""
    if isinstance(system := setup.model.system, JelliumSphere):
        return body.gaps(positions, system.centre[None]) - system.radius
    return body.gaps(positions, system.positions)


def _check_environment(
    scene: Scene,
    environment: Environment,
    places: ScanPositions,
    setup: Setup,
    top: float,
    notes: Notes,
) -> None:
    positions = places.positions
    if any(not isinstance(s, Dipole | UniformField) for s in (*scene.fixed, *scene.moving)):
        raise InputError(
            "source: a field from a file has its own metal; remove [tip] and [substrate]"
        )
    if scene.moving and len(positions) > 1:
        raise InputError("substrate: a scan above it needs a [tip]; add one, or give one position")
    for dipole, at in scene.dipoles(positions):
        if environment.distance(positions, at).min() < 2 * dipole.width:
            raise InputError("source: a dipole touches the tip or the substrate; move it away")
    points, electrons = electron_cloud(setup.model)
    for key, body in environment.parts().items():
        tried = positions[places.sample[:40] if body.moves else [0]]
        inside = [electrons @ (body.distance(at, points) < 0) for at in tried]
        where = f" at {np.round(tried[np.argmax(inside)] / ANGSTROM, 3).tolist()} Å" * body.moves
        text = f"{key}:{where} it overlaps the electrons, about {max(inside):.2g} of them"
        if max(inside) > _REFUSED:
            hint = "its position is that of its centre" if body.moves else "lower it"
            raise InputError(f"{text}; {hint}")
        if max(inside) > _NOTICEABLE:
            notes.warnings.append(f"{text}; tunnelling and the metal's spill-out are left out")
        notes.show(key, body.description())
    gap = _gaps(body, positions, setup).min()  # of the last body, which is the one that moves
    notes.warnings += environment.check_reach(positions, gap, top)


def _spacing(scene: Scene, places: ScanPositions, setup: Setup) -> float:
    """Return that of a lattice that resolves the light at the atoms."""
    gaps = [distance_from_system(setup, at).min() for _, at in scene.dipoles(places.positions)]
    # Image charges lie some way behind a surface, and furthest behind a flat one.
    for body in scene.environment.parts().values() if scene.environment else ():
        gaps.append((1.2 if body.moves else 1.5) * _gaps(body, places.positions, setup).min())
    has_file = any(not isinstance(s, Dipole | UniformField) for s in scene.moving)
    return float(
        min([_FOR_FILES if has_file else _WIDEST, *(np.array(gaps) / _NODES_TO_THE_LIGHT)])
    )


def make_tip(
    table: TipTable, permittivity: Permittivity, substrate: Substrate | None = None
) -> Environment:
    return SphericalTip(table.radius * ANGSTROM, permittivity, table.feedback, substrate)


def make_environment(
    settings: MetalSettings, frequencies: Array, context: Context, notes: Notes
) -> Environment | None:
    tip, substrate = settings.tip, None
    metal = tip and make_permittivity(
        tip.permittivity, "tip.permittivity", frequencies, context, notes
    )
    if table := settings.substrate:
        material = make_permittivity(
            table.permittivity, "substrate.permittivity", frequencies, context, notes
        )
        substrate = Substrate(table.height * ANGSTROM, material)
    return make_tip(tip, metal, substrate) if tip and metal else substrate


def plan_scanning(
    settings: ScanSettings,
    sources: Sequence[Source],
    places: ScanPositions,
    frequencies: Array,
    setup: Setup,
    context: Context,
    notes: Notes,
) -> Scanning:
    environment = make_environment(settings, frequencies, context, notes)
    anchor = anchor_of(settings.source)
    moving = [s for s in sources if not settings.tip and not isinstance(s, UniformField)]
    fixed = [s for s in sources if s not in moving]
    home = np.zeros(3) if anchor is None else anchor * ANGSTROM
    scene = Scene(fixed, moving, home, setup.model.system.centre, environment)
    if environment:
        _check_environment(scene, environment, places, setup, frequencies.max(initial=0), notes)
    return Scanning([scene], places, _spacing(scene, places, setup))


def with_default_source(settings: _Settings) -> _Settings:
    """A tunnelling current drives a tip along its axis."""
    if settings.source or not settings.is_scanned:
        return settings
    if settings.tip:
        return settings.model_copy(update={"source": [ALONG_Z]})
    scan = settings.scan
    if not (scan.z or scan.positions):
        raise InputError("scan.z: is missing; add the height of the tip, or a [[source]]")
    dipole = {"kind": "dipole", "position": [0, 0, 0], "moment": [0, 0, 1]}
    return settings.model_copy(update={"source": [TimedDipole.model_validate(dipole)]})
