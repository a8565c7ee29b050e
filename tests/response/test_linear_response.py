"""The solver against closed forms, and its parts against their definitions."""

import numpy as np
import pytest
from support import relative_error, serial_team

from parallel_tdks import ComputationError
from parallel_tdks.drivers.solves import Solve, Solves
from parallel_tdks.grid.box import Box
from parallel_tdks.kohn_sham.ground_state import Convergence
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.kohn_sham.stability import solve_ground_state
from parallel_tdks.kohn_sham.systems import JelliumSphere, Model
from parallel_tdks.kohn_sham.terms.exchange_correlation import ExchangeCorrelation
from parallel_tdks.kohn_sham.terms.hartree import Hartree
from parallel_tdks.light.pulses import Pulse
from parallel_tdks.light.sources import UniformField
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.response.absorption import dispersion_coefficient
from parallel_tdks.response.convergence import OpticsTarget
from parallel_tdks.response.force import convolve_response, instantaneous, time_average
from parallel_tdks.response.line_shapes import Damped, Gaussian, Pulsed
from parallel_tdks.response.poles import Poles
from parallel_tdks.response.preconditioner import inverse_mass
from parallel_tdks.run.session import Session

MODES, FREQUENCIES = np.array([0.01, 0.11, 0.13, 2.0]), np.linspace(0.1, 0.2, 9)


@pytest.mark.parametrize(("top", "depth"), [(2.5, 0), (8, 0.3), (30, 0), (70, 3), (150, 2)])
def test_the_polynomial_mass(top, depth):
    s = np.append(np.linspace(0, 0.1, 20), np.linspace(0.1, top, 5000))
    m = np.prod([1 - a * s + b * s**2 for a, b in inverse_mass(top, depth)], axis=0)
    assert m[:20] == pytest.approx(1, abs=3e-4)
    assert m.min() > 0
    assert (s**2 * m).max() < 1.5


def test_line_shapes():
    exact = 1 / (MODES**2 - (FREQUENCIES[:, None] + 0.004j) ** 2)
    assert Damped(0.004)(FREQUENCIES, MODES) == pytest.approx(exact)
    t = np.arange(0, 2000, 0.02)[:, None]
    waves = np.exp(1j * FREQUENCIES * t - (0.004 * t) ** 2 / 2).T @ np.sin(MODES * t) / MODES
    assert Gaussian(0.004)(FREQUENCIES, MODES) == pytest.approx(0.02 * waves, rel=1e-3)


@pytest.mark.parametrize("fwhm", [None, 170])
def test_a_pulse_of_many_cycles_has_a_line_shape(fwhm):
    response = Poles(MODES, np.eye(4)).after_kick(0.1, 10_000)[None, :, None]
    for frequency in FREQUENCIES:
        pulse = Pulse(frequency, 1000, fwhm)
        signals = pulse.signals(0.1 * np.arange(10_001), [0.7])
        means = time_average(
            instantaneous(signals, convolve_response(response, signals, 0.1)), 0.1, 1000
        )
        shape = Pulsed(pulse)(np.array([frequency]), MODES)[0]
        assert np.abs(shape.real / 2 / means - 1).max() < 2e-4 * np.abs(shape / means).max()


def test_c6_of_one_oscillator_is_londons():
    assert dispersion_coefficient(np.array([0.4]), np.array([3.0])) == pytest.approx(
        0.75 * 0.4 * (3 / 0.16) ** 2
    )


def trapped(stiffness):
    """Two electrons in a well of frequency 0.25, whose dipole's response meets another spring."""

    class Trap:
        breaks = staticmethod(lambda model, symmetry: abs(symmetry.matrix[0, 0]) != 1)

        def __init__(self, model, grid):
            self.grid, self.x = grid, grid.points[0]
            self.potential = lambda density: (0.25 * grid.distance_from(np.zeros(3))) ** 2 / 2

        def energy(self, density):
            return self.grid.integrate(density, self.potential(density))

        def response(self, density):
            return lambda change: stiffness * self.grid.integrate(change * self.x) * self.x

    model = Model(
        JelliumSphere(2, 3, 0.5),
        2,
        Box((26, 24, 22), 0.7),
        terms=(Hartree, ExchangeCorrelation, Trap),
    )
    h = Hamiltonian(model, serial_team())
    job = Solve(
        "x",
        [UniformField(np.eye(3)[0])],
        0,
        OpticsTarget(Damped(0.01), np.linspace(0, 0.4, 81), 1e-3, 0),
    )
    work = Solves([job], 500).worker(
        h, solve_ground_state(h, Convergence()), Session(Communicator())
    )
    return work(job, True).poles.at(Damped(0.01), job.target.frequencies)[:, 1]


def test_the_kohn_mode():
    exact = 2 / (0.25**2 + 2 * 0.003 - (np.linspace(0, 0.4, 81) + 0.01j) ** 2)
    assert relative_error(trapped(0.003), exact) < 3e-3


def test_an_unstable_ground_state_is_named():
    with pytest.raises(ComputationError, match="unstable"):
        trapped(-0.05)
