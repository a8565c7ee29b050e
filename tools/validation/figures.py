"""A run's own figure, with reference values drawn on it, for docs/figures."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from parallel_tdks import Result
from parallel_tdks.parallel.world import world

from .common import RUNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REFERENCE: dict[str, Any] = {"color": "C3", "zorder": 4}


def save_figure(file: str, draw: "Callable[[Figure, Result], None]", result: Result) -> None:
    def save() -> None:
        from parallel_tdks.run.figures import save_drawing

        (folder := RUNS / "figures").mkdir(parents=True, exist_ok=True)
        save_drawing(draw, result, folder / f"{file}.png")

    world().on_root(save)


def save_marked(file: str, result: Result, name: str, mark: "Callable[[Figure], object]") -> None:
    """What `mark` labels joins one legend below the panels."""

    def draw(figure: "Figure", result: Result) -> None:
        from parallel_tdks.run.figures import drawings_of

        drawings_of(result)[name](figure, result)
        mark(figure)
        handles = {}
        for axes in figure.axes:
            own, labels = axes.get_legend_handles_labels()
            handles |= dict(zip(labels, own, strict=True))
            if legend := axes.get_legend():
                legend.remove()
        figure.legends.clear()
        if handles:
            figure.legend(handles.values(), handles, loc="outside lower center", ncols=3)

    save_figure(file, draw, result)
