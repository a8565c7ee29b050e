import numpy as np
import pytest
from scipy.linalg import expm
from support import DIPOLE, UNIFORM, dense_hamiltonian, hamiltonian, relative_error, tiny

import parallel_tdks as tdks
from parallel_tdks.kohn_sham.eigensolver import highest_level
from parallel_tdks.real_time.propagators import PROPAGATORS

STRONG = [UNIFORM | {"intensity": 2e11}]


@pytest.mark.parametrize(("method", "order"), [("verlet", 2), ("taylor", 4)])
def test_polynomials_against_the_matrix_exponential(method, order):
    h = hamiltonian(tiny(grid={"box": 8}))
    operator, matrix = dense_hamiltonian(
        h, potential := h.model.system.electrostatics(h.grid)[0] / 4
    )
    assert np.linalg.eigvalsh(matrix)[-1] <= highest_level(h.operator(h.folded(0), 0, potential))
    start = np.exp(-(h.grid.distance_from(np.ones(3)) ** 2) / 9)
    errors = []
    for steps in (20, 40):
        real, imaginary = h.space.zeros(2, 1)
        h.space.interior(real)[...] = start
        polynomial = PROPAGATORS[method].recipe(4 / steps)
        for _ in range(steps):
            operator.run(polynomial, [real, imaginary], np.array([-0.2]))
        exact = expm(-4j * (matrix + 0.2 * np.eye(512))) @ start.ravel()
        errors.append(relative_error(h.space.interior(real + 1j * imaginary).ravel(), exact))
    assert errors[0] / errors[1] == pytest.approx(2**order, rel=0.05)


@pytest.mark.parametrize("method", ["verlet", "taylor"])
def test_halving_the_time_step_quarters_the_error(method):
    dipoles = [
        tdks.run(
            tiny(
                source=STRONG,
                pulse={"duration": 1.6},
                propagation={"time_step": 0.016 / n, "method": method},
            )
        ).tables["time_series"]["dipole_x_eA"][::n]
        for n in (1, 2, 4)
    ]
    coarse, fine = np.abs(np.diff(dipoles, axis=0)).max(axis=1)
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_energy_is_conserved_after_the_pulse_and_equals_the_work():
    result = tdks.run(
        tiny(source=STRONG, pulse={"energy": 3.5}, propagation={"time_step": 0.01, "duration": 9})
    )
    energy, series = result.tables["energy"], result.tables["time_series"]
    assert energy["energy_eV"][0] == pytest.approx(result.total_energy_eV, abs=1e-8)
    after = energy["energy_eV"][energy["time_fs"] >= 3] - energy["energy_eV"][0]
    assert after[0] > 0.1
    assert np.ptp(after) < 1e-3 * after[0]
    assert np.abs(series["electrons"] - 8).max() < 1e-4

    t = series["time_fs"]
    volts_per_angstrom = np.sqrt(2 * 2e15 * 376.730313) * 1e-10
    field = (
        volts_per_angstrom * np.sin(3.5 * t / 0.658211957) * np.sin(np.pi * t / 3) ** 2 * (t < 3)
    )
    assert np.trapezoid(field, series["dipole_x_eA"]) == pytest.approx(
        result.absorbed_energy_eV, rel=2e-3
    )


def test_the_ground_state_stays_still():
    result = tdks.run(
        tiny(source=[DIPOLE | {"moment": [1e-15, 0, 0]}], ground_state={"tolerance": 1e-3})
    )
    assert np.abs(result.tables["time_series"]["quadrupole_xx_eA2"]).max() < 1e-7


def test_the_absorber_takes_what_is_ionised_and_nothing_else():
    def lost(intensity, **changes):
        source = [UNIFORM | {"intensity": intensity}]
        tables = {"grid": {"box": 30}, "pulse": {"energy": 5}, "propagation": {"duration": 5}}
        return tdks.run(
            tiny(source=source, absorber={"width": 3}, **tables, **changes)
        ).lost_electrons

    dark, weak, strong = lost(1), lost(1e10), lost(2e10)
    assert abs(dark) < 1e-6 * weak
    assert (strong - dark) / (weak - dark) == pytest.approx(2, rel=0.01)  # one photon ionises
