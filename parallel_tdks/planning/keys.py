"""The first step: which keys of an input the task uses."""

from collections.abc import Sequence

from ..errors import InputError
from ..inputs.schema import SystemSettings
from ..run.remarks import Remarks
from .grid.needs import Needs


def _why_it_matters(key: str, settings: SystemSettings, needs: Needs, is_lit: bool) -> str | None:
    """Return why a key that would change the result cannot be used."""
    table = key.split(".")[0]
    if table == "scan" and is_lit and key != "scan.source":
        return "this task cannot scan in this way"
    if table == "substrate" and table in type(settings).model_fields:
        return "it acts only on a map, which needs a [tip] or a [scan]"
    if table == "absorber" and (needs.is_optical or is_lit):
        return "this task works by linear response, which has no absorber"
    if key == "ions.temperature":
        return "the ions are at rest without ions.move = true"
    return None


def check_keys(settings: SystemSettings, idle: Sequence[str], needs: Needs) -> Remarks:
    """`idle` keys belong to the task's schema, but other keys leave them without effect."""
    unused, values = settings.unused(idle), settings.model_dump()
    is_lit = bool(values.get("source") or values.get("tip"))
    for key in unused:
        if reason := _why_it_matters(key, settings, needs, is_lit):
            raise InputError(f"{key}: {reason}; remove it")
    for key in idle:
        table, _, name = key.partition(".")
        if not name:
            values.pop(table, None)
        elif values.get(table):
            values[table].pop(name, None)
    if not unused:
        return Remarks(values=values)
    return Remarks(values=values) + Remarks.warning(f"this task does not use {', '.join(unused)}")
