"""The figures of the tasks on the grid."""

from ...run.figures import Drawing, by_table
from ...run.results import Result
from . import curves, maps, scans


def drawings(result: Result) -> dict[str, Drawing]:
    return by_table(result, curves.BY_TABLE) | maps.drawings(result) | scans.drawings(result)
