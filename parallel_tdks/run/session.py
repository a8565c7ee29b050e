"""What a running task has besides its plan: ranks, folder, log, and reasons to stop."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..aliases import Array
from ..errors import ComputationError, Stopped
from ..parallel.communicator import Communicator
from ..stopping import StopRequest
from .console import Log
from .corrections import Corrections, curable
from .folder import LOG
from .results import Result, doubts_of

T = TypeVar("T")
_ITEMS_A_TURN = 2000  # between two looks at the clock


@dataclass
class Session:
    ranks: Communicator
    folder: Path | None = None
    echo: bool = False
    stop: StopRequest = field(default_factory=StopRequest)
    checkpoint_seconds: float = 900.0
    may_compute: bool = True  # not while merging
    resuming: bool = False
    defaults: frozenset[str] = frozenset()  # the settings that the run may correct
    corrections: Corrections = field(default_factory=Corrections)

    def starts_again(self, result: Result) -> bool:
        """Return whether the root's doubts so far will be corrected, which voids further work."""
        return self.ranks.broadcast(
            bool(curable(doubts_of(result), self.defaults, self.corrections))
        )

    def check_stop(self) -> None:
        """Raise if told to stop.

        This is for work that keeps no checkpoint, and so starts again when it is resumed.
        """
        if self.ranks.max(bool(reason := self.stop.reason())):
            raise Stopped(reason or "another rank was told to stop")

    def require_computing(self, pending: list[str], total: int) -> None:
        if pending and not self.may_compute:
            raise ComputationError(
                f"{len(pending)} of {total} points are missing ({', '.join(pending[:5])}); finish "
                "their parts and merge again, or compute them here with tdks run --resume"
            )

    def share_out(self, compute: Callable[[Array], T], items: Array, label: str = "") -> list[T]:
        """Let all ranks compute a part of the items. The root gets all parts, in order.

        With a `label` it shows its progress.
        """
        ranks, parts, done, each = self.ranks, [], 0, _ITEMS_A_TURN // (8 if label else 1)
        with self.log(speaks=None if label else False).progress(label, 0, len(items)) as show:
            for turn in np.array_split(items, 1 + len(items) // (each * ranks.size)):
                self.check_stop()
                mine = compute(np.array_split(turn, ranks.size)[ranks.rank])
                parts += ranks.gather(mine)
                show(done := done + len(turn))
        return parts or [mine]

    def alone(self) -> "Session":
        """Return a session for work that the root does by itself."""
        return replace(self, ranks=Communicator())

    def log(self, speaks: bool | None = None) -> Log:
        """Return the log of this rank: silent unless it is the root, or `speaks`."""
        if not (self.ranks.is_root if speaks is None else speaks):
            return Log(None, echo=False)
        return Log(self.folder and self.folder / LOG, self.echo, draws_bar=self.ranks.is_root)
