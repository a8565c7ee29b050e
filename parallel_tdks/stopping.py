"""Reasons to stop in good order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import monotonic
from types import FrameType

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
LEAST_TIMED = 30e6  # bytes; a smaller write tells of the latency, and the closing seconds cover it
_MARGIN = 2.0  # others share the disks
_CLOSING_SECONDS = 30.0  # for the results and figures


@dataclass
class StopRequest:
    """A signal, or the end of the allotted time."""

    walltime: float = float("inf")
    began: float = field(default_factory=monotonic)
    signal_name: str = ""
    write_speed: float = float("inf")  # in bytes per second, once it has been measured

    def seconds_to_write(self, size: float) -> float:
        return _MARGIN * size / self.write_speed

    @contextmanager
    def writing(self, size: float) -> Iterator[None]:
        """Measure the speed by this write."""
        began = monotonic()
        yield
        if size >= LEAST_TIMED:
            self.write_speed = size / (monotonic() - began)

    def reason(self, bytes_to_save: float = 0, next_chance: float = 0) -> str:
        """Return why to stop now, given the seconds until the next chance to do so."""
        if self.signal_name:
            return f"{self.signal_name} was received"
        reserve = min(_CLOSING_SECONDS, 0.25 * self.walltime) + self.seconds_to_write(bytes_to_save)
        late = monotonic() - self.began + 1.5 * next_chance + reserve > self.walltime
        return "the walltime is running out" if late else ""

    @contextmanager
    def listening(self) -> Iterator[None]:
        def note(number: int, _: FrameType | None) -> None:
            if number == signal.SIGINT and self.signal_name:
                raise KeyboardInterrupt
            self.signal_name = signal.Signals(number).name

        in_main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in _SIGNALS if in_main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
