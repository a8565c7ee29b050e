"""Light that frees electrons, and swings them far."""

import numpy as np
import pytest
from ase import Atoms
from support import UNIFORM, plan

import parallel_tdks as tdks
from parallel_tdks.light.strong_field import StrongField
from parallel_tdks.units import ANGSTROM, EV, W_PER_CM2

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HYDROGEN = Atoms("H2", [[0, 0, -0.37], [0, 0, 0.37]])


def harmonics(intensity=2e14, energy="800 nm", **tables):
    light = UNIFORM | {"polarization": [0, 0, 1], "intensity": intensity}
    return {
        "task": "pulse",
        "system": {"structure": "it"},
        "grid": {"spacing": 0.4},
        "pulse": {"energy": energy, "duration": 10},
        "source": [light],
        "absorber": {},
    } | tables


def test_the_textbook_values_at_800_nm():
    """U_p = 9.33e-14 I λ² eV, with I in W/cm² and λ in µm."""
    field = StrongField(1.5498 * EV, np.array([0, 0, np.sqrt(1e14 * W_PER_CM2)]), np.inf)
    assert field.ponderomotive_energy / EV == pytest.approx(9.33 * 0.64, rel=0.002)
    assert field.excursions / ANGSTROM == pytest.approx([0, 0, 2 * 8.71], rel=0.002)


def test_the_box_and_the_harmonics_follow_the_light():
    strong, weak, far_infrared = (
        plan(own, HYDROGEN).remarks
        for own in (harmonics(), harmonics(1e11), harmonics(1e9, "10 um"))
    )
    assert strong.as_input()["grid"]["box"] == pytest.approx([18, 18, 58], abs=0.5)
    assert strong.as_input()["harmonics"]["max_order"] > 40
    assert weak.as_input()["grid"]["box"] == far_infrared.as_input()["grid"]["box"] < [19] * 3
    assert weak.as_input()["harmonics"]["max_order"] == 16
    assert not strong.warnings + weak.warnings + far_infrared.warnings


@pytest.mark.parametrize("grid", [{"vacuum": 5}, {"box": [18, 56, 18]}])
def test_the_users_box_is_kept_with_a_warning(grid):
    scan = {"task": "force-spectrum", "spectrum": {"energies": [1.55, 5]}}
    for tables in ({}, scan):
        remarks = plan(harmonics(grid=grid | {"spacing": 0.4}, **tables), HYDROGEN).remarks
        assert "24.6 Å out along z" in " ".join(remarks.warnings)


def test_a_resumed_run_keeps_its_box():
    saved = plan(harmonics(grid={"spacing": 0.4, "vacuum": 5}), HYDROGEN).identity
    resumed = plan(harmonics(), HYDROGEN, resumed=saved)
    assert resumed.identity == saved
    assert "swings freed electrons" in resumed.remarks.warnings[0]


@pytest.mark.slow
def test_the_default_step_holds_in_a_strong_near_field():
    """Taylor's method, whose norm does not swing, leaves 1.53 electrons at 12 fs."""
    result = tdks.pulse(
        Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]]),
        functional="lb94",
        grid={"spacing": 0.7, "vacuum": 8},
        pulse={"energy": "1500 nm", "duration": 30},
        sources=[{"kind": "dipole", "position": [0, 0, 8], "moment": [0, 0, 150], "width": 3}],
        absorber={},
        propagation={"duration": 12},
        harmonics={"max_order": 16},
    )
    assert result.lost_electrons == pytest.approx(0.467, rel=0.02)
    assert "cuts the plateau" in " ".join(result.warnings)
    assert "the norm swings" not in " ".join(result.warnings)
