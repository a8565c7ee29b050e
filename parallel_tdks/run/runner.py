"""Every task's course: plan, claim the folder, compute, write the result, account for the time."""

import json
import traceback
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from ..errors import ComputationError, InputError, Stopped, TdksError
from ..parallel.communicator import Communicator
from ..parallel.machine import one_blas_thread, peak_memory
from ..parallel.world import all_ranks_or_none, world
from ..stopping import StopRequest
from ..timing import stopwatch
from ..version import __version__
from .corrections import Corrections, Doubt, curable
from .disk_speed import measure_disk
from .file_sets import adopt
from .folder import GROUND_STATE, claim, read_manifest, revise, why_it_cannot_go_on
from .output import write_output
from .ownership import POINTS
from .plan import Context, Plan
from .planning import Request, import_task, machine_context, make_plan
from .results import DOUBTS, Result, doubts_of, plain
from .session import Session

_CORRECTS_FROM_FORMAT = 9


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    resume: bool = False
    overwrite: bool = False
    echo: bool = False
    stop: StopRequest = field(default_factory=StopRequest)
    checkpoint_seconds: float = 900.0
    share: tuple[int, int] = (1, 1)
    merge: Sequence[Path] = ()
    nested: bool = False  # within another task, which accounts for the time and draws the figures


def _check_parts(parts: Sequence[Path], plan: Plan) -> None:
    for part in parts:
        if not (manifest := read_manifest(part)):
            raise InputError(f"{part} is not an output folder; name the folders of the parts")
        if reason := why_it_cannot_go_on(manifest, plan.identity, plan.remarks.origins):
            raise InputError(f"{part} belongs to another calculation: {reason}; leave it out")


def _take_parts(parts: Sequence[Path], folder: Path) -> None:
    for part in parts:
        for file in (*part.glob(GROUND_STATE), *part.glob(f"{POINTS}/*.h5")):
            target = folder / file.relative_to(part)
            # Of two records of one point, the longer serves both.
            if not target.exists() or file.stat().st_size > target.stat().st_size:
                adopt(file, target)


def _open(request: Request, options: Options, context: Context, held: ExitStack) -> Plan:
    earlier = options.merge[0] if options.merge else options.resume and options.out
    saved = read_manifest(earlier) if earlier else None
    plan = make_plan(request, replace(context, share=options.share), saved and saved["physics"])
    if saved and saved["format_version"] < _CORRECTS_FROM_FORMAT:
        plan = plan.without_defaults()  # A correction would discard what the user has stored.
    if (options.merge or options.share != (1, 1)) and not plan.has_points:
        raise InputError("this task has no separate points for --part or merge; run it whole")
    _check_parts(options.merge, plan)
    if options.out:
        if options.overwrite and options.out.resolve() in map(Path.resolve, options.merge):
            raise InputError(f"{options.out} is one of the parts; leave --overwrite out")
        resume = options.resume or bool(options.merge)
        held.enter_context(
            claim(
                options.out,
                plan.identity,
                plan.remarks.origins,
                reads=context.reads,
                resume=resume,
                overwrite=options.overwrite,
            )
        )
        _take_parts(options.merge, options.out)
    return plan


def _plan_again(request: Request, options: Options, context: Context) -> Plan:
    try:
        plan = make_plan(request, replace(context, share=options.share))
    except InputError as error:
        raise ComputationError(f"the run cannot correct its settings: {error}") from None
    if options.out:
        revise(options.out, plan.identity)
    return plan


def run_request(request: Request, options: Options, ranks: Communicator | None = None) -> Result:
    """Run it on all ranks.

    Raise on all if the task falls short, once what it has computed is written.
    """
    ranks = ranks or world()
    with all_ranks_or_none(ranks), one_blas_thread(), ExitStack() as held:
        if options.out:  # without a folder there is nothing to save, and signals keep their effect
            held.enter_context(options.stop.listening())
        if not options.nested:
            stopwatch.seconds.clear()
        context = machine_context(ranks)
        with stopwatch("set-up"):
            import_task(request, ranks)
            plan = ranks.on_root(lambda: _open(request, options, context, held))
        if options.out:
            measure_disk(options.stop, plan.checkpoint_bytes, options.out, ranks)
        session = Session(
            ranks,
            options.out,
            options.echo,
            options.stop,
            options.checkpoint_seconds,
            may_compute=not options.merge,
            resuming=options.resume or bool(options.merge),
        )
        log = session.log()
        log.write(f"parallel_tdks {__version__}")
        try:
            while True:
                log.table(plan.remarks.rows)
                for warning in plan.remarks.warnings:
                    log.write(f"warning: {warning}")
                session.defaults = plan.remarks.defaults
                session.corrections = Corrections.of(plan.identity)
                result, shortfall = plan.execute(session)
                if not (doubts := ranks.broadcast(_to_correct(result, shortfall, session))):
                    return _finish(plan, result, shortfall, session, draw=not options.nested)
                for doubt in doubts:
                    log.write(f"{doubt.finding}; the run starts again with {doubt.remedy}")
                context = replace(context, corrections=session.corrections.after(doubts))
                del result
                with stopwatch("set-up"):
                    plan = ranks.on_root(partial(_plan_again, request, options, context))
        except TdksError as error:
            log.write(
                f"{'stopped' if isinstance(error, Stopped) else 'error'}: {error}", echo=False
            )
            raise
        except Exception:
            text = f"error: rank {ranks.rank} met an unexpected error\n{traceback.format_exc()}"
            session.log(speaks=True).write(text, echo=False)
            raise
        finally:
            log.write("Time on rank 0")
            log.table(stopwatch.breakdown(monotonic() - options.stop.began))


def _to_correct(result: Result, shortfall: TdksError | None, session: Session) -> list[Doubt]:
    """What only one part of a scan has found must not give it other settings than the rest."""
    is_part = result.summary.get("status") == "part" or not session.may_compute
    if is_part or isinstance(shortfall, Stopped):
        return []
    return curable(doubts_of(result), session.defaults, session.corrections)


def _settle_doubts(result: Result, session: Session) -> TdksError | None:
    """Warn of the settings that the user has stated. A default still in doubt fails the run."""
    failure = None
    for doubt in result.summary.pop(DOUBTS, []):
        if doubt.advice and doubt.setting in session.defaults:
            failure = failure or ComputationError(doubt.warning)
        elif doubt.advice:
            result.warn(doubt.warning)
    return failure


def _finish(
    plan: Plan, result: Result, shortfall: TdksError | None, session: Session, draw: bool
) -> Result:
    ranks, log = session.ranks, session.log()
    failure = ranks.broadcast(_settle_doubts(result, session))
    shortfall = shortfall or failure
    memory = sum(ranks.gather(peak_memory()))

    def close() -> Result:
        found = result.summary.pop("warnings", [])
        status = "stopped" if isinstance(shortfall, Stopped) else "failed" if shortfall else "done"
        status = result.summary.pop("status", status) if status == "done" else status
        result.summary.pop("status", None)
        result.summary = {"task": plan.identity["task"], "status": status, **result.summary}
        result.summary |= {
            "peak_memory_GB": memory / 1e9,
            "warnings": [*plan.remarks.warnings, *found],
        }
        result.input = plain(plan.remarks.as_input())
        _refuse_nan(result)
        for warning in found:
            log.write(f"warning: {warning}")
        log.write("Results")
        log.table(_headlines(result))
        if session.folder:
            with stopwatch("files"):
                write_output(session.folder, result, draw)
            log.write(f"Written to {session.folder}")
        return replace(result, fields={})  # fields are large, and stay on the root

    shared = ranks.on_root(close)
    if shortfall:
        raise shortfall
    return result if ranks.is_root else shared


def _refuse_nan(result: Result) -> None:
    for key, value in result.summary.items():
        try:
            json.dumps(value, allow_nan=False)
        except ValueError:
            raise ComputationError(
                f"{key} came out as no number; the input is outside what the method can do"
            ) from None


def _short(value: Any) -> str:
    if isinstance(value, list):
        items = (
            [*map(_short, value[:3]), "...", *map(_short, value[-2:])]
            if len(value) > 6
            else map(_short, value)
        )
        return f"[{', '.join(items)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _headlines(result: Result) -> list[tuple[str, str]]:
    hidden = ("task", "warnings", "failures", "strengths")
    return [(key, _short(value)) for key, value in result.summary.items() if key not in hidden]
