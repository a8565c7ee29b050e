"""The methods agree with each other under every kind of functional."""

import numpy as np
import pytest
from ase import Atoms
from support import DIPOLE, UNIFORM, force_map, relative_error, spectrum, tiny

import parallel_tdks as tdks
from parallel_tdks.atoms.all_electron import solve_atom
from parallel_tdks.units import EV

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("functional", ["pbe", "lb94", "gllb-sc"])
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


def test_a_gga_in_a_map_and_with_an_absorber():
    light = {"system": {"functional": "pbe"}, "source": [DIPOLE | {"width": 1}]}
    table = {"damping": 0.3}
    scanned = tdks.run(force_map({"y": [9, 10]}, [1.5], table, **light))
    settings = spectrum([1.5], "response", **light, pulse=None, propagation=None)
    direct = tdks.run(settings | {"spectrum": settings["spectrum"] | table})
    force = scanned.tables["force_map"]["force_y_aN"][0]
    assert force == pytest.approx(direct.mean_force_aN[0][1], rel=0.02)

    wide = light | {"grid": {"box": 23}, "pulse": {"energy": 1.0}}
    closed, absorbed = (tdks.run(tiny(**wide, absorber=a)) for a in (None, {"width": 3}))
    assert relative_error(absorbed.mean_force_aN, closed.mean_force_aN) < 0.02


def test_casida_and_the_response_share_a_gga_kernel():
    system = {"jellium": {"electrons": 2, "radius": 2.0, "surface_width": 0.4}, "functional": "pbe"}
    bare = {"system": system, "pulse": None, "source": None, "output": None, "propagation": None}
    lines = tdks.run(tiny(task="excitations", **bare)).energies_eV
    window = {"start": 2, "stop": 4, "step": 0.002}
    table = {"method": "response", "energies": window, "axes": "x"}
    peaks = tdks.run(tiny(task="absorption", spectrum=table, **bare)).peaks_eV
    assert min(peaks) == pytest.approx(lines[0], abs=0.02)


@pytest.mark.parametrize("projectors", ["on-site", "filtered"])
def test_gllb_sc_on_the_grid_gives_the_true_atom_its_levels(projectors, tmp_path):
    """Zinc's d shell feels the response, which the run takes up again from its saved state."""
    true = sorted(solve_atom(30, "gllb-sc", True).levels.values())[-2:]
    settings = {
        "functional": "GLLBSC",
        "grid": {"projectors": projectors, "vacuum": 4.5},
        "out": tmp_path,
    }
    levels = tdks.ground_state(Atoms("Zn"), **settings).eigenvalues_eV
    assert [np.mean(levels[-6:-1]), levels[-1]] == pytest.approx(np.divide(true, EV), abs=0.06)
    tdks.ground_state(Atoms("Zn"), **settings, resume=True)
    assert "reused" in (tmp_path / "run.log").read_text()
