"""Measure the fitted constants of response/convergence.py: `make calibrate`.

These systems set the constants. The validation case `response-errors` tests them on others.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule

from parallel_tdks.drivers.solves import Solve, solve
from parallel_tdks.kohn_sham.ground_state import Convergence
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.kohn_sham.stability import solve_ground_state
from parallel_tdks.light.sources import Dipole
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.response import convergence
from parallel_tdks.response.convergence import ErrorEstimator, ForceTarget, distance
from parallel_tdks.response.lanczos import Lanczos
from parallel_tdks.response.line_shapes import Damped, Gaussian
from parallel_tdks.run.plan import Context
from parallel_tdks.run.runner import Request, make_plan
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
_SHARE = 0.9  # of the cases that each constant must cover
_ERRORS = 1e-3, 0.05  # the range of the tolerances in use


def _lanczos(system, spacing, vacuum):
    atoms = system if isinstance(system, Atoms) else None
    table = {"structure": "the Atoms object"} if atoms else {"jellium": system}
    grid = {"spacing": spacing, "vacuum": vacuum}
    request = Request({"task": "ground-state", "system": table, "grid": grid}, atoms)
    model = make_plan(request, Context(Path())).execute.__self__.setup.model
    hamiltonian = Hamiltonian(model, Team(Communicator(), Layout()))
    return Lanczos(hamiltonian, solve_ground_state(hamiltonian, Convergence()))


def _iteration_errors(chain, target):
    """Yield the true error of each shorter chain, its recent change, and its two residuals."""
    converged = ErrorEstimator(chain, target).after(len(chain.alphas))
    for length in ErrorEstimator.lengths(int(0.8 * len(chain.alphas)))[4:]:
        cut = {name: getattr(chain, name)[:length] for name in ("alphas", "betas", "rows")}
        estimator = ErrorEstimator(replace(chain, **cut), target)
        (in_window, static), curves = estimator.residuals(), estimator.after(length)
        error = distance(converged, curves)
        yield error, estimator.recent_change(), in_window * target.sensitivity(curves), static


def _left_of_correction(lanczos, job, best):
    """Return the share of the correction that stays at the usual cutoff, and (ω / cutoff)²."""
    target = replace(job.target, tolerance=0.01)
    chain = lanczos.start(job.probe(lanczos.hamiltonian), target.first_cutoff(lanczos.top, False))
    estimator = ErrorEstimator(chain, target)
    lanczos.converge(chain, lambda: estimator.iteration_error(2e-4) < 2e-4, lambda: None)
    chain.excess_mass = lanczos.excess_mass()
    corrected = target.curves(chain.poles(target.shape.width).of(np.array(chain.rows)))
    correction = distance(corrected, estimator.after(len(chain.alphas)))
    left = distance(target.curves(best.poles), corrected) - best.error
    return max(left, 0) / correction, (target.frequencies.max() / chain.cutoff) ** 2


def main():
    rng, rows, shares = np.random.default_rng(0), {"resonant": [], "static": []}, []
    for system, spacing, vacuum, top in SYSTEMS:
        lanczos = _lanczos(system, spacing, vacuum)
        for kind, shape, window in (
            ("resonant", Damped(0.1 * EV), (0.5, top)),
            ("resonant", Gaussian(0.2 * EV), (0.5, top)),
            ("static", Damped(0.1 * EV), (0, top / 10)),
        ):
            direction = rng.normal(size=3)
            dipole = Dipole(18 * direction / np.linalg.norm(direction), rng.normal(size=3), 2.0)
            target = ForceTarget(shape, np.linspace(*window, 200) * EV, 1e-4, np.ones(1))
            job = Solve("", [dipole], 0, target)
            best = solve(job, lanczos, Session(Communicator()), 5000, False)
            rows[kind] += _iteration_errors(best.chain, target)
            if kind == "resonant":
                shares.append(_left_of_correction(lanczos, job, best))
    for kind, name, column in (("resonant", "OF_RESIDUAL", 2), ("static", "OF_STATIC_RESIDUAL", 3)):
        table = np.array([row for row in rows[kind] if _ERRORS[0] < row[0] < _ERRORS[1]]).reshape(
            -1, 4
        )
        needed = table[:, 0] / table[:, column] * (table[:, 0] > table[:, 1])
        _show(name, needed)
    left, squares = np.transpose(shares)
    _show("LEFT_BY_SKETCHES", left - convergence.LEFT_BY_NEXT_ORDER * squares)
    _show("LEFT_BY_NEXT_ORDER", (left - convergence.LEFT_BY_SKETCHES) / squares)


def _show(name, needed):
    in_use, fitted = getattr(convergence, name), np.quantile(np.append(needed, 0), _SHARE)
    covered = np.count_nonzero(needed <= in_use)
    print(
        f"{name} = {in_use} covers {covered} of {len(needed)} cases; {_SHARE:.0%} need {fitted:.2g}"
    )


if __name__ == "__main__":
    main()
