"""From [scan] to its positions, and to how fast the light changes between them."""

import numpy as np
from scipy.spatial import KDTree

from ..aliases import Array
from ..environment.base import Environment
from ..environment.outline import Outline
from ..environment.permittivity import Oscillators
from ..environment.tip import Tip
from ..errors import InputError
from ..imaging.positions import ScanPositions, mesh_positions
from ..kohn_sham.systems import JelliumSphere
from ..units import ANGSTROM
from .light import anchor_of
from .model import Setup
from .schema import ScanSettings

MAX_POSITIONS = 4_000_000
_FEATURES_OF_FILES = 5 * ANGSTROM  # a guess, which is checked where it is used


def shifts_of(settings: ScanSettings, places: ScanPositions) -> Array:
    """Return the shifts of the sources at the sample of the positions, and at the furthest ones."""
    if settings.tip or (anchor := anchor_of(settings.source)) is None:
        return np.zeros((1, 3))
    return places.outermost - anchor * ANGSTROM


def distance_from_system(setup: Setup, points: Array) -> Array:
    """Return the distance from the nearest atom, or from a jellium's edge."""
    if isinstance(system := setup.model.system, JelliumSphere):
        return np.linalg.norm(points - system.centre, axis=1) - system.radius
    return KDTree(system.positions).query(points)[0]


def gaps_of(body: Environment, positions: Array, setup: Setup) -> Array:
    """Return the distance of the nearest atom, or of a jellium's edge, at each position."""
    if isinstance(system := setup.model.system, JelliumSphere):
        return body.gaps(positions, system.centre[None]) - system.radius
    return body.gaps(positions, system.positions)


def z_of_contact(setup: Setup, outline: Outline | None) -> float:
    """Return the scan's z at which its gap vanishes."""
    system = setup.model.system
    is_jellium = isinstance(system, JelliumSphere)
    top = system.centre[2] + system.radius if is_jellium else system.positions[:, 2].max()  # type: ignore[union-attr]
    return float(top - (outline.lowest if outline else 0))


def find_places(settings: ScanSettings, setup: Setup, outline: Outline | None) -> ScanPositions:
    scan, tip, given = settings.scan, settings.tip, settings.scan.axes
    if scan.gap:
        if given[2] or scan.positions:
            raise InputError("scan.gap: it excludes scan.z and scan.positions; remove one")
        given[2] = np.round(np.add(scan.gap, z_of_contact(setup, outline) / ANGSTROM), 10).tolist()
    home = tip.position if tip else anchor_of(settings.source)
    if home is None and not tip and (any(given) or scan.positions):
        raise InputError(
            f"{'scan' if any(given) else 'scan.positions'}: there is no tip, dipole or file to move"
        )
    if home is None and tip and not (any(given) or scan.positions):
        raise InputError("tip.position: is missing; add where its centre is, or scan.gap")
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
    if outline:
        return ScanPositions(positions, axes, _beside_tip(settings, setup, positions, outline))
    return ScanPositions(positions, axes, _beside_sources(settings, setup, positions, anchor))


def _beside_tip(settings: ScanSettings, setup: Setup, positions: Array, outline: Outline) -> Array:
    """Return how far the scan can move, at each position, before the light changes."""
    tip = Tip(outline, Oscillators(1.0))
    scales = tip.length_scale(gaps_of(tip, positions, setup).clip(ANGSTROM))
    for source in (source for source in settings.source if source.kind == "dipole"):
        place = np.array(source.position) * ANGSTROM
        if source.on_tip:
            gaps = distance_from_system(setup, positions + place + [0, 0, outline.lowest])
        else:  # It stays, and the tip passes it as it passes the system.
            gaps = tip.length_scale(tip.gaps(positions, place[None]).clip(ANGSTROM))
        scales = np.minimum(scales, gaps.clip(ANGSTROM))
    return scales


def _beside_sources(settings: ScanSettings, setup: Setup, positions: Array, anchor: Array) -> Array:
    dipoles = [np.array(s.position) * ANGSTROM for s in settings.source if s.kind == "dipole"]
    has_file = any(source.kind == "file" for source in settings.source)
    gaps = np.full(len(positions), _FEATURES_OF_FILES if has_file or not dipoles else np.inf)
    for shift in np.unique(np.reshape(dipoles, (-1, 3)) - anchor, axis=0):
        gaps = np.minimum(gaps, distance_from_system(setup, positions + shift))
    return gaps.clip(ANGSTROM)
