"""The methods agree with each other under every kind of functional."""

import numpy as np
import pytest
from support import DIPOLE, UNIFORM, relative_error, spectrum, tiny

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("functional", ["pbe", "lb94"])
def test_pulse_kick_and_response_give_one_force(functional):
    light = {"system": {"functional": functional}, "source": [DIPOLE | {"width": 1}]}
    driven = tdks.run(tiny(**light))
    for method, changes in (("kick", {}), ("response", {"propagation": None})):
        other = tdks.run(spectrum([2.0], method, **light, **changes))
        assert relative_error(other.mean_force_aN[0], driven.mean_force_aN) < 0.01
    assert ("total_energy_eV" in driven.summary) == (functional == "pbe")


@pytest.mark.parametrize("functional", ["gga_x_b88+gga_c_lyp", "lb94"])
def test_the_energy_that_stays_is_the_work_of_the_light(functional):
    light = {"system": {"functional": functional}, "source": [UNIFORM], "pulse": {"energy": 3.0}}
    driven = tdks.run(tiny(**light, propagation={"time_step": 0.005}))
    linear = tdks.run(
        spectrum([3.0], "response", **light | {"pulse": {"energy": None}}, propagation=None)
    )
    assert driven.absorbed_energy_eV == pytest.approx(
        3 * linear.absorbed_power_eV_per_fs[0], rel=0.01
    )
    assert (np.abs(driven.tables["energy"]["energy_eV"][0]) < 1e-6) == (functional == "lb94")
