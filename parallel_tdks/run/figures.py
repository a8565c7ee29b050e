"""Figures, drawn from a result alone. Importing this imports matplotlib."""

import html
import io
from base64 import b64encode
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import registry
from .atomic import replacing
from .ownership import SIGNATURE
from .results import Result

Drawing = Callable[[Figure, Result], None]


def by_table(result: Result, choices: Mapping[str, Mapping[str, Drawing]]) -> dict[str, Drawing]:
    """Return the drawings of those tables that the result has."""
    return {name: draw for table in result.tables for name, draw in choices.get(table, {}).items()}


def legend_beside(axes: Axes) -> None:
    """There it covers no data."""
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def drawings_of(result: Result) -> dict[str, Drawing]:
    return module.drawings(result) if (module := registry.beside(result.task, "figures")) else {}


def figures(result: Result, suffix: str) -> dict[str, Callable[[Path], None]]:
    """Return the file names that suit this result, each with its writer."""
    return {
        f"{name}.{suffix}": partial(save_drawing, draw, result)
        for name, draw in drawings_of(result).items()
    }


class _ShownFigure(Figure):
    """A notebook shows it without pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


class _ShownFigures(dict[str, _ShownFigure]):
    def _repr_html_(self) -> str:
        pictures = {
            html.escape(name): b64encode(each._repr_png_()).decode() for name, each in self.items()
        }
        return "".join(
            f'<img title="{name}" src="data:image/png;base64,{data}">'
            for name, data in pictures.items()
        )


def _figure(draw: Drawing, result: Result) -> _ShownFigure:
    draw(figure := _ShownFigure(figsize=(7, 4.6), dpi=130, layout="constrained"), result)
    return figure


def drawn(result: Result) -> _ShownFigures:
    return _ShownFigures(
        {name: _figure(draw, result) for name, draw in drawings_of(result).items()}
    )


def png_of(draw: Drawing, result: Result) -> bytes:
    return _figure(draw, result)._repr_png_()


def save_drawing(draw: Drawing, result: Result, path: Path) -> None:
    figure = _figure(draw, result)
    with replacing(path) as target:
        figure.savefig(target, format=path.suffix[1:], metadata={"Creator": SIGNATURE})
