"""What every task decides before it computes. A plan is made on the root and sent to all ranks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from ..errors import InputError, TdksError
from .corrections import Corrections
from .identity import Identity
from .remarks import Remarks
from .results import RESULTS, Result, Table, load_results
from .session import Session

T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    """It holds what a plan depends on besides its settings."""

    base: Path  # of the paths in the input
    ranks: int = 1
    memory_per_rank: float = float("inf")
    ranks_per_node: int = 0  # by default, all
    atoms: Any = None  # an ASE Atoms object that stands in for the structure file
    was_turned: bool = False  # by the saved run, whose box is in that frame
    estimates_time: bool = False  # which takes a moment to measure the machine
    share: tuple[int, int] = (1, 1)  # this job does part i of n
    corrections: Corrections = field(default_factory=Corrections)
    reads: set[Path] = field(default_factory=set)  # the files that the input has named so far

    def path(self, name: str, in_a_folder: str = RESULTS) -> Path:
        """Return the path of a file that the input reads. Of a folder it reads one file."""
        path = self.base / (Path.home() / name[2:] if name.startswith("~/") else name)
        self.reads.update((path, path / in_a_folder))
        return path

    @property
    def jobs_of_part(self) -> slice:
        part, parts = self.share
        return slice(part - 1, None, parts)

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


@dataclass(frozen=True, kw_only=True)
class Planned:
    """What a step of planning returns: a value that carries its own identity and remarks."""

    identity: Identity = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)

    def after(self, *earlier: "Planned | Remarks | None") -> Self:
        """Return a copy that also carries what the steps before it have found."""
        identity: Identity = {}
        remarks = Remarks()
        for step in filter(None, (*earlier, self)):
            if isinstance(step, Planned):
                identity |= step.identity
                remarks += step.remarks
            else:
                remarks += step
        return replace(self, identity=identity, remarks=remarks)


@dataclass(frozen=True)
class Chosen(Planned, Generic[T]):
    """A value of the physics, which knows nothing of plans, with those two."""

    value: T


def settled(values: Identity) -> Planned:
    """Return keys of the input whose values saved work depends on."""
    return Planned(identity=values, remarks=Remarks(values=values))


# Whatever was computed, on the root, and why the task fell short, if it did.
Outcome = tuple[Result, TdksError | None]


@dataclass(frozen=True)
class Plan(Planned):
    execute: Callable[[Session], Outcome]
    has_points: bool = False  # which separate jobs can compute, and `merge` can assemble
    checkpoint_bytes: float = 0.0

    def without_defaults(self) -> "Plan":
        """Return it with nothing left that the run may correct."""
        return replace(self, remarks=replace(self.remarks, defaults=frozenset()))
