"""Where a rank's time goes."""

from collections import defaultdict
from time import perf_counter


class Stopwatch:
    """`with stopwatch("name"):` books time to a name, less that of the blocks inside."""

    def __init__(self) -> None:
        self.seconds: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._open: list[str] = []
        self._since = 0.0

    def __call__(self, name: str) -> "Stopwatch":
        self._book()
        self._open.append(name)
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._book()
        self._open.pop()

    def _book(self) -> None:
        now = perf_counter()
        if self._open:
            self.seconds[self._open[0], self._open[-1]] += now - self._since
        self._since = now

    def rebook(self, parts: dict[str, float]) -> None:
        """Give seconds of the open block to other names, as a kernel has measured them."""
        for name, time in parts.items():
            if self._open and time:
                self.seconds[self._open[0], name] += time
                self.seconds[self._open[0], self._open[-1]] -= time

    def breakdown(self, total: float) -> list[tuple[str, str]]:
        """Rows for the log: each stage, with its parts below it."""
        rows = []
        for stage in dict.fromkeys(outer for outer, _ in self.seconds):
            parts = {inner: time for (outer, inner), time in self.seconds.items() if outer == stage}
            rows.append((stage, sum(parts.values())))
            if len(parts) > 1 and stage != "set-up":
                parts["other"] = parts.pop(stage)
                rows += sorted(
                    ((f"  {name}", time) for name, time in parts.items()), key=lambda row: -row[1]
                )
        rows += [("start, waiting, analysis", total - sum(self.seconds.values())), ("total", total)]
        return [(name, f"{time:9.2f} s {time / total:5.0%}") for name, time in rows]


stopwatch = Stopwatch()
