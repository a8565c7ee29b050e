"""The task `ground-state`: levels, total energy and density."""

from ..run.plan import Context, Plan
from .planner import GridPlanner
from .setup.schema import GridSettings

Settings = GridSettings

UNUSED = ("pulse", "propagation", "absorber", "spectrum", "harmonics", "output")
SCANNED = ("source", "scan", "tip", "substrate")


def plan(settings: GridSettings, context: Context) -> Plan:
    return GridPlanner(settings, context, UNUSED + SCANNED).finish()
