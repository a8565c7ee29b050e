"""Shifts and widths beside a tip, within a degenerate level too."""

import numpy as np
import pytest
from ase import Atoms

import parallel_tdks as tdks
from parallel_tdks.luminescence.mixed_states import diagonalise, level_energies, mixing_groups
from parallel_tdks.units import EV

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
JELLIUM, GRID = tdks.Jellium(2, 2.1), {"spacing": 0.7, "vacuum": 6}
COLUMNS = ("shift_meV", "width_meV", "coupling_meV")


def photon_map(system, states, positions, permittivity="Ag", radius=10, **keys):
    tip = {"radius": radius, "permittivity": permittivity}
    tables = {"excitations": {"states": states}, "scan": {"positions": positions}}
    result = tdks.excitations(system, grid=GRID, tip=tip, **tables, **keys)
    return result, *(result.tables["photon_map"][name].reshape(states, -1) for name in COLUMNS)


def test_far_away_the_self_energy_is_that_of_two_point_dipoles():
    """Σ = −g² α μ² / d⁶, with g = 2 along their axis and 1 across it, whichever way it points."""
    places = 70 * np.array([[0, 0, 1], [0.6, 0.8, 0], np.ones(3) / np.sqrt(3)])
    result, shifts, widths, _ = photon_map(JELLIUM, 3, places, {"plasma": 7, "damping": 0.5}, 5)
    w, table = result.energies_eV[0], result.tables["excitations"]
    epsilon = 1 - 49 / (w * (w + 0.5j))
    squared_dipole = sum(table[f"transition_dipole_{axis}_eA"][0] ** 2 for axis in "xyz")
    across = -14399.645 * 5**3 * (epsilon - 1) / (epsilon + 2) * squared_dipole / 70**6
    expected = np.outer([4, 1, 1], np.ones(3)) * across
    assert shifts == pytest.approx(expected.real, rel=0.04)
    assert widths == pytest.approx(-2 * expected.imag, rel=0.04)


@pytest.mark.slow
def test_a_near_tip_gives_the_shifts_of_the_absorption_lines():
    places = 17 * np.array([[0, 0, 1], [1, 0, 0], np.array([-1, 1, 1]) / np.sqrt(3)])
    result, shifts, widths, _ = photon_map(JELLIUM, 3, places, "Au")
    assert shifts == pytest.approx(np.tile(shifts[:, :1], 3), rel=0.03)
    assert widths == pytest.approx(np.tile(widths[:, :1], 3), rel=0.03)
    energies = result.energies_eV[0] + np.arange(-0.15, 0.15, 0.001)
    for axis, shift in (("z", shifts[0, 0]), ("x", shifts[2, 0])):
        free, coupled = (
            tdks.absorption(
                JELLIUM,
                grid=GRID,
                tip={"position": places[0], "radius": 10, "permittivity": "Au", "feedback": own},
                spectrum={"energies": energies, "damping": 0.02, "axes": axis},
            ).peaks_eV[0]
            for own in (False, True)
        )
        assert 1e3 * (coupled - free) == pytest.approx(shift, rel=0.1)


def test_places_that_a_threefold_axis_makes_equivalent():
    turns = np.exp(2j * np.pi * np.arange(3) / 3)
    ring = np.column_stack([turns.real, turns.imag, np.zeros(3)])
    _, *columns = photon_map(Atoms("Na3", 1.905 * ring), 2, 8 * ring + [0, 0, 16], charge=1)
    assert columns[0][0, 0] < 1.3 * columns[0][1, 0] < 0
    for values in columns:
        assert np.ptp(values, axis=1).max() < 0.02 * np.abs(values).max()


def test_two_levels_repel_as_the_closed_form_says():
    energies = level_energies(np.array([2.0, 2.02, 3.0]) * EV)
    sigma = np.array([[-5 - 1j, 8, 1], [8, -2, 1], [1, 1, -3]]) * 1e-3 * EV
    pair, lone = mixing_groups(energies, np.abs(sigma))
    assert (pair.tolist(), lone.tolist()) == ([0, 1], [2])
    mixed = diagonalise(
        energies[pair], np.array([[3.0, 4]]), sigma[None, :2, :2], np.zeros((1, 2, 2))
    )
    a, b = -5 - 1j, 20 - 2
    exact = (a + b) / 2 + np.array([-1, 1]) * np.sqrt((a - b) ** 2 / 4 + 64) - [0, 20]
    assert mixed.self_energies[0] == pytest.approx(exact * 1e-3 * EV)
    assert np.linalg.norm(mixed.couplings) == pytest.approx(5)
