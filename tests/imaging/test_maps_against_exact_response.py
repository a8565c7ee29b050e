"""Every column of maps that are drawn at random, against the response from dense matrices."""

import re

import numpy as np
import pytest
from exact_response import map_errors, random_map

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DIPOLE = {"kind": "dipole", "position": [0, 0, 7], "moment": [0, 0, 0.1], "width": 0.7}
SPECTRUM = {"damping": 0.1, "tolerance": 0.005}


def check(name, tables):
    result, errors = map_errors(name, tables)
    assert np.isnan(errors["potential"]) != result.has_potential
    if stated := re.search(r"torque nearly vanishes.*? only to (\d+)%", " ".join(result.warnings)):
        assert errors.pop("torque") < int(stated[1]) / 100
    worst = np.nanmax([*errors.values()])
    assert worst < tables["spectrum"]["tolerance"], errors
    assert worst < 2.5 * result.response_error < 2.5 * 1.05 * tables["spectrum"]["tolerance"]


# The remainder of a seed after division by 3 chooses one dipole, two, or a tip.
@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("jellium", 102),
        ("jellium", 103),
        ("jellium", 11),
        *(pytest.param("Na2", seed, marks=pytest.mark.slow) for seed in (105, 106, 107)),
    ],
)
def test_a_random_map(name, seed):
    check(name, random_map(name, seed))


def test_a_second_dipole_passes_the_system():
    sources = [DIPOLE, DIPOLE | {"position": [80, 0, 7]}]
    scan = {"x": {"start": -95, "stop": 15, "step": 0.25}}
    check("jellium", {"source": sources, "scan": scan, "spectrum": SPECTRUM | {"energies": [2]}})


@pytest.mark.slow
def test_the_small_torque_on_a_round_system():
    uniform = {"kind": "uniform", "polarization": [0, 1, 1], "intensity": 1e5, "phase": 40}
    sources = [DIPOLE | {"position": [2, 1, 7], "moment": [0.1, 0, 0.05]}, uniform]
    scan = {axis: {"start": -4, "stop": 4, "step": 1} for axis in "xy"}
    check("jellium", {"source": sources, "scan": scan, "spectrum": SPECTRUM | {"energies": [2.9]}})


def test_a_few_positions_above_a_round_system():
    """Three solves span their light, and only rounding is left of the torque's remainder."""
    source = {"kind": "dipole", "position": [0, 0, 9], "moment": [0, 0, 0.01], "width": 1}
    spectrum = SPECTRUM | {"energies": {"start": 0.5, "stop": 1.5, "step": 0.25}}
    result = tdks.force_map(
        tdks.Jellium(20, 5.7),
        grid={"spacing": 1.0},
        sources=[source],
        spectrum=spectrum,
        scan={"x": [-4, 0, 4], "z": 13},
    )
    left, _, right = result.tables["force_map"]["force_z_aN"].reshape(-1, 3).T
    assert result.response_solves <= 4
    assert result.response_iterations < 1000
    assert left == pytest.approx(right, rel=1e-3)
