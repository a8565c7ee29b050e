"""From an input to its plan: with its defaults corrected, and fitted to saved work."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .. import registry
from ..errors import InputError
from ..kernels.library import agree_on_variant, best_variant
from ..parallel.communicator import Communicator
from ..parallel.machine import node_memory
from .corrections import Doubt, curable
from .identity import Identity
from .plan import Context, Plan, Planned
from .remarks import Remarks
from .results import plain
from .validation import BadKey, Table, folded, read_input, suggestion, validate


@dataclass(frozen=True)
class Request:
    """An input file, or the same tables as a dictionary."""

    source: Path | dict[str, Any]
    atoms: Any = None
    base: Path | None = None  # of the paths in a dictionary


def machine_context(ranks: Communicator) -> Context:
    agree_on_variant(ranks)
    memory = -ranks.max(-node_memory() / ranks.node().size)
    return Context(Path(), ranks.size, memory, int(ranks.max(ranks.node().size)))


def _task_name(data: dict[str, Any]) -> str:
    return str(data.get("task", "")).strip().lower().replace("_", "-")


def import_task(request: Request, ranks: Communicator) -> None:
    """All ranks import it at once, or the others would begin when the root has made its plan."""

    def module() -> str | None:
        with suppress(InputError, BadKey):  # Planning reports these.
            if isinstance(request.source, Path) and request.source.is_file():  # and not a pipe
                return registry.TASKS.get(_task_name(folded(read_input(request.source))))
        return None

    if ranks.size > 1 and (name := ranks.on_root(module)):
        registry.load(name)


@dataclass(frozen=True)
class _Input(Planned):
    name: str  # of its task
    settings: Table


def _checked(data: dict[str, Any]) -> _Input:
    try:
        data = folded(data)
    except BadKey as error:
        raise InputError(f"{error.key}: {error}") from None
    if (name := _task_name(data)) not in registry.TASKS:
        problem = "is missing from the top of the input"
        if "task" in data:
            problem = f"{data['task']!r:.60} is not a task"
        raise InputError(f"task: {problem}; {suggestion(name, registry.TASKS)}")
    task = registry.load(registry.TASKS[name])
    schema = task.schema_for(data) if hasattr(task, "schema_for") else task.Settings
    remarks = Remarks.row("task", name)
    if "parallel" not in schema.model_fields and data.pop("parallel", None):
        remarks += Remarks.warning("this task lays out its ranks itself, and does not use parallel")
    settings = validate(schema, {**data, "task": name})
    return _Input(name, settings, identity={"task": name}, remarks=remarks)


def _corrected(given: _Input, context: Context) -> Plan:
    """Plan again for as long as the plan doubts one of its own defaults."""
    task, corrected = registry.load(registry.TASKS[given.name]), list[Doubt]()
    while True:
        plan: Plan = task.plan(given.settings, context).after(given)
        remarks = plan.remarks
        if not (doubts := curable(remarks.doubts, remarks.defaults, context.corrections)):
            break
        context = replace(context, corrections=context.corrections.after(doubts))
        corrected += doubts
    for doubt in plan.remarks.doubts:
        if doubt.setting in remarks.defaults:
            raise InputError(doubt.warning)
        if doubt.advice:
            remarks += Remarks.warning(doubt.warning)
    for doubt in corrected:
        remarks += Remarks.row("chosen", f"{doubt.remedy}, since otherwise {doubt.finding}")
    return replace(
        plan, identity=plan.identity | context.corrections.as_identity(), remarks=remarks
    )


def _fitted(given: _Input, context: Context, resumed: Identity) -> Plan:
    """Where today's defaults do not fit saved work, its settings take their place."""
    overlay = None
    if registry.is_on_the_grid(given.name):
        overlay = registry.load("planning.saved").find_overlay(given.settings, resumed, context)
    if not overlay:
        return _corrected(given, context)
    context, with_defaults = overlay.with_findings(given.settings, context), None
    with suppress(InputError):
        if overlay.fits(with_defaults := _corrected(given, context)):
            return with_defaults
    kept = overlay.on(given.settings)
    try:
        return _corrected(
            replace(given, settings=kept.value, remarks=given.remarks + kept.remarks), context
        )
    except InputError:
        if not with_defaults:
            raise
    return with_defaults  # The folder refuses it, and names what has changed.


def make_plan(request: Request, context: Context, resumed: Identity | None = None) -> Plan:
    """`resumed` is the identity of the run that it is to continue."""
    best_variant()
    context = replace(context, atoms=request.atoms)
    if isinstance(request.source, dict):
        context = replace(context, base=request.base or context.base)
        return _fitted(_checked(plain(request.source)), context, resumed or {})
    data = read_input(request.source)
    context.reads.add(request.source)
    try:
        return _fitted(_checked(data), replace(context, base=request.source.parent), resumed or {})
    except InputError as error:
        raise InputError(f"{request.source}: {error}") from None
