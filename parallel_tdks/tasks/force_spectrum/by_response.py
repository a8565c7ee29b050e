"""A force spectrum from the poles of linear response, for pulses or continuous light."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.solves import Solution, Solve, Solves
from ...grid.grid import Grid
from ...kohn_sham.observables import by_profile
from ...kohn_sham.states import Levels
from ...kohn_sham.systems import Model
from ...light.profiles import sample_profiles
from ...parallel.communicator import Communicator
from ...parallel.layout import Layout, Team
from ...planning.groundwork import GridPlanner
from ...response.convergence import ForceTarget
from ...response.line_shapes import LineShape
from ...run.plan import Plan
from ...run.results import Result
from ...units import ANGSTROM, ATTONEWTON, EV
from .points import LinearMeans, Point, Position, Scan, over_many_cycles, place_name, under_pulse

_MANY_CYCLES = 100  # radians in a pulse, from which on its line shape alone is exact to 1e-5


def plan_response(
    planner: GridPlanner,
    scan: Scan,
    shape: LineShape,
    tolerance: float,
    max_iterations: int,
    mapped_eV: list[float],
) -> Plan:
    phases, window = np.array(scan.phases), np.union1d(scan.frequencies(), np.array(mapped_eV) * EV)
    targets = [
        ForceTarget(shape, window, tolerance, np.exp(1j * (phases - phase))) for phase in phases
    ]
    jobs = [
        Solve(
            f"response_{b + 1}{place_name(at)}",
            scan.sources[at],
            b,
            targets[b],
            keeps_densities=bool(mapped_eV),
        )
        for at, b in scan.profiles()
    ]
    report = partial(_report, scan, targets, planner.setup.model, mapped_eV)
    return planner.finish(Solves(jobs, max_iterations), report, scan.probe.measure)


def _report(
    scan: Scan,
    targets: list[ForceTarget],
    model: Model,
    mapped_eV: list[float],
    result: Result,
    levels: Levels,
    found: dict[int, Solution],
) -> None:
    means: dict[Point, LinearMeans] = {}
    for position, numbers in scan.by_position({**found}).items():
        solutions = [found[number] for number in numbers]
        means |= _means(
            [p for p in scan.points if p.position == position], scan, targets, solutions
        )
        if mapped_eV:
            _add_densities(scan, position, model, targets[0].shape, solutions, mapped_eV, result)
    scan.tabulate_with_power(means, levels, result)


def _means(
    points: list[Point], scan: Scan, targets: list[ForceTarget], solutions: list[Solution]
) -> dict[Point, LinearMeans]:
    frequencies, pulse = np.array([point.energy for point in points]) * EV, points[0].pulse
    depth = sum(solution.chain.deepest_potential for solution in solutions)
    values = sum(d.means(s.poles, frequencies) for d, s in zip(targets, solutions, strict=True))
    found, few_cycles = {}, []
    for point, frequency, each in zip(points, frequencies, np.asarray(values), strict=True):
        found[point] = over_many_cycles(point, each, depth)
        if pulse and (
            frequency * pulse.duration < _MANY_CYCLES or pulse.envelope(np.zeros(1)) > 1e-4
        ):
            few_cycles.append(point)
    if pulse and few_cycles:  # the envelope's spectrum then reaches the negative frequencies
        fastest = max(10 * frequencies.max(), *(s.poles.frequencies.max() for s in solutions))
        steps = max(int(fastest * pulse.duration / 0.5), 200)
        step = pulse.duration / steps
        response = np.array([by_profile(s.poles.after_kick(step, steps)) for s in solutions])
        found |= {p: under_pulse(p, scan.phases, response, step, depth) for p in few_cycles}
    return found


def _add_densities(
    scan: Scan,
    position: Position,
    model: Model,
    shape: LineShape,
    solutions: list[Solution],
    energies_eV: list[float],
    result: Result,
) -> None:
    """Add the densities for the first strength.

    Amplitudes are those at a pulse's peak; the force is a mean.
    """
    grid, first = Grid(model.box, Team(Communicator(), Layout())), scan.points[0]
    profiles = sample_profiles(scan.sources[position], grid, model.system.centre, 0)
    turns = np.exp(1j * (np.array(scan.phases) - scan.phases[0]))
    for energy in energies_eV:
        induced: Array = np.zeros(grid.shape, complex)
        for turn, solution in zip(turns, solutions, strict=True):
            amplitudes = solution.modes.at(shape, np.array([energy * EV]))[0] / turn
            for amplitude, density in zip(amplitudes, solution.chain.densities, strict=True):
                induced += first.strength * amplitude * density
        force = (
            -sum((turn * induced).real * p.field for turn, p in zip(turns, profiles, strict=True))
            / 2
        )
        induced *= ANGSTROM**3 / (2 * replace(first, strength=1).mean_square)
        name = f"{energy:.12g}eV{place_name(position)}"
        result.fields |= {
            f"induced_density_{name}_e_per_A3": induced.real,
            f"lagging_density_{name}_e_per_A3": induced.imag,
            f"force_density_{name}_aN_per_A3": first.strength * force * ANGSTROM**3 / ATTONEWTON,
        }
