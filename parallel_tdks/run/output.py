"""Every file that a result becomes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from .. import registry
from ..errors import ComputationError
from .folder import in_the_way, record_outputs, refuse_taken, taken_names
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
    taken = taken_names(folder, writers)
    writers = {name: write for name, write in writers.items() if name not in taken}
    record_outputs(folder, [RESULTS, SUMMARY, *writers])
    save_results(folder, result)
    for name, write in writers.items():
        write(folder / name)
    if taken:
        result.summary["status"] = "failed"
    save_summary(folder, result)  # last, so that its status vouches for the rest
    if taken:
        raise ComputationError(
            f"{in_the_way(folder, taken)}, and run again with --resume. All else is written"
        )


def draw_figures(folder: Path, result: Result, suffix: str) -> list[Path]:
    writers = _figures(result, suffix)
    refuse_taken(folder, writers)
    for name, write in writers.items():
        write(folder / name)
    return [folder / name for name in writers]
