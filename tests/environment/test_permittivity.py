"""The built-in metals."""

from pathlib import Path

import numpy as np
import pytest

from parallel_tdks.environment.permittivity import insulator, rakic_fit
from parallel_tdks.planning.junction.materials import make_permittivity
from parallel_tdks.run.plan import Context
from parallel_tdks.units import EV


def built_in(name):
    return make_permittivity(name, "tip", np.zeros(0), Context(Path())).value


@pytest.mark.parametrize(
    ("name", "index"), [("Ag", 0.06 + 4.152j), ("au", 0.21 + 3.272j), ("CU", 0.30 + 3.205j)]
)
def test_they_have_johnson_and_christys_index_at_617_nm(name, index):
    assert built_in(name)(2.0101 * EV) == pytest.approx(index**2, rel=1e-3)


@pytest.mark.parametrize(("name", "peak", "width"), [("Ag", 3.50, 0.09), ("Ag-Rakic", 3.37, 0.26)])
def test_the_plasmon_of_a_silver_sphere(name, peak, width):
    energies = np.arange(3, 3.8, 0.002)
    epsilon = np.array([*map(built_in(name), energies * EV)])
    loss = ((epsilon - 1) / (epsilon + 2)).imag
    assert energies[loss.argmax()] == pytest.approx(peak, abs=0.01)
    assert np.ptp(energies[loss > loss.max() / 2]) == pytest.approx(width, abs=0.015)


@pytest.mark.parametrize("name", ["Ag", "Au", "Cu"])
def test_below_the_table_they_go_on_as_passive_metals(name):
    metal = built_in(name)
    assert metal(0.639 * EV) == pytest.approx(metal(0.641 * EV), rel=0.02)
    assert metal(0.2 * EV).real < -1000 < 0 < metal(0.2 * EV).imag
    assert abs(1 / metal(0)) < 1e-6


def test_a_bare_symbol_means_the_measurements():
    assert built_in("Ag")(3.5 * EV) == built_in("ag-johnson")(3.5 * EV) != rakic_fit("Ag")(3.5 * EV)


@pytest.mark.parametrize(
    ("symbol", "index"),
    [("Ag", 0.13 + 3.99j), ("Au", 0.21 + 3.27j), ("Cu", 0.27 + 3.24j), ("Al", 1.30 + 7.48j)],
)
def test_the_metals_are_near_measurements_at_two_ev(symbol, index):
    """Johnson and Christy (1972) for the noble metals, Rakić (1995) for aluminium."""
    assert abs(np.sqrt(rakic_fit(symbol)(2 * EV)) / index - 1) < 0.12


@pytest.mark.parametrize(
    ("name", "index"), [("NaCl", 1.544), ("MgO", 1.737), ("SiO2", 1.458), ("Al2O3", 1.768)]
)
def test_the_insulators_have_their_indices_at_the_sodium_line(name, index):
    assert np.sqrt(insulator(name)(2.104 * EV)) == pytest.approx(index, abs=1e-3)
