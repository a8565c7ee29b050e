"""Against radial TDLDA of the same jellium in a spherical box of 10 Å."""

import numpy as np
import pytest

import parallel_tdks as tdks

SYSTEM = tdks.Jellium(8, 3.4, 0.2)
GRID = {"box": 20, "spacing": 0.5, "domain": "sphere"}
SOURCE = {"kind": "dipole", "position": [0, 13, 0], "moment": [0.1, 0, 0]}


def test_levels_and_force_by_a_pulse():
    result = tdks.pulse(SYSTEM, grid=GRID, pulse={"energy": 1, "duration": 10}, sources=[SOURCE])
    assert result.eigenvalues_eV == pytest.approx([-5.417, -3.603, -3.603, -3.603], abs=0.005)
    assert result.mean_force_aN == pytest.approx([0, 9.55, 0], rel=0.02, abs=1e-3)


def test_forces_by_a_kick():
    spectrum = {"energies": [1, 2, 3.5], "method": "kick"}
    result = tdks.force_spectrum(
        SYSTEM, grid=GRID, pulse={"duration": 10}, sources=[SOURCE], spectrum=spectrum
    )
    low, middle, high = np.array(result.mean_force_aN)[:, 1]
    assert [low, middle] == pytest.approx([9.55, 14.04], rel=0.02)
    assert -14 < high < -10


def test_polarizability_and_sum_rule():
    result = tdks.absorption(SYSTEM, grid=GRID, spectrum={"axes": "z"}, propagation={"duration": 8})
    assert result.polarizability_A3 == [None, None, pytest.approx(68.9, rel=0.02)]
    assert [result.oscillator_sum, result.oscillator_sum_in_range] == pytest.approx(
        [8, 8], rel=0.01
    )
