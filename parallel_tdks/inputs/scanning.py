"""From [scan], [tip] and [substrate] to light at many positions."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..aliases import Array
from ..environment.sphere import MOST_DEGREES, Substrate, Tip
from ..errors import InputError
from ..imaging.positions import ScanPositions, mesh_positions
from ..imaging.scanning import Scanning
from ..imaging.scene import Scene
from ..kohn_sham.systems import JelliumSphere
from ..light.sources import Dipole, Source, UniformField
from ..run.plan import Context, Notes
from ..units import ANGSTROM, EV, LIGHT_SPEED
from .cloud import electron_cloud
from .light import anchor_of
from .materials import make_permittivity
from .model import Setup
from .schema import GridSettings

MAX_POSITIONS = 4_000_000
_FEATURES_OF_FILES = 5 * ANGSTROM  # a guess, which is checked where it is used
_REFUSED, _NOTICEABLE = 0.1, 0.01  # electrons within the metal
_NODES_TO_THE_LIGHT, _WIDEST, _FOR_FILES = 8.5, 1.2 * ANGSTROM, 0.6 * ANGSTROM


def shifts_of(settings: GridSettings, places: ScanPositions) -> Array:
    """Of the sources: at the sample of the positions, and at the furthest ones."""
    if settings.tip or (anchor := anchor_of(settings.source)) is None:
        return np.zeros((1, 3))
    extremes = [*places.positions.argmin(axis=0), *places.positions.argmax(axis=0)]
    return places.positions[places.sample + extremes] - anchor * ANGSTROM


def distance_from_system(setup: Setup, points: Array) -> Array:
    """From the nearest atom, or from a jellium's edge."""
    if isinstance(system := setup.model.system, JelliumSphere):
        return np.linalg.norm(points - system.centre, axis=1) - system.radius
    return KDTree(system.positions).query(points)[0]


def find_places(settings: GridSettings, setup: Setup, takes_axes: bool) -> ScanPositions:
    scan, tip = settings.scan, settings.tip
    given = [scan.x, scan.y, scan.z] if takes_axes else [None] * 3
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
        axes = [np.unique(own) * ANGSTROM if own else anchor[[a]] for a, own in enumerate(given)]
        if (count := np.prod([float(len(axis)) for axis in axes])) > MAX_POSITIONS:
            raise InputError(f"scan: {count:,.0f} positions; the limit is {MAX_POSITIONS:,}")
        positions = mesh_positions(axes)
    return ScanPositions(positions, axes, _length_scales(settings, setup, positions, anchor))


def _length_scales(settings: GridSettings, setup: Setup, positions: Array, anchor: Array) -> Array:
    """How far the scan can move, at each position, before the light at the system changes."""
    dipoles = [np.array(own.position) * ANGSTROM for own in settings.source if own.kind == "dipole"]
    if settings.tip:  # the dipoles stay, and it passes them as it passes the system
        radius, distances = settings.tip.radius * ANGSTROM, distance_from_system(setup, positions)
        if dipoles:
            distances = np.minimum(distances, KDTree(dipoles).query(positions)[0])
        gaps = (distances - radius).clip(ANGSTROM)
        return np.sqrt(gaps * (gaps + radius))
    has_file = any(source.kind == "file" for source in settings.source)
    gaps = np.full(len(positions), _FEATURES_OF_FILES if has_file or not dipoles else np.inf)
    for shift in np.unique(np.reshape(dipoles, (-1, 3)) - anchor, axis=0):
        gaps = np.minimum(gaps, distance_from_system(setup, positions + shift))
    return gaps.clip(ANGSTROM)


def _check_metal(
    scene: Scene, places: ScanPositions, setup: Setup, top: float, notes: Notes
) -> None:
    positions, tip, substrate = places.positions, scene.tip, scene.substrate
    if any(not isinstance(s, Dipole | UniformField) for s in (*scene.fixed, *scene.moving)):
        raise InputError(
            "source: a field from a file has its own metal; remove [tip] and [substrate]"
        )
    if scene.moving and len(positions) > 1:
        raise InputError("substrate: a scan above it needs a [tip]; add one, or give one position")
    if tip and substrate and positions[:, 2].min() - substrate.height < tip.radius + ANGSTROM:
        raise InputError("tip: it must stay 1 Å or more above the substrate; raise it")
    for dipole, at in scene.dipoles(positions):
        if scene.depth_in_metal(positions, np.unique(at, axis=0)).max() > -2 * dipole.width:
            raise InputError("source: a dipole touches the tip or the substrate; move it away")
    points, electrons = electron_cloud(setup.model)
    for key, mend in (("substrate", "lower it"), ("tip", "its position is that of its centre")):
        if not getattr(scene, key):
            continue
        alone = Scene([], [], scene.anchor, scene.centre, **{key: getattr(scene, key)})
        tried = positions[places.sample[:40] if key == "tip" else [0]]
        inside = [electrons @ (alone.depth_in_metal(at[None], points) > 0) for at in tried]
        where = f" at {np.round(tried[np.argmax(inside)] / ANGSTROM, 3).tolist()} Å" * (
            key == "tip"
        )
        text = f"{key}:{where} it overlaps the electrons, about {max(inside):.2g} of them"
        if max(inside) > _REFUSED:
            raise InputError(f"{text}; {mend}")
        if max(inside) > _NOTICEABLE:
            notes.warnings.append(f"{text}; tunnelling and the metal's spill-out are left out")
    if tip and (size := (top / LIGHT_SPEED * tip.radius) ** 2) > 0.03:
        notes.warnings.append(
            f"tip.radius: the tip is quasi-static, which is off by about {min(size, 1):.0%} at "
            f"{top / EV:.3g} eV, and more near its plasmon"
        )


def _spacing(scene: Scene, places: ScanPositions, setup: Setup) -> float:
    """Of a lattice that resolves the light at the atoms."""
    gaps = [distance_from_system(setup, at).min() for _, at in scene.dipoles(places.positions)]
    if scene.tip:
        gaps += [
            1.2 * (gap := distance_from_system(setup, places.positions).min() - scene.tip.radius)
        ]
        if scene.tip.radius > MOST_DEGREES / 6 * gap:
            raise InputError(
                f"tip.radius: at this gap of {gap / ANGSTROM:.2g} Å it can be "
                f"{MOST_DEGREES / 6 * gap / ANGSTROM:.0f} Å at most"
            )
    if scene.substrate:
        far_below = setup.model.system.centre - [0, 0, 1e6]
        gaps += [
            1.5
            * (
                distance_from_system(setup, far_below[None])[0]
                + far_below[2]
                - scene.substrate.height
            )
        ]
    has_file = any(not isinstance(s, Dipole | UniformField) for s in scene.moving)
    return float(
        min([_FOR_FILES if has_file else _WIDEST, *(np.array(gaps) / _NODES_TO_THE_LIGHT)])
    )


def plan_scanning(
    settings: GridSettings,
    lights: Sequence[Sequence[Source]],
    places: ScanPositions,
    frequencies: Array,
    setup: Setup,
    context: Context,
    notes: Notes,
) -> Scanning:
    """One scene for each of the `lights`."""
    tip = substrate = None
    if table := settings.tip:
        material = make_permittivity(
            table.permittivity, "tip.permittivity", frequencies, context, notes
        )
        tip = Tip(table.radius * ANGSTROM, material, table.feedback)
        notes.show(
            "tip",
            f"a sphere of radius {table.radius:g} Å, with{'out' * (not tip.feedback)} feedback",
        )
    if below := settings.substrate:
        material = make_permittivity(
            below.permittivity, "substrate.permittivity", frequencies, context, notes
        )
        substrate = Substrate(below.height * ANGSTROM, material)
        notes.show("substrate", f"below z = {below.height:g} Å")
    scenes, anchor = [], anchor_of(settings.source)
    for sources in lights:
        moving = [s for s in sources if not tip and not isinstance(s, UniformField)]
        fixed = [s for s in sources if s not in moving]
        home = np.zeros(3) if anchor is None else anchor * ANGSTROM
        scenes.append(Scene(fixed, moving, home, setup.model.system.centre, tip, substrate))
    if scenes[0].has_metal:
        _check_metal(scenes[0], places, setup, frequencies.max(initial=0), notes)
    # The solves know nothing of the light, so a run can be resumed with another.
    notes.physics = {k: v for k, v in notes.physics.items() if not k.startswith("source[")}
    notes.physics["spectrum.method"] = "the potentials of a map"
    return Scanning(scenes, places, _spacing(scenes[0], places, setup))
