"""The task `ground-state`: levels, total energy and density."""

from ..run.plan import Context, Plan
from .planner import GridPlanner
from .setup.schema import GridSettings

Settings = GridSettings

UNUSED = ("pulse", "source", "propagation", "absorber", "spectrum", "scan", "harmonics", "output")


def plan(settings: GridSettings, context: Context) -> Plan:
    return GridPlanner(settings, context, UNUSED).finish()
