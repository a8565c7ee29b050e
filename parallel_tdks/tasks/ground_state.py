"""The task `ground-state`: levels, total energy and density."""

from .grid_run import GridPlanner
from .plan import Context, Plan
from .schema import GridSettings

Settings = GridSettings

UNUSED = ("pulse", "source", "propagation", "absorber", "spectrum", "scan", "harmonics", "output")


def plan(settings: GridSettings, context: Context) -> Plan:
    return GridPlanner(settings, context, UNUSED).finish()
