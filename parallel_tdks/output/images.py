"""The tables of a scan as images, for figures and for other programs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..run.results import Result, Table
from ..units import DEGENERATE, DEGENERATE_EXCITONS, EV
from .slices import Slice, slices

MOST_IMAGES = 100  # of one table; they are then spread evenly over it


@dataclass(frozen=True)
class Image:
    """One slice of one block of rows, such as those of an energy."""

    table: Table
    first: int
    cut: Slice
    place: str  # for the name of a file, where the scan has several slices

    def __getitem__(self, column: str) -> Array:
        return self.table[column][self.first + self.cut.rows]

    def value(self, column: str) -> float:
        return float(self.table[column][self.first])


def scan_slices(table: Table, key: str) -> tuple[list[Slice], int]:
    """Return the slices, and the number of positions. The column `key` tells the blocks apart."""
    count = int(np.count_nonzero(table[key] == table[key][0]))
    return slices(np.column_stack([table[f"source_{a}_A"][:count] for a in "xyz"])), count


def images(table: Table, key: str) -> Iterator[Image]:
    cuts, count = scan_slices(table, key)
    total = len(cuts) * (len(table[key]) // count)
    for number in np.unique(np.linspace(0, total - 1, min(total, MOST_IMAGES)).round().astype(int)):
        block, cut = number // len(cuts), cuts[number % len(cuts)]
        labels = (
            f"_{'xyz'[a]}{at:.10g}"
            for a, at in cut.fixed.items()
            if at != cuts[0].fixed[a] or at != cuts[-1].fixed[a]
        )
        yield Image(table, block * count, cut, "".join(labels))


def degenerate_sets(values: Array, slack: float) -> list[slice]:
    """Return the runs of ascending energies or frequencies that are seen together."""
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > slack).tolist()
    return [*map(slice, starts, [*starts[1:], len(values)])]


def slack_of_levels(result: Result) -> float:
    """Return the distance in eV within which the states of a photon map are degenerate."""
    return (DEGENERATE_EXCITONS if result.task == "exciton-array" else DEGENERATE) / EV


def by_brightness(values: Array, couplings: Array) -> Array:
    """A level's line has the mean of its states' shifts or widths, weighted by their brightness."""
    weights = np.square(couplings)
    return np.average(values, 0, weights + 1e-4 * weights.max() + 1e-300)


def energy_names(energies_eV: Array) -> dict[float, str]:
    """Name them to the meV, or to as many digits as tell them apart."""
    values = np.unique(energies_eV).tolist()
    digits = next(
        n for n in range(3, 330) if len({round(value, n) for value in values}) == len(values)
    )
    return {value: f"{round(value, digits):.15g}eV" for value in values}
