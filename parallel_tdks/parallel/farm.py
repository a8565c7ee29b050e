"""Independent jobs, dealt out to the ensembles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ..errors import ComputationError, Stopped
from .layout import Team

T = TypeVar("T")


@dataclass
class Harvest(Generic[T]):
    finished: dict[int, T] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    stopped: str = ""  # why, if any ensemble stopped early


def dealt(team: Team, jobs: Sequence[int]) -> Sequence[int]:
    """This ensemble's jobs. They cost about the same, so dealing in turn needs no manager rank."""
    return jobs[team.ensemble_index :: team.layout.ensembles]


def farm(team: Team, jobs: Sequence[int], work: Callable[[int], T]) -> Harvest[T]:
    """Run `work` on all ranks of one ensemble for each job. The harvest is whole on the root.

    A job that fails does not keep the others from finishing.
    """
    mine: Harvest[T] = Harvest()
    for job in dealt(team, jobs):
        try:
            mine.finished[job] = work(job)
        except ComputationError as error:
            mine.failures[job] = str(error)
        except Stopped as reason:
            mine.stopped = str(reason)
            break
    whole: Harvest[T] = Harvest()
    for part in filter(None, team.everyone.gather(mine if team.ensemble.is_root else None)):
        whole.finished |= part.finished
        whole.failures |= part.failures
        whole.stopped = whole.stopped or part.stopped
    return whole
