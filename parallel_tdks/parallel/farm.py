"""Independent jobs, dealt out to the ensembles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ..errors import ComputationError, InputError, Stopped, TdksError
from .layout import Team

T = TypeVar("T")


@dataclass
class FarmResults(Generic[T]):
    finished: dict[int, T] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    stopped: str = ""  # why, if any ensemble stopped early

    def shortfall(self, names: Sequence[str], summary: dict[str, Any]) -> TdksError | None:
        """Return why the work is not whole, if it is not. Failures are listed in the summary."""
        if self.failures:
            summary["failures"] = failures = {
                names[job]: why for job, why in sorted(self.failures.items())
            }
        if self.stopped or not self.failures:
            return Stopped(self.stopped) if self.stopped else None
        name, why = next(iter(failures.items()))
        lead = (
            f"{len(failures)} of {len(names)} points failed; the finished ones are saved. {name}: "
        )
        return ComputationError(lead * (len(names) > 1) + why)


def dealt(team: Team, jobs: Sequence[int]) -> Sequence[int]:
    """This ensemble's jobs. They cost about the same, so dealing in turn needs no manager rank."""
    return jobs[team.ensemble_index :: team.layout.ensembles]


def farm(team: Team, jobs: Sequence[int], work: Callable[[int], T]) -> FarmResults[T]:
    """Run `work` on all ranks of one ensemble for each job. The outcome is whole on the root.

    A job that fails does not keep the others from finishing.
    """
    mine: FarmResults[T] = FarmResults()
    for job in dealt(team, jobs):
        try:
            mine.finished[job] = work(job)
        except (ComputationError, InputError) as error:  # the latter from a damaged checkpoint
            mine.failures[job] = str(error)
        except Stopped as reason:
            mine.stopped = str(reason)
            break
    whole: FarmResults[T] = FarmResults()
    for part in filter(None, team.everyone.gather(mine if team.ensemble.is_root else None)):
        whole.finished |= part.finished
        whole.failures |= part.failures
        whole.stopped = whole.stopped or part.stopped
    return whole
