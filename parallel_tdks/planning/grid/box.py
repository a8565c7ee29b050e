"""From [grid] to a box that holds the system."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...grid.box import Box
from ...inputs.schema import GridTable
from ...run.folder import Physics
from ...run.plan import Notes
from ...units import ANGSTROM, EV

MAX_AXIS_POINTS = 1200
_MOST_EXCURSION = 60.0  # in Å; a longer box is for the user to choose
DECAY_LENGTHS = 6.5  # of the outermost orbital, between the system and the default walls


class Accuracy(NamedTuple):
    """These are factors on the default spacing and the default vacuum."""

    spacing: float
    vacuum: float


ACCURACIES = {"draft": Accuracy(1.15, 0.8), "normal": Accuracy(1, 1), "fine": Accuracy(0.8, 1.2)}


@dataclass(frozen=True)
class Extent:
    """It holds where the system is and how far its electrons reach, in Å."""

    positions: Array
    radius: float
    decay_length: float
    excursions: Array | float = 0.0  # of the electrons that strong light frees, along each axis
    usual_vacuum: float = 0.0  # if it is not that of a box


def round_down(value: float, digits: int = 2) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.12g}")


def decay_length(level: float, charge: float) -> float:
    """Return it in Å; an anion's is longer."""
    return (1.3 if charge < 0 else 1) / math.sqrt(2 * max(-level, 2 * EV)) / ANGSTROM


def _with_room_for_light(lengths: Array, vacuum: float, extent: Extent, notes: Notes) -> Array:
    excursions = np.minimum(extent.excursions, _MOST_EXCURSION) * notes.corrections.vacuum
    if (more := (excursions - vacuum).clip(0)).any():
        room = " × ".join(f"{margin:.3g}" for margin in more + vacuum)
        notes.show("vacuum", f"{room} Å, for the electrons that the light frees and swings")
    return lengths + 2 * more


def make_box(
    grid: GridTable, spacing: float, extent: Extent, layer: float, earlier: Physics, notes: Notes
) -> Box:
    low, high = extent.positions.min(axis=0), extent.positions.max(axis=0)
    centre = (low + high) / 2
    accuracy, domain = ACCURACIES[grid.accuracy], grid.domain or "box"
    usual = extent.usual_vacuum or DECAY_LENGTHS * extent.decay_length
    vacuum = grid.vacuum or round(accuracy.vacuum * usual * notes.corrections.vacuum, 1)
    if not (grid.vacuum or grid.box):
        notes.defaults.add("vacuum")
    if (
        grid.accuracy != "normal"
        and grid.spacing
        and (grid.vacuum or (grid.box and domain != "atoms"))
    ):
        notes.warnings.append("grid.accuracy is not used, since the spacing and the size are given")
    reach = extent.radius + vacuum + layer
    lengths = high - low + 2 * reach
    if domain == "sphere":
        lengths[:] = 2 * (np.linalg.norm(extent.positions - centre, axis=1).max() + reach)
    if domain == "box" and not (grid.box or grid.vacuum) and np.any(extent.excursions):
        saved = np.array(earlier.get("grid.box", 0))
        is_kept = (saved > lengths - 1e-6).all()  # Saved work keeps the box that it began with.
        lengths = saved if is_kept else _with_room_for_light(lengths, vacuum, extent, notes)
    if grid.box:
        lengths = np.array(grid.box)
        if grid.vacuum and domain != "atoms":
            raise InputError("grid.vacuum: grid.box already fixes the size; remove one of them")
    nx, ny, nz = (math.ceil(length / spacing - 1e-6) for length in lengths)
    if not 8 <= min(nx, ny, nz) <= max(nx, ny, nz) <= MAX_AXIS_POINTS:
        raise InputError(
            f"grid: box and spacing give {nx} × {ny} × {nz} points, which memory and the limits of "
            f"8 to {MAX_AXIS_POINTS} on each axis rule out; change grid.box or grid.spacing"
        )
    spheres = {
        "box": None,
        "sphere": np.array([[*centre, lengths.min() / 2]]) * ANGSTROM,
        "atoms": np.column_stack([extent.positions, np.full(len(extent.positions), reach)])
        * ANGSTROM,
    }[domain]
    box = Box((nx, ny, nz), spacing * ANGSTROM, centre * ANGSTROM, spheres)

    notes.settle("grid.spacing", spacing)
    notes.settle("grid.box", [round(n * spacing, 9) for n in box.shape])
    notes.settle("grid.domain", domain)
    notes.physics["grid.vacuum"] = None if spheres is None else spheres[0, 3] / ANGSTROM
    given = "grid.vacuum" if grid.vacuum else "the default grid.vacuum"
    notes.origins["grid.vacuum"] = f"{given} and absorber.width"
    if not grid.box:
        notes.origins["grid.box"] = notes.origins["grid.vacuum"]
    if domain == "atoms":
        notes.fill("grid.vacuum", vacuum)
    size = " × ".join(f"{n * spacing:.4g}" for n in box.shape)
    notes.show("grid", f"{nx} × {ny} × {nz} points, spacing {spacing:.4g} Å, box {size} Å")
    _check_room(box, extent, layer, notes)
    if spheres is not None:
        held = np.diff(box.spans()).clip(0).sum() / box.points
        notes.show(
            "domain",
            f"{domain}, radius {spheres[0, 3] / ANGSTROM:.4g} Å, {held:.0%} of the box",
        )
    return box


def _check_room(box: Box, extent: Extent, layer: float, notes: Notes) -> None:
    room = box.depth(*(extent.positions.T * ANGSTROM)) / ANGSTROM - extent.radius
    tightest, wanted = int(np.argmin(room)), DECAY_LENGTHS * extent.decay_length
    what = "the jellium" if extent.radius else f"atom {tightest + 1}"
    hint = f"leave grid.box out, or allow {wanted + layer:.1f} Å on every side"
    if room[tightest] <= 0:
        raise InputError(
            f"grid.box: {what} {'reaches' if extent.radius else 'lies'} outside the box; {hint}"
        )
    if room[tightest] <= layer:
        raise InputError(f"absorber.width: the layer covers {what}; {hint}")
    if room[tightest] - layer < wanted / 2:
        wall = "the absorber" if layer else "the wall"
        notes.warnings.append(
            f"the box cuts into the density: {what} is {room[tightest] - layer:.1f} Å from "
            f"{wall}; {hint}"
        )
