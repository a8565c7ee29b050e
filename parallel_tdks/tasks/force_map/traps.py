"""Whether a map's force has a potential; and that potential's wells."""

import numpy as np
from scipy.ndimage import label

from ...aliases import Array
from ...imaging.imager import Imager
from ...imaging.positions import ScanPositions
from ...imaging.values import trapping_potential
from ...output.slices import slices
from ...run.results import Table, columns
from ...units import ANGSTROM, ATTONEWTON, EV

_STEP, _MISMATCH, _TRIED = 0.02 * ANGSTROM, 0.03, 12


def _around(imager: Imager, places: Array, frequencies: Array) -> tuple[Array, Array, Array]:
    """Return the force, the potential's slope, and the force's, as [place, frequency, axis]."""
    moved = places[:, None, None] + _STEP * np.array([np.eye(3), -np.eye(3)])
    values = imager.evaluate(moved.reshape(-1, 3), frequencies).values
    values = values.reshape(len(places), 2, 3, len(frequencies)).transpose(1, 0, 3, 2)
    force, potential = values["means"]["force"].real, trapping_potential(values)
    slope, gradient = ((each[0] - each[1]) / (2 * _STEP) for each in (potential, force))
    return force.mean(axis=(0, 3)), slope, np.einsum("...aa->...a", gradient)


def has_potential(imager: Imager, places: ScanPositions, frequencies: Array) -> bool:
    """Moving the light one way is moving the system the other, so F = +∇U along the scan."""
    if not (scanned := np.ptp(places.positions, axis=0) > 0).any():
        return False
    tried = places.positions[places.sample[:_TRIED]]
    some = frequencies[:: 1 + len(frequencies) // 20]
    force, slope, _ = _around(imager, tried, some)
    mismatch = np.abs(slope - force)[..., scanned].max(axis=(0, 2))
    return bool((mismatch <= _MISMATCH * np.abs(force).max(axis=(0, 2))).all())


def escape_level(potential: Array, well: tuple[int, ...]) -> float:
    """Return the level at which the well, as it fills, first reaches the edge of the scan."""
    edge = np.pad(np.zeros(np.array(potential.shape) - 2, bool), 1, constant_values=True)
    levels = np.unique(potential[potential >= potential[well]])
    low, high = 0, len(levels) - 1
    while low < high:
        flooded = label(potential <= levels[middle := (low + high) // 2])[0]
        low, high = (low, middle) if flooded[well] in flooded[edge] else (middle + 1, high)
    return float(levels[low])


def trap_table(
    imager: Imager, places: ScanPositions, frequencies: Array, potentials: Array
) -> Table:
    """Return a row for each energy and each plane or line whose lowest point lies inside it."""
    rows = []
    for cut in slices(places.positions) if places.axes else []:
        for frequency, potential in zip(frequencies, potentials[:, cut.rows], strict=True):
            well = np.unravel_index(potential.argmin(), potential.shape)
            if min(potential.shape) > 2 and (
                depth := escape_level(potential, well) - potential[well]
            ):
                position = places.positions[cut.rows[well]]
                stiffness = _around(imager, position[None], np.array([frequency]))[2][0, 0]
                rows.append([frequency, potential[well], depth, *position, *stiffness])
    if not rows:
        return {}
    table = np.array(rows)
    return {
        "energy_eV": (table[:, 0] / EV).round(10),
        **columns("source_{}_A", (table[:, 3:6] / ANGSTROM).round(10) + 0.0),
        "potential_eV": table[:, 1] / EV,
        "depth_eV": table[:, 2] / EV,
        **columns("stiffness_{}_aN_per_A", table[:, 6:] / ATTONEWTON * ANGSTROM),
    }
