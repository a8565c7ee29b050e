"""The log, on the terminal and in run.log, and progress with the time remaining."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from time import monotonic

_FIRST_LINE_SECONDS, _LINE_SECONDS = 3.0, 30.0


class Log:
    """The root of every ensemble has one. Lines are short and appended, so they do not mix."""

    def __init__(self, path: Path | None, echo: bool, draws_bar: bool = False) -> None:
        self._path, self._echo, self._draws_bar = path, echo, draws_bar

    def write(self, text: str = "", echo: bool = True) -> None:
        # A full disk or a closed pipe must not end a calculation that may still be saved.
        if self._path:
            with (
                suppress(OSError),
                self._path.open("a", encoding="utf-8", errors="replace") as file,
            ):
                file.write(text + "\n")
        if self._echo and echo:
            with suppress(OSError):
                sys.stdout.write(text + "\n")
                sys.stdout.flush()

    def table(self, rows: Sequence[tuple[str, str]]) -> None:
        self.write(format_rows(rows))

    @contextmanager
    def progress(self, label: str, start: int, total: int) -> Iterator[Callable[[int], None]]:
        """Gives a function to call with the number of steps done. An unknown total is 0."""
        bar = None
        if self._echo and self._draws_bar and sys.stdout.isatty():
            from rich.markup import escape
            from rich.progress import Progress

            bar = Progress(transient=True)
            task = bar.add_task(escape(label), completed=start, total=total or None)
            bar.start()
        began = monotonic()
        next_line = began + _FIRST_LINE_SECONDS

        def update(done: int) -> None:
            nonlocal next_line
            if bar:
                bar.update(task, completed=done)
            if done > start and (now := monotonic()) > next_line:
                next_line = now + _LINE_SECONDS
                remaining = timedelta(
                    seconds=round((now - began) / (done - start) * (total - done))
                )
                state = (
                    f"step {done} of {total}, {remaining} remaining"
                    if total
                    else f"iteration {done}"
                )
                self.write(f"{label}: {state}", echo=not bar)

        try:
            yield update
        finally:
            if bar:
                bar.stop()


def format_rows(rows: Sequence[tuple[str, str]]) -> str:
    width = max((len(label) for label, _ in rows), default=0)
    return "\n".join(f"  {label:<{width}}  {text}" for label, text in rows)
