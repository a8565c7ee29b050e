import numpy as np
import pytest
from support import plan

import parallel_tdks as tdks
from parallel_tdks.models.nuclei.levels import Filling, Well
from parallel_tdks.models.nuclei.mass_formula import fit_mass_formula
from parallel_tdks.models.nuclei.ring_sum import Loop, Nucleus, _three_j_squared, ring_energy

CLOSED, OPEN = [8, 20, 28, 50, 82, 126], [18, 22, 30, 48, 52, 80, 84, 122, 124]


def test_closed_shells_against_an_independent_program(tmp_path):
    result = tdks.nuclear_correlation(nuclei={"protons": CLOSED}, out=tmp_path)
    assert result.energy_per_cbrt_A_MeV == pytest.approx(
        [-4.442, -6.097, -4.453, -4.538, -5.204, -6.535], rel=0.01
    )
    assert result.curvature_MeV == pytest.approx(-7.15, abs=0.1)
    assert (tmp_path / "curvature.png").exists()


@pytest.mark.parametrize(
    ("protons", "energies", "fitted"),
    [  # Ju's Tables 2.1 to 2.4
        (
            CLOSED,
            [3.1120, 3.9128, 3.6554, 3.9785, 4.7833, 6.0657],
            [-4.2535, 0.8008, -0.1690, 0.0590],
        ),
        (
            CLOSED,
            [2.9525, 3.7988, 3.6105, 3.9963, 4.7949, 6.0786],
            [-3.6783, 0.5965, -0.1514, 0.0513],
        ),
        (
            CLOSED,
            [2.8785, 3.7343, 3.5724, 3.9989, 4.7881, 6.0864],
            [-3.4686, 0.5345, -0.1471, 0.0475],
        ),
        (
            OPEN,
            [5.1386, 5.1053, 5.7112, 5.1914, 5.4939, 5.8130, 5.8491, 6.7240, 6.5299],
            [-7.7925, 1.4116, -0.1945, 0.0413],
        ),
        (
            OPEN,
            [4.9301, 4.9685, 5.4141, 5.1599, 5.4422, 5.7859, 5.8521, 6.6967, 6.5247],
            [-6.7973, 1.0972, -0.1695, 0.0215],
        ),
        (
            OPEN,
            [4.8263, 4.8997, 5.3198, 5.1360, 5.4045, 5.7556, 5.8565, 6.6769, 6.5203],
            [-6.3635, 0.9599, -0.1584, 0.0182],
        ),
    ],
)
def test_the_fits_of_the_thesis(protons, energies, fitted):
    fit = fit_mass_formula(2 * np.array(protons), -np.array(energies))
    assert [*fit.coefficients, fit.variance] == pytest.approx(fitted, abs=0.002)


def test_a_vanishing_gap_gives_the_closed_shell():
    paired, closed = (Nucleus(Well(51, 1.27, 0.67, 0.44), 14, gap) for gap in (1e-3, 1e-9))
    closed.filling = Filling(closed.filling.occupations.round(), closed.filling.energies, 0, 0)
    assert 0 < np.abs(paired.filling.occupations - closed.filling.occupations).max() < 1e-6
    at = -np.array([0.0, 100])
    for with_gap, without in zip(paired.loops(), closed.loops(), strict=True):
        assert with_gap(at) == pytest.approx(without(at), rel=1e-4)


@pytest.mark.parametrize("width", [None, 0.05])
def test_one_pole_has_a_closed_form(width):
    """The shift of an oscillator's zero-point energy, less its first and second orders."""
    energy, x = 12.0, 0.6
    expected = energy / 2 * (np.sqrt(1 - x) - 1 + x / 2 + x**2 / 8)
    found = ring_energy(Loop(np.array([energy]), np.array([x * energy**2])), 1, width)
    assert found == pytest.approx(expected, rel=0.02 if width else 1e-8)


def test_three_j_symbols_are_normalised():
    for first, second in ((0.5, 0.5), (1.5, 2.5), (6.5, 3.5), (7.5, 19.5)):
        assert sum(
            (2 * L + 1) * _three_j_squared(first, second, L) for L in range(30)
        ) == pytest.approx(1)


def test_few_nuclei_give_no_fit():
    with pytest.warns(UserWarning, match="no mass-formula fit"):
        assert (
            tdks.nuclear_correlation(nuclei={"protons": [8, 18], "eta": "1000 keV"}).curvature_MeV
            is None
        )


@pytest.mark.parametrize(
    ("nuclei", "message"),
    [
        ({"protons": [8, 9]}, "9 is odd"),
        ({"protons": 20, "depth": 20}, "unbound"),
        ({"protons": 8, "radius": "1 nm"}, "not a unit"),
    ],
)
def test_bad_input(nuclei, message):
    with pytest.raises(tdks.InputError, match=message):
        tdks.nuclear_correlation(nuclei=nuclei)


def test_a_shell_without_a_gap_is_named():
    def warnings(**keys):
        nuclei = {"protons": [4, 10, 20, 28]} | keys
        return plan({"task": "nuclear-correlation", "nuclei": nuclei}).remarks.warnings

    assert warnings() == ()
    assert any(
        "Z = 28: its shell ends in a gap of only 0.00" in own for own in warnings(spin_orbit=1e-6)
    )
