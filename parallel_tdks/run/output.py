"""Every file that a result becomes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from .. import registry
from .folder import record_outputs
from .results import RESULTS, SUMMARY, Result, save_results, save_summary, save_table


def _figures(result: Result, suffix: str = "png") -> dict[str, Callable[[Path], None]]:
    from .figures import figures

    return figures(result, suffix)


def write_output(folder: Path, result: Result, draw: bool = True) -> None:
    tables = {
        f"{name}.csv": partial(save_table, table=table) for name, table in result.tables.items()
    }
    writers: dict[str, Callable[[Path], None]] = {
        **tables,
        **(exports.exports(result) if (exports := registry.beside(result.task, "exports")) else {}),
        **(_figures(result) if draw else {}),
    }
    record_outputs(folder, [RESULTS, SUMMARY, *writers])
    save_results(folder, result)
    for name, write in writers.items():
        write(folder / name)
    save_summary(folder, result)  # last, so that its status vouches for the rest


def draw_figures(folder: Path, result: Result, suffix: str) -> list[Path]:
    writers = _figures(result, suffix)
    for name, write in writers.items():
        write(folder / name)
    return [folder / name for name in writers]
