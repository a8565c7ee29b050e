"""From [grid] to a box that holds the system."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...grid.box import Box
from ...inputs.schema import GridTable
from ...run.corrections import Corrections
from ...run.plan import Chosen, Planned, settled
from ...run.remarks import Remarks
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
    usual_domain: str = "box"
    usual_vacuum: float = 0.0  # if it is not that of a box


def decay_length(level: float, charge: float) -> float:
    """Return it in Å; an anion's is longer."""
    return (1.3 if charge < 0 else 1) / math.sqrt(2 * max(-level, 2 * EV)) / ANGSTROM


def _with_room_for_light(lengths: Array, vacuum: float, excursions: Array) -> Chosen[Array]:
    if not (more := (excursions - vacuum).clip(0)).any():
        return Chosen(lengths)
    room = " × ".join(f"{margin:.3g}" for margin in more + vacuum)
    text = f"{room} Å, for the electrons that the light frees and swings"
    return Chosen(lengths + 2 * more, remarks=Remarks.row("vacuum", text))


def make_box(
    grid: GridTable, spacing: float, extent: Extent, layer: float, corrections: Corrections
) -> Chosen[Box]:
    low, high = extent.positions.min(axis=0), extent.positions.max(axis=0)
    centre, domain = (low + high) / 2, grid.domain or extent.usual_domain
    if grid.box and grid.vacuum and domain != "atoms":
        raise InputError("grid.vacuum: grid.box already fixes the size; remove one of them")
    usual = extent.usual_vacuum or DECAY_LENGTHS * extent.decay_length
    vacuum = grid.vacuum or round(ACCURACIES[grid.accuracy].vacuum * usual * corrections.vacuum, 1)
    reach = extent.radius + vacuum + layer
    size = Chosen(high - low + 2 * reach)
    if grid.box:
        size = Chosen(np.array(grid.box))
    elif domain == "sphere":
        radius = np.linalg.norm(extent.positions - centre, axis=1).max() + reach
        size = Chosen(np.full(3, 2 * radius))
    elif domain == "box" and not grid.vacuum:
        excursions = np.minimum(extent.excursions, _MOST_EXCURSION) * corrections.vacuum
        size = _with_room_for_light(size.value, vacuum, excursions)
    nx, ny, nz = (math.ceil(length / spacing - 1e-6) for length in size.value)
    if not 8 <= min(nx, ny, nz) <= max(nx, ny, nz) <= MAX_AXIS_POINTS:
        raise InputError(
            f"grid: box and spacing give {nx} × {ny} × {nz} points, which memory and the limits of "
            f"8 to {MAX_AXIS_POINTS} on each axis rule out; change grid.box or grid.spacing"
        )
    spheres = {
        "box": None,
        "sphere": np.array([[*centre, size.value.min() / 2]]) * ANGSTROM,
        "atoms": np.column_stack([extent.positions, np.full(len(extent.positions), reach)])
        * ANGSTROM,
    }[domain]
    box = Box((nx, ny, nz), spacing * ANGSTROM, centre * ANGSTROM, spheres)
    remarks = _of_keys(grid, domain) + _check_room(box, extent, layer)
    if domain == "atoms":
        remarks += Remarks.value("grid.vacuum", vacuum)
    return Chosen(box, remarks=remarks).after(size, _described(box, spacing, domain))


def _of_keys(grid: GridTable, domain: str) -> Remarks:
    given = "grid.vacuum" if grid.vacuum else "the default grid.vacuum"
    remarks = Remarks.origin("grid.vacuum", f"{given} and absorber.width")
    if not grid.box:
        remarks += Remarks.origin("grid.box", f"{given} and absorber.width")
    if not (grid.vacuum or grid.box):
        remarks += Remarks.default("vacuum")
    has_size = grid.vacuum or (grid.box and domain != "atoms")
    if grid.accuracy != "normal" and grid.spacing and has_size:
        text = "grid.accuracy is not used, since the spacing and the size are given"
        remarks += Remarks.warning(text)
    return remarks


def _described(box: Box, spacing: float, domain: str) -> Planned:
    points = " × ".join(map(str, box.shape))
    size = " × ".join(f"{n * spacing:.4g}" for n in box.shape)
    remarks = Remarks.row("grid", f"{points} points, spacing {spacing:.4g} Å, box {size} Å")
    radius = None
    if box.spheres is not None:
        radius, held = box.spheres[0, 3] / ANGSTROM, np.diff(box.spans()).clip(0).sum() / box.points
        remarks += Remarks.row("domain", f"{domain}, radius {radius:.4g} Å, {held:.0%} of the box")
    lengths = [round(n * spacing, 9) for n in box.shape]
    values = settled({"grid.spacing": spacing, "grid.box": lengths, "grid.domain": domain})
    return Planned(identity={"grid.vacuum": radius}, remarks=remarks).after(values)


def _check_room(box: Box, extent: Extent, layer: float) -> Remarks:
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
        return Remarks.warning(
            f"the box cuts into the density: {what} is {room[tightest] - layer:.1f} Å from "
            f"{wall}; {hint}"
        )
    return Remarks()
