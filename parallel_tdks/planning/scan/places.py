"""From [scan] to its positions, and to how fast the light changes between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...aliases import Array
from ...environment.base import Environment
from ...environment.outline import Outline
from ...environment.permittivity import Oscillators
from ...environment.tip import Tip
from ...errors import InputError
from ...imaging.positions import ScanPositions, mesh_positions
from ...inputs.light_schema import DEFAULT_DIPOLE
from ...inputs.schema import Scanned
from ...kohn_sham.systems import JelliumSphere, Model
from ...units import ANGSTROM
from .light import anchor_of

MAX_POSITIONS = 4_000_000
_FEATURES_OF_FILES = 5 * ANGSTROM  # a guess, which is checked where it is used


class Shape(NamedTuple):
    """It holds what a scan knows of the system: its atoms, or a jellium's centre and radius."""

    positions: Array
    radius: float
    centre: Array

    @staticmethod
    def of(model: Model) -> "Shape":
        if isinstance(system := model.system, JelliumSphere):
            return Shape(system.centre[None], system.radius, system.centre)
        return Shape(system.positions, 0.0, system.centre)


def shifts_of(settings: Scanned, places: ScanPositions) -> Array:
    """Return the shifts of the sources at the sample of the positions, and at the furthest ones."""
    if settings.tip or (anchor := anchor_of(settings.source)) is None:
        return np.zeros((1, 3))
    return places.outermost - anchor * ANGSTROM


def distance_from_system(shape: Shape, points: Array) -> Array:
    """Return the distance from the nearest atom, or from a jellium's edge."""
    return KDTree(shape.positions).query(points)[0] - shape.radius


def gaps_of(body: Environment, positions: Array, shape: Shape) -> Array:
    """Return the distance of the nearest atom, or of a jellium's edge, at each position."""
    return body.gaps(positions, shape.positions) - shape.radius


def z_of_contact(shape: Shape, outline: Outline | None) -> float:
    """Return the scan's z at which its gap vanishes."""
    return float(shape.positions[:, 2].max() + shape.radius - (outline.lowest if outline else 0))


def find_places(settings: Scanned, shape: Shape, outline: Outline | None) -> ScanPositions:
    scan, tip, given = settings.scan, settings.tip, settings.scan.axes
    if scan.gap:
        if given[2] or scan.positions:
            raise InputError("scan.gap: it excludes scan.z and scan.positions; remove one")
        given[2] = np.round(np.add(scan.gap, z_of_contact(shape, outline) / ANGSTROM), 10).tolist()
    home = tip.position if tip else anchor_of(settings.source)
    if home is None and not tip and (any(given) or scan.positions):
        raise InputError(
            f"{'scan' if any(given) else 'scan.positions'}: there is no tip, dipole or file to move"
        )
    if home is None and tip and not (any(given) or scan.positions):
        raise InputError("tip.position: is missing; add where its centre is, or scan.gap")
    anchor = shape.centre if home is None else np.array(home) * ANGSTROM
    axes = None
    if scan.positions:
        if any(given):
            raise InputError("scan.positions: excludes scan.x, y and z; remove one or the other")
        positions = np.array(scan.positions) * ANGSTROM
    else:
        rest = shape.centre if settings.source and settings.source[0] is DEFAULT_DIPOLE else anchor
        axes = [np.unique(axis) * ANGSTROM if axis else rest[[a]] for a, axis in enumerate(given)]
        if (count := np.prod([float(len(axis)) for axis in axes])) > MAX_POSITIONS:
            raise InputError(f"scan: {count:,.0f} positions; the limit is {MAX_POSITIONS:,}")
        positions = mesh_positions(axes)
    if outline:
        return ScanPositions(positions, axes, _beside_tip(settings, shape, positions, outline))
    return ScanPositions(positions, axes, _beside_sources(settings, shape, positions, anchor))


def scanned_places(
    wanted: Sequence[Sequence[float]], key: str, places: ScanPositions, contact: float
) -> list[list[float]]:
    """Return the scan's positions that these stand for, in Å.

    Each is [x, y] if the scan has one height there, or else has a z or a gap too. The gap
    vanishes at the height `contact`.
    """
    found, positions = [], places.positions / ANGSTROM
    for place in wanted:
        misses = np.abs(positions[:, :2] - place[:2]).max(axis=1)
        fitting = positions[misses < 0.01]
        if len(place) == 3:
            at_z, at_gap = (
                np.abs(fitting[:, 2] - zero - place[2]) < 0.01 for zero in (0, contact / ANGSTROM)
            )
            fitting = fitting[at_z if at_z.any() else at_gap]
        if not len(fitting):
            raise InputError(
                f"{key}: the scan has no position {list(place)}; name one of its own, such as "
                f"{positions[misses.argmin()].round(3).tolist()}"
            )
        if np.ptp(fitting[:, 2]) > 0.02:
            raise InputError(f"{key}: the scan has several heights at {list(place)}; add the gap")
        found.append(fitting[0].round(10).tolist())
    return found


def _beside_tip(settings: Scanned, shape: Shape, positions: Array, outline: Outline) -> Array:
    """Return how far the scan can move, at each position, before the light changes."""
    tip = Tip(outline, Oscillators(1.0))
    scales = tip.length_scale(gaps_of(tip, positions, shape).clip(ANGSTROM))
    for source in (source for source in settings.source if source.kind == "dipole"):
        place = np.array(source.position) * ANGSTROM
        if source.on_tip:
            gaps = distance_from_system(shape, positions + place + [0, 0, outline.lowest])
        else:  # It stays, and the tip passes it as it passes the system.
            gaps = tip.length_scale(tip.gaps(positions, place[None]).clip(ANGSTROM))
        scales = np.minimum(scales, gaps.clip(ANGSTROM))
    return scales


def _beside_sources(settings: Scanned, shape: Shape, positions: Array, anchor: Array) -> Array:
    dipoles = [np.array(s.position) * ANGSTROM for s in settings.source if s.kind == "dipole"]
    has_file = any(source.kind == "file" for source in settings.source)
    gaps = np.full(len(positions), _FEATURES_OF_FILES if has_file or not dipoles else np.inf)
    for shift in np.unique(np.reshape(dipoles, (-1, 3)) - anchor, axis=0):
        gaps = np.minimum(gaps, distance_from_system(shape, positions + shift))
    return gaps.clip(ANGSTROM)
