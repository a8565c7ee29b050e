"""Figures, drawn from a result alone. Importing this imports matplotlib."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from ..models.arrays import figures as arrays
from ..models.cages import figures as cages
from ..models.nuclei import figures as nuclei
from ..models.thermal import figures as thermal
from ..tasks.figures import curves, maps
from .atomic import replacing
from .results import Result

Drawing = Callable[[Figure, Result], None]

_BY_TABLE: dict[str, Mapping[str, Drawing]] = {
    table: drawings
    for module in (curves, arrays, cages, thermal, nuclei)
    for table, drawings in module.DRAWINGS.items()
}


def figures(result: Result) -> dict[str, Callable[[Path], None]]:
    """The file names that suit this result, each with its writer."""
    drawings: dict[str, Drawing] = {}
    for table in result.tables:
        drawings |= _BY_TABLE.get(table, {})
    drawings |= maps.drawings(result) | arrays.drawings(result)
    return {f"{name}.png": partial(_save, draw, result) for name, draw in drawings.items()}


def _save(draw: Drawing, result: Result, path: Path) -> None:
    figure = Figure(figsize=(7, 4.6), dpi=130, layout="constrained")
    draw(figure, result)
    with replacing(path) as target:
        figure.savefig(target, format="png")
