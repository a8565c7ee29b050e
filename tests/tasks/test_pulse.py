import json

import numpy as np
import pytest
from ase import Atoms
from ase.io.cube import read_cube
from support import DIPOLE, UNIFORM, relative_error, tdks_process, tiny, write_input

import parallel_tdks as tdks
from parallel_tdks.units import ANGSTROM, ATTONEWTON


def force(**changes):
    return np.array(tdks.run(tiny(**changes)).mean_force_aN)


def test_force_scales_as_the_moment_squared():
    weak, strong = force(), force(source=[DIPOLE | {"moment": [0.1, 0, 0]}])
    assert weak[1] > 0
    assert relative_error(strong, 100 * weak) < 1e-3


def test_a_uniform_field_gives_no_force():
    assert np.linalg.norm(force(source=[UNIFORM | {"intensity": 1e4}])) < 1e-4 * force()[1]


def test_a_near_source_is_not_retarded():
    assert relative_error(force(source=[DIPOLE | {"retarded": True}]), force()) < 1e-3


def test_circular_light_hands_over_one_hbar_per_photon():
    light = UNIFORM | {"ellipticity": 1, "direction": [0, 0, 1]}
    result = tdks.run(tiny(source=[light], grid={"box": 17}, pulse={"energy": 2.9, "duration": 30}))
    angular_momentum = result.mean_torque_aN_A[2] * 1e-28 * 30e-15 / 1.054571817e-34
    assert angular_momentum == pytest.approx(result.absorbed_energy_eV / 2.9, rel=0.03)


@pytest.mark.parametrize(("method", "rounding"), [("verlet", 1e-6), ("cayley", 1e-4)])
def test_selection_rules_of_a_molecule_beside_a_dipole(method, rounding):
    def dipoles(sign):
        result = tdks.pulse(
            Atoms("H2", [[-0.37, 0, 0], [0.37, 0, 0]]),
            grid={"spacing": 0.45, "box": 8},
            pulse={"energy": 3, "duration": 8},
            propagation={"method": method},
            sources=[{"kind": "dipole", "position": [3, 0, 0], "moment": [0, sign, 0]}],
        )
        return result.tables["time_series"], result.tables["harmonics"]

    (forward, harmonics), (reverse, _) = dipoles(1), dipoles(-1)
    assert relative_error(reverse["dipole_x_eA"], forward["dipole_x_eA"]) < rounding
    assert relative_error(-reverse["dipole_y_eA"], forward["dipole_y_eA"]) < rounding
    x, y = (
        np.interp([1, 2, 3], harmonics["order"], harmonics[f"dipole_{a}_A2_per_fs2"]) for a in "xy"
    )
    assert x[1] > 100 * max(x[0], x[2])
    assert y[0] > 1e4 * y[1]
    assert np.abs(forward["quadrupole_xy_eA2"]).max() > 0.1 * np.abs(forward["dipole_y_eA"]).max()


def test_the_users_frame_is_kept(tmp_path):
    def run(shift, **options):
        return tdks.pulse(
            Atoms("H2", np.array([[-0.37, 0, 0], [0.37, 0, 0]]) + shift),
            grid={"spacing": 0.45, "box": [8, 9, 10]},
            pulse={"energy": 3, "shape": "gaussian", "fwhm": 0.3},
            sources=[DIPOLE | {"position": np.array([1, 5, 0]) + shift, "moment": [0.1, 0, 0]}],
            output={"snapshots": [0.9]},
            **options,
        )

    shift = np.array([10.3, -4.1, 77])
    here, there = run(0 * shift), run(shift, out=tmp_path / "out")
    assert relative_error(there.mean_force_aN, here.mean_force_aN) < 1e-6
    assert relative_error(there.mean_torque_aN_A, here.mean_torque_aN_A) < 1e-5

    (path,) = (tmp_path / "out").glob("force_density_*_y.cube")
    with path.open() as file:
        cube = read_cube(file)
    assert cube["origin"] + 0.45 * (np.array(cube["data"].shape) - 1) / 2 == pytest.approx(
        shift, abs=1e-4
    )
    assert cube["atoms"].positions.mean(axis=0) == pytest.approx(shift, abs=1e-4)
    series = there.tables["time_series"]
    total = cube["data"].sum() * (0.45 * ANGSTROM) ** 3 / ATTONEWTON
    assert total == pytest.approx(
        series["force_y_aN"][np.argmin(abs(series["time_fs"] - 0.9))], rel=1e-4
    )


@pytest.mark.usefixtures("no_figures")
def test_an_unstable_run_stops_and_keeps_its_series(tmp_path):
    with pytest.raises(tdks.ComputationError, match=r"norm has drifted.*time_step"):
        tdks.run(tiny(source=[UNIFORM | {"intensity": 1e16}]), tmp_path)
    kept = tdks.load_results(tmp_path)
    assert (kept.status, "mean_force_aN" in kept.summary) == ("failed", False)
    assert np.abs(kept.tables["time_series"]["electrons"] - 8).max() < 1e-3


@pytest.mark.usefixtures("no_figures")
def test_an_unconverged_ground_state_is_kept_and_goes_on(tmp_path):
    with pytest.raises(tdks.ComputationError, match="did not converge in 3 iterations"):
        tdks.run(tiny(ground_state={"max_iterations": 3}), tmp_path)
    assert tdks.load_results(tmp_path).ground_state_converged is False
    assert relative_error(tdks.run(tiny(), tmp_path, resume=True).mean_force_aN, force()) < 1e-3


@pytest.mark.slow
def test_more_ranks_than_planes(tmp_path):
    settings = tiny(
        system={"jellium": {"electrons": 2, "radius": 2.2, "surface_width": 0.4}},
        grid={"box": [8, 11, 11]},
        pulse={"duration": 0.15},
    )
    with pytest.warns(UserWarning, match="the box cuts into the density"):
        alone = tdks.run(settings, tmp_path / "one")  # its ground state is reused
    path = write_input(tmp_path, settings | {"parallel": {"slabs": 1}})
    assert tdks_process("run", path, "--out", tmp_path / "nine", ranks=9).returncode == 0
    summary = json.loads((tmp_path / "nine/summary.json").read_text())
    assert relative_error(summary["mean_force_aN"], alone.mean_force_aN) < 1e-9
