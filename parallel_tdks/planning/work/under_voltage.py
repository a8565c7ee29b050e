"""A scan under a voltage becomes one run for each position."""

import hashlib
from contextlib import suppress
from dataclasses import replace

from ...drivers.biased_scan import BiasedScan, Input, ScannedTable, input_at
from ...errors import InputError
from ...inputs.schema import SystemSettings
from ...run.fingerprint import fingerprint
from ...run.plan import Context, Plan
from ...run.planning import Request, make_plan
from ...run.remarks import Remarks
from ...run.results import plain
from ..bias import identify_voltage
from ..groundwork import Groundwork


def _label(data: Input, context: Context) -> str:
    """Return a digest of all that the result at a position depends on."""
    files = (path for path in sorted(context.reads) if path.suffix != ".toml" and path.is_file())
    contents = [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]
    settled = {key: value for key, value in data.items() if key not in ("scan", "parallel")}
    return fingerprint([repr(settled), data.get("scan", {}).get("strengths"), *contents])[:12]


def _ensembles(request: Request, most: int, context: Context) -> int:
    """Return how many positions can run side by side. It raises if one cannot run at all."""
    fresh = replace(context, share=(1, 1), estimates_time=False)
    make_plan(request, fresh)
    for count in (n for n in range(most, 1, -1) if not context.ranks % n):
        with suppress(InputError):  # So few ranks lack the memory for a position.
            make_plan(request, replace(fresh, ranks=context.ranks // count))
            return count
    return 1


def at_each_position(
    plan: Plan,
    groundwork: Groundwork,
    settings: SystemSettings,
    table: ScannedTable,
    **overrides: Input,
) -> Plan:
    """Return the plan as it is, unless it scans a tip under a voltage.

    `overrides` has for a table the keys that the run of one position takes as they are given here.
    """
    scan, context = groundwork.lit, groundwork.context
    if not (scan and scan.junction.voltage and (count := len(scan.places.positions)) > 1):
        return plan
    if groundwork.ground.file:
        raise InputError("ground_state.file: under a voltage each position has its own; remove it")
    data = plain(settings.model_dump(exclude_unset=True, exclude_none=True))
    label = _label(data, context)
    data |= {name: data.get(name, {}) | keys for name, keys in overrides.items()}
    data["ground_state"] = data.get("ground_state", {}) | {"reuse": False}
    data["parallel"] = {k: v for k, v in data.get("parallel", {}).items() if k != "ensembles"}
    request = Request(input_at(data, scan.nearest), context.atoms, context.base)
    most = groundwork.parallel.ensembles or min(context.ranks, count)
    driver = BiasedScan(
        data=data,
        request=request,
        label=label,
        places=scan.places,
        table=table,
        ensembles=_ensembles(request, most, context),
        told=plan.remarks.warnings,
    )
    text = (
        f"{scan.junction.voltage:g} V. Each of up to {count:,} positions is a run with its own "
        "ground state, and takes about as long as the whole scan without a voltage"
    )
    whole = Plan(driver.execute, checkpoint_bytes=plan.checkpoint_bytes)
    whole = whole.after(plan, identify_voltage(scan.junction, None), Remarks.row("bias", text))
    return whole.without_defaults()  # Each position's run corrects its own.
