"""The true errors of linear response on the systems that set its fitted constants.

`make calibrate` uses the values in response/convergence.py, and `CASES="TORQUE_MARGIN=3"` tries
another. They are chosen so that nineteen runs in twenty stay within their tolerance here. The
validation case `response-errors` tests them on other systems.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule

from parallel_tdks.drivers.solves import Solve, solve
from parallel_tdks.kohn_sham.ground_state import Convergence
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.kohn_sham.observables import COUPLING, FORCE, TORQUE
from parallel_tdks.kohn_sham.stability import solve_ground_state
from parallel_tdks.light.sources import Dipole
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.response import convergence
from parallel_tdks.response.convergence import ForceTarget
from parallel_tdks.response.lanczos import Lanczos
from parallel_tdks.response.line_shapes import Damped, Gaussian
from parallel_tdks.response.tolerance import error_scales
from parallel_tdks.run.plan import Context
from parallel_tdks.run.planning import Request, make_plan
from parallel_tdks.run.session import Session
from parallel_tdks.units import EV

# Each has its spacing and vacuum in Å, and the top of its window in eV.
SYSTEMS = [
    ({"electrons": 2, "radius": 2.2}, 0.9, 5, 4),
    ({"electrons": 18, "radius": 4.8}, 1.0, 5, 4),
    (Atoms("Mg"), 0.55, 4.5, 6),
    (molecule("Li2"), 0.6, 5, 4),
    (molecule("NaCl"), 0.4, 4, 6),
    (molecule("HF"), 0.3, 3, 11),
    (molecule("NH3"), 0.33, 3.3, 8),
    (molecule("CO"), 0.32, 3, 10),
    (molecule("SiH4"), 0.4, 3.3, 9),
    (molecule("H2CO"), 0.33, 3, 7),
]
_TOLERANCES, _OF_REFERENCE = (0.002, 0.005, 0.02), 2e-4


def _lanczos(system, spacing, vacuum):
    atoms = system if isinstance(system, Atoms) else None
    table = {"structure": "the Atoms object"} if atoms else {"jellium": system}
    grid = {"spacing": spacing, "vacuum": vacuum}
    request = Request({"task": "ground-state", "system": table, "grid": grid}, atoms)
    model = make_plan(request, Context(Path())).execute.__self__.setup.model
    hamiltonian = Hamiltonian(model, Team(Communicator(), Layout()))
    return Lanczos(hamiltonian, solve_ground_state(hamiltonian, Convergence()))


def _means(lanczos, dipole, target):
    solution = solve(Solve("", [dipole], 0, target), lanczos, Session(Communicator()), 5000, False)
    means = target.means(solution.poles, target.frequencies)
    return (means[:, FORCE], means[:, TORQUE], means[:, COUPLING]), len(solution.chain.alphas)


def _runs(lanczos, top, rng):
    """Yield each run's true error over its tolerance, and its iterations."""
    damped = Damped(0.1 * EV)
    for shape, window in (
        (damped, (0.5, top)),
        (Gaussian(0.2 * EV), (0.5, top)),
        (damped, (0, top / 10)),
    ):
        direction = rng.normal(size=3)
        dipole = Dipole(18 * direction / np.linalg.norm(direction), rng.normal(size=3), 2.0)
        target = ForceTarget(shape, np.linspace(*window, 200) * EV, _OF_REFERENCE, np.ones(1))
        exact = _means(lanczos, dipole, target)[0]
        for tolerance in _TOLERANCES:
            ours, iterations = _means(lanczos, dipole, replace(target, tolerance=tolerance))
            errors = [np.abs(a - b).max() for a, b in zip(ours, exact, strict=True)]
            yield np.divide(errors, error_scales(*exact)[:3]).max() / tolerance, iterations


def main():
    for name, value in (argument.split("=") for argument in sys.argv[1:]):
        vars(convergence)[name] = type(getattr(convergence, name))(value)
    rng = np.random.default_rng(0)
    runs = [run for *system, top in SYSTEMS for run in _runs(_lanczos(*system), top, rng)]
    errors, iterations = np.transpose(runs)
    print(
        f"{np.count_nonzero(errors <= 1)} of {len(errors)} runs are within their tolerance. The "
        f"median error is {np.median(errors):.2f} of it, and the largest {errors.max():.2f}; they "
        f"take {iterations.sum():.0f} iterations."
    )


if __name__ == "__main__":
    main()
