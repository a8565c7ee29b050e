"""What every task decides before it computes. A plan is made on the root and sent to all ranks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, TdksError
from .atomic import FORMAT_VERSION
from .corrections import Corrections, Doubt, Setting
from .folder import Physics
from .results import RESULTS, Result, Table, load_results
from .session import Session


@dataclass(frozen=True)
class Context:
    """It holds what a plan depends on besides its settings."""

    base: Path  # of the paths in the input
    ranks: int = 1
    memory_per_rank: float = float("inf")
    ranks_per_node: int = 0  # by default, all
    saved: Physics = field(default_factory=dict)  # of the run that is being resumed
    saved_format: int = FORMAT_VERSION
    atoms: Any = None  # an ASE Atoms object that stands in for the structure file
    estimates_time: bool = False  # which takes a moment to measure the machine
    share: tuple[int, int] = (1, 1)  # this job does part i of n
    corrections: Corrections = field(default_factory=Corrections)
    reads: set[Path] = field(default_factory=set)  # the files that the input has named so far

    def path(self, name: str, in_a_folder: str = RESULTS) -> Path:
        """Return the path of a file that the input reads. Of a folder it reads one file."""
        path = self.base / (Path.home() / name[2:] if name.startswith("~/") else name)
        self.reads.update((path, path / in_a_folder))
        return path

    def require_memory(self, needed: float, hint: str) -> None:
        if needed > self.memory_per_rank:
            raise InputError(
                f"memory: the job needs {needed / 1e9:.3g} GB on each of {self.ranks} ranks, "
                f"and each has {self.memory_per_rank / 1e9:.3g} GB; {hint}"
            )


def saved_table(folder: str | None, key: str, name: str, context: Context) -> Table | None:
    """Return a table of the earlier run that the input's `key` names, if it names one."""
    if not folder:
        return None
    try:
        return load_results(context.path(folder)).tables[name]
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except KeyError:
        raise InputError(
            f"{key}: {folder} holds no {name}; name the folder of a run that has one"
        ) from None


@dataclass
class Notes:
    """It holds what planning has found, for the log, the result and a later resume."""

    rows: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    physics: Physics = field(default_factory=dict)
    resolved: dict[str, Any] = field(default_factory=dict)  # the input with its defaults

    origins: dict[str, str] = field(default_factory=dict)  # of keys that the user did not write
    checkpoint_bytes: float = 0.0
    defaults: set[Setting] = field(default_factory=set)  # which the run may correct
    doubts: list[Doubt] = field(default_factory=list)
    corrections: Corrections = field(default_factory=Corrections)  # that are in force

    def show(self, label: str, text: str) -> None:
        self.rows.append((label, text))

    def settle(self, key: str, value: Any) -> None:
        """Record the value that "table.key" has in this run, on which its results depend."""
        self.fill(key, value)
        self.physics[key] = value

    def fill(self, key: str, value: Any) -> None:
        table, name = key.split(".")
        self.resolved[table] = {**(self.resolved.get(table) or {}), name: value}


# Whatever was computed, on the root, and why the task fell short, if it did.
Outcome = tuple[Result, TdksError | None]


@dataclass
class Plan:
    notes: Notes
    execute: Callable[[Session], Outcome]
    has_points: bool = False  # which separate jobs can compute, and `merge` can assemble
