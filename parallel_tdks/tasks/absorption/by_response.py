"""Absorption from the poles of linear response, with the whole tensor and C6."""

from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.planner import GridPlanner
from ...drivers.solves import Solution, Solve, Solves
from ...kohn_sham.observables import DIPOLE
from ...kohn_sham.states import Levels
from ...light.sources import UniformField
from ...response.absorption import dispersion_coefficient
from ...response.convergence import OpticsTarget
from ...response.line_shapes import LineShape
from ...response.poles import Poles
from ...run.plan import Plan
from ...run.results import Result
from .optics import Optics


def plan_response(
    planner: GridPlanner, optics: Optics, shape: LineShape, tolerance: float, max_iterations: int
) -> Plan:
    gives_c6 = len(optics.axes) == 3 or len(planner.setup.numbers) <= 1  # which is round
    c6_cutoff = -1.5 * planner.setup.lowest_level * gives_c6
    jobs = [
        Solve(
            f"response_{'xyz'[axis]}",
            [UniformField(np.eye(3)[axis])],
            profile=0,
            target=OpticsTarget(shape, optics.frequencies, tolerance, axis, c6_cutoff),
            measures_force=False,
        )
        for axis in optics.axes
    ]
    report = partial(_report, optics, shape, gives_c6)
    return planner.finish(Solves(jobs, max_iterations), report, optics.expect_sum)


def _report(
    optics: Optics,
    shape: LineShape,
    gives_c6: bool,
    result: Result,
    levels: Levels,
    found: dict[int, Solution],
) -> None:
    if len(found) < len(optics.axes):
        return
    poles = (solution.poles for solution in found.values())
    driven = {
        a: Poles(p.frequencies, p.weights[:, DIPOLE])
        for a, p in zip(optics.axes, poles, strict=True)
    }

    def diagonal(frequencies: Array) -> Array:
        return np.column_stack(
            [solution.at(shape, frequencies)[:, axis] for axis, solution in driven.items()]
        )

    static = np.array([solution.static()[axis] for axis, solution in driven.items()])
    total = result.summary["oscillator_sum_expected"]
    optics.report(diagonal, static, total, levels, result, rings=False)

    optics.report_tensor(
        np.array([solution.at(shape, optics.frequencies) for solution in driven.values()]),
        np.array([solution.static() for solution in driven.values()]),
        result,
    )
    modes = np.concatenate([solution.frequencies for solution in driven.values()])
    strengths = np.concatenate(
        [solution.weights[:, axis] for axis, solution in driven.items()]
    ) / len(driven)
    result.summary["c6_au"] = dispersion_coefficient(modes, strengths) if gives_c6 else None
