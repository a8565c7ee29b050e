"""Every column of maps that are drawn at random, against the response from dense matrices."""

import numpy as np
import pytest
from exact_response import map_errors, random_map

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DIPOLE = {"kind": "dipole", "position": [0, 0, 7], "moment": [0, 0, 0.1], "width": 0.7}
SPECTRUM = {"damping": 0.1, "tolerance": 0.005}


def check(name, tables):
    result, errors = map_errors(name, tables)
    assert np.isnan(errors["potential"]) != result.has_potential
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
