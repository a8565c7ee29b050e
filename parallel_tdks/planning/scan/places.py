"""From [scan] to its positions, and to how fast the light changes between them."""

from collections.abc import Sequence

import numpy as np

from ...aliases import Array
from ...environment.outline import Outline
from ...environment.permittivity import Oscillators
from ...environment.tip import Tip
from ...errors import InputError
from ...imaging.positions import ScanPositions, mesh_positions
from ...imaging.shape import Shape
from ...inputs.light_schema import DEFAULT_DIPOLE
from ...inputs.schema import PositionsTable
from ...run.plan import Chosen
from ...run.remarks import Remarks
from ...units import ANGSTROM
from ..junction import Junction
from .light import AnySource, anchor_of, rides_on_the_tip

MAX_POSITIONS = 4_000_000
_FEATURES_OF_FILES = 5 * ANGSTROM  # a guess, which is checked where it is used


def shifts_of(sources: Sequence[AnySource], places: ScanPositions) -> Array:
    """Return the shifts of the sources at the sample of the positions, and at the furthest ones."""
    if (anchor := anchor_of(sources)) is None:
        return np.zeros((1, 3))
    return np.unique(places.outermost, axis=0) - anchor * ANGSTROM


def find_places(
    scan: PositionsTable, sources: Sequence[AnySource], junction: Junction, shape: Shape
) -> ScanPositions:
    outline, given = junction.outline, scan.axes
    if scan.gap:
        if given[2] or scan.positions:
            raise InputError("scan.gap: it excludes scan.z and scan.positions; remove one")
        given[2] = np.round(np.add(scan.gap, (shape.top - junction.apex) / ANGSTROM), 10).tolist()
    home = junction.home_A if outline else anchor_of(sources)
    if home is None and not outline and scan.is_given:
        raise InputError(
            f"{'scan' if any(given) else 'scan.positions'}: there is no tip, dipole or file to move"
        )
    if home is None and outline and not scan.is_given:
        raise InputError("tip.position: is missing; add where its centre is, or scan.gap")
    anchor = shape.centre if home is None else home * ANGSTROM
    axes = None
    if scan.positions:
        if any(given):
            raise InputError("scan.positions: excludes scan.x, y and z; remove one or the other")
        positions = np.array(scan.positions) * ANGSTROM
    else:
        rest = shape.centre if sources and sources[0] is DEFAULT_DIPOLE else anchor
        axes = [np.unique(axis) * ANGSTROM if axis else rest[[a]] for a, axis in enumerate(given)]
        if (count := np.prod([float(len(axis)) for axis in axes])) > MAX_POSITIONS:
            raise InputError(f"scan: {count:,.0f} positions; the limit is {MAX_POSITIONS:,}")
        positions = mesh_positions(axes)
    if outline:
        return ScanPositions(positions, axes, _beside_tip(sources, shape, positions, outline))
    return ScanPositions(positions, axes, _beside_sources(sources, shape, positions, anchor))


def scanned_places(
    wanted: Sequence[Sequence[float]], key: str, places: ScanPositions, contact: float
) -> Chosen[list[int]]:
    """Return the numbers of the scan's positions that these places in Å stand for.

    Each is [x, y] if the scan has one height there, or else has a z or a gap too. The gap
    vanishes at the height `contact`.
    """
    found, positions = [], places.positions / ANGSTROM
    for place in wanted:
        misses = np.abs(positions[:, :2] - place[:2]).max(axis=1)
        fitting = np.flatnonzero(misses < 0.01)
        if len(place) == 3:
            heights = positions[fitting, 2] - place[2]
            at_z, at_gap = (np.abs(heights - zero) < 0.01 for zero in (0, contact / ANGSTROM))
            fitting = fitting[at_z if at_z.any() else at_gap]
        if not len(fitting):
            raise InputError(
                f"{key}: the scan has no position {list(place)}; name one of its own, such as "
                f"{positions[misses.argmin()].round(3).tolist()}"
            )
        if np.ptp(positions[fitting, 2]) > 0.02:
            raise InputError(f"{key}: the scan has several heights at {list(place)}; add the gap")
        found.append(int(fitting[0]))
    return Chosen(found, remarks=Remarks.value(key, positions[found].round(10).tolist()))


def _beside_tip(
    sources: Sequence[AnySource], shape: Shape, positions: Array, outline: Outline
) -> Array:
    """Return how far the scan can move, at each position, before the light changes."""
    tip = Tip(outline, Oscillators(1.0))
    scales = tip.length_scale(shape.gaps_to(tip, positions).clip(ANGSTROM))
    for source in (source for source in sources if source.kind == "dipole"):
        place = np.array(source.position) * ANGSTROM
        if rides_on_the_tip(source):
            gaps = shape.distance_of(positions + place + [0, 0, outline.lowest])
        else:  # It stays, and the tip passes it as it passes the system.
            gaps = tip.length_scale(tip.gaps(positions, place[None]).clip(ANGSTROM))
        scales = np.minimum(scales, gaps.clip(ANGSTROM))
    return scales


def _beside_sources(
    sources: Sequence[AnySource], shape: Shape, positions: Array, anchor: Array
) -> Array:
    dipoles = [np.array(s.position) * ANGSTROM for s in sources if s.kind == "dipole"]
    has_file = any(source.kind == "file" for source in sources)
    gaps = np.full(len(positions), _FEATURES_OF_FILES if has_file or not dipoles else np.inf)
    for shift in np.unique(np.reshape(dipoles, (-1, 3)) - anchor, axis=0):
        gaps = np.minimum(gaps, shape.distance_of(positions + shift))
    return gaps.clip(ANGSTROM)
