import numpy as np
import pytest
from ase import Atoms
from ase.optimize import BFGS
from scipy.spatial.distance import pdist, squareform

import parallel_tdks as tdks
from parallel_tdks.kernels.library import Kernels, supported_variants
from parallel_tdks.models.thermal import metal
from parallel_tdks.models.thermal.metal import SODIUM, Cluster
from parallel_tdks.models.thermal.minima import random_droplet
from parallel_tdks.models.thermal.sampling import shape_of
from parallel_tdks.units import AMU, ANGSTROM, EV, FS, KELVIN

T, MASS = 300 * KELVIN, 23 * AMU


@pytest.fixture(params=supported_variants())
def cluster(request, monkeypatch):
    monkeypatch.setattr(metal, "best_kernels", lambda package: Kernels(package, request.param))
    return Cluster(SODIUM, 11, MASS, T)


def energy(positions):
    """Eq. 4.3 and the wall."""
    r = pdist(positions) / ANGSTROM
    density, repulsion = (squareform(np.exp(-k * (r / 3.66 - 1))).sum(axis=1) for k in (6, 9))
    bound = (
        -1.113 / ((1 - 1 / 3) * 10.4**0.5) * (np.sqrt(density) - repulsion / (3 * 10.4**0.5)).sum()
    )
    return (bound + 0.025 * ((r - 3 * 3.66 * len(positions) ** (1 / 3)).clip(0) ** 2).sum()) * EV


def test_forces_are_the_gradient_of_the_energy(cluster):
    positions = random_droplet(SODIUM, 11, np.random.default_rng(0))
    positions[4] += 40  # beyond the wall
    ours, forces = cluster.energy_and_forces(positions)
    assert ours == pytest.approx(energy(positions), rel=1e-12)
    steps = 1e-5 * np.eye(33).reshape(33, 11, 3)
    assert forces.ravel() == pytest.approx(
        [(energy(positions - s) - energy(positions + s)) / 2e-5 for s in steps], abs=1e-10
    )


def test_a_step_against_the_equations_of_motion(cluster):
    rng, e0, length, p0 = np.random.default_rng(1), 3.8 * EV, ANGSTROM, np.sqrt(2 * MASS * T)
    state = cluster.starting_state(random_droplet(SODIUM, 11, rng), rng)
    state[-11:-2] = rng.normal(0, 0.2, 9)

    def unpack(values):
        return np.vstack(
            [*values[:-11].reshape(2, 3, -1)[..., :11].mT, values[-11:-2].reshape(3, 3)]
        )

    def rates(y):
        x, p, (xi, zeta, epsilon) = y[:11], y[11:22], y[22:]
        drag = (
            e0
            / (11 * length)
            * (xi**3 * p / p0 + zeta * (p**2 / p0**2 - 1) + epsilon * p**3 / p0**3)
        )
        s1, s2, s3, s4 = ((p**n).mean(axis=0) for n in (1, 2, 3, 4))
        friction = [
            s2 / (MASS * T) - 1,
            s3 / (MASS * T * p0) - s1 * p0 / (MASS * T) - 2 * s1 / p0,
            s4 / (MASS * T * p0**2) - 3 * s2 / p0**2,
        ]
        return np.vstack(
            [
                p / MASS,
                cluster.energy_and_forces(x)[1] - drag,
                T / (p0 * length) * np.array(friction),
            ]
        )

    y, dt = unpack(state), 5 * FS
    k1 = rates(y)
    k2 = rates(y + dt / 2 * k1)
    k3 = rates(y + dt / 2 * k2)
    cluster.advance(state, dt, 1, 1)
    assert unpack(state) == pytest.approx(
        y + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(y + dt * k3)), rel=1e-11
    )


def test_the_dimer_under_ase():
    dimer = Atoms("Na2", [[0, 0, 0], [0, 1, 3]], calculator=tdks.MetalCalculator())
    BFGS(dimer, logfile=None).run(fmax=1e-6)
    assert [dimer.get_potential_energy(), dimer.get_distance(0, 1)] == pytest.approx(
        [-1.2396, 2.9457], abs=1e-4
    )


def test_shapes_of_a_line_and_a_disc():
    line, disc = [[0, 0, 1], [0, 0, -1]] * 2, [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]
    assert shape_of(np.array([line, disc], float))[2] == pytest.approx(
        np.array([[1, 1, 0], [1, 0.5, np.pi / 3]]), abs=1e-7
    )
