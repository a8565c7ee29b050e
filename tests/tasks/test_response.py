"""`method = "response"` against the other methods, and through a run's life."""

import numpy as np
import pytest
from ase import Atoms
from scipy.spatial.transform import Rotation
from support import DIPOLE, UNIFORM, absorption, plan, relative_error, spectrum, tiny, write_input

import parallel_tdks as tdks
from parallel_tdks.cli import main
from parallel_tdks.run.planning import Request
from parallel_tdks.run.runner import Options, run_request
from parallel_tdks.stopping import StopRequest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TWO_PHASES = [
    DIPOLE | {"width": 1},
    DIPOLE | {"position": [5, 0, 8], "moment": [0, 0.01, 0], "phase": 70},
]


def response(energies, table=None, **changes):
    settings = spectrum(energies, "response", propagation=None, **changes)
    return settings | {"spectrum": settings["spectrum"] | (table or {})}


def forces(result):
    return np.array(result.mean_force_aN)


def test_torque_and_power_against_a_pulse():
    light = {"source": TWO_PHASES, "pulse": {"energy": 3.0, "duration": 4}}
    driven = tdks.run(tiny(**light, propagation={"time_step": 0.005}))
    ours = tdks.run(response([3.0], **light))
    table = ours.tables["force_spectrum"]
    assert relative_error(ours.mean_force_aN[0], driven.mean_force_aN) < 0.01
    assert (
        relative_error([table[f"torque_{a}_aN_A"][0] for a in "xyz"], driven.mean_torque_aN_A)
        < 0.01
    )
    ions = tiny(source=[UNIFORM], pulse=light["pulse"], propagation={"time_step": 0.005})
    heated = tdks.run(response([3.0], source=[UNIFORM], pulse=light["pulse"]))
    assert 4 * heated.absorbed_power_eV_per_fs[0] == pytest.approx(
        tdks.run(ions).absorbed_energy_eV, rel=0.01
    )


def test_continuous_light_against_the_polarizability():
    """A far dipole pulls as ∇(α E²)/4, and a uniform field gives the power ω Im α E²/2."""
    table, energies = {"damping": 0.2}, [1.0, 2.6, 3.2]
    optics = tdks.run(
        absorption(spectrum=table | {"method": "response", "energies": energies}, propagation=None)
    )
    tensor = optics.tables["polarizability"]
    coulomb, debye, joule_per_A_in_aN = 14.399645, 0.2081943, 1.602177e9
    far = tdks.run(
        response(
            energies,
            table,
            pulse=None,
            source=[DIPOLE | {"position": [0, 150, 0], "retarded": False}],
        )
    )
    pull = 1.5 * tensor["real_xx_A3"] * coulomb * (0.01 * debye) ** 2 / 150**7 * joule_per_A_in_aN
    assert relative_error(forces(far)[:, 1], pull) < 0.015

    heated = tdks.run(response(energies, table, pulse=None, source=[UNIFORM]))
    field_squared = 2 * 1e12 * 376.730313 * 1e-20
    power = (
        np.array(energies) / 0.65821196 * tensor["imaginary_xx_A3"] * field_squared / coulomb / 2
    )
    assert relative_error(heated.absorbed_power_eV_per_fs, power) < 0.01


def test_absorption_against_kicks():
    table = {"axes": "x", "energies": {"start": 0, "stop": 6, "step": 0.05}}
    kick = tdks.run(absorption(spectrum=table, propagation={"time_step": 0.005, "duration": 10}))
    ours = tdks.run(
        absorption(
            spectrum=table | {"method": "response"}, propagation={"time_step": None, "duration": 10}
        )
    )
    assert set(kick.summary) <= set(ours.summary)
    for name, values in kick.tables["absorption"].items():
        assert relative_error(ours.tables["absorption"][name], values) < 0.01
    assert ours.polarizability_A3[0] == pytest.approx(kick.polarizability_A3[0], rel=0.01)
    assert ours.peaks_eV[0] == pytest.approx(kick.peaks_eV[0], abs=0.005)
    assert any("can ionise" in warning for warning in ours.warnings)


def test_the_tensor_turns_with_the_molecule_and_c6_needs_no_wide_window():
    turn, atoms = (
        Rotation.from_rotvec([0.4, 0.9, 0]).as_matrix(),
        np.array([[0, 0, 0], [0, 0, 1.6]]),
    )
    grid = {"spacing": 0.5, "vacuum": 5, "domain": "sphere"}
    upright, turned = (
        tdks.absorption(
            Atoms("LiH", places),
            grid=grid,
            spectrum={"method": "response", "energies": [0, top], "damping": width},
        )
        for places, top, width in ((atoms, 1, 0.1), (atoms @ turn.T, 100, 10))
    )
    expected = turn @ np.array(upright.polarizability_tensor_A3) @ turn.T
    assert relative_error(turned.polarizability_tensor_A3, expected) < 0.01
    assert upright.c6_au == pytest.approx(turned.c6_au, rel=0.02)


@pytest.mark.parametrize(
    "pulse", [None, {"energy": None, "duration": 30}], ids=["continuous", "pulse"]
)
def test_the_force_density_adds_up_to_the_force(pulse, tmp_path):
    settings = response([2.5], pulse=pulse, source=TWO_PHASES, scan={"strengths": 2})
    result = tdks.run(settings | {"output": {"energies": 2.5}}, tmp_path)
    assert result.fields["force_density_2.5eV_aN_per_A3"].sum(axis=(1, 2, 3)) == pytest.approx(
        result.mean_force_aN[0], rel=1e-4
    )
    assert {"snapshot_2.5eV.png", "lagging_density_2.5eV.cube"} <= {
        p.name for p in tmp_path.iterdir()
    }


def test_the_induced_density_has_the_dipole_of_the_polarizability():
    result = tdks.run(response([2.9], pulse=None, source=[UNIFORM]) | {"output": {"energies": 2.9}})
    table = {"method": "response", "energies": 2.9, "damping": 0.1, "axes": "x"}
    tensor = tdks.run(absorption(spectrum=table, propagation=None)).tables["polarizability"]
    x, field = np.arange(17) - 8, np.sqrt(2 * 1e12 * 376.730313) * 1e-10 / 14.399645
    dipoles = [
        -x @ result.fields[f"{k}_density_2.9eV_e_per_A3"].sum(axis=(1, 2))
        for k in ("induced", "lagging")
    ]
    assert (
        relative_error(dipoles, field * np.ravel([tensor["real_xx_A3"], tensor["imaginary_xx_A3"]]))
        < 0.01
    )


@pytest.mark.usefixtures("no_figures")
def test_saved_poles_serve_other_light_and_a_sharper_one_goes_on(tmp_path):
    def log():
        return (tmp_path / "run.log").read_text()

    tdks.run(response([1, 3], {"damping": 0.2}, pulse=None), tmp_path)
    for other in (response([1.7, 2.9], {"damping": 0.3}, pulse=None), response([2.2])):
        reused = tdks.run(other, tmp_path, resume=True)
        assert relative_error(forces(reused), forces(tdks.run(other))) < 0.01
    assert log().count("response_1: finished") == 1
    sharper = response([1, 3], {"damping": 0.1, "tolerance": 0.003}, pulse=None)
    assert (
        relative_error(forces(tdks.run(sharper, tmp_path, resume=True)), forces(tdks.run(sharper)))
        < 0.006
    )


@pytest.mark.usefixtures("no_figures")
def test_it_stops_fails_and_resumes(tmp_path):
    settings = response(
        [1, 2, 3], system={"jellium": {"electrons": 4, "radius": 3, "surface_width": 0.4}}
    )
    whole = tdks.run(settings)
    with pytest.raises(tdks.ComputationError, match="did not converge in 7 iterations"):
        tdks.run(settings | {"spectrum": settings["spectrum"] | {"max_iterations": 7}}, tmp_path)
    with pytest.raises(tdks.Stopped):
        run_request(
            Request(settings), Options(tmp_path, True, stop=StopRequest(signal_name="SIGTERM"))
        )
    resumed = tdks.run(settings, tmp_path, resume=True)
    assert "resumed at iteration 8" in (tmp_path / "run.log").read_text()
    assert relative_error(forces(resumed), forces(whole)) < 1e-4


def test_sources_that_cancel_and_sources_that_are_strong():
    opposite = DIPOLE | {"moment": [-0.01, 0, 0]}
    assert not forces(tdks.run(response([2], source=[DIPOLE, opposite]))).any()
    strong = tdks.run(response([2], pulse=None, source=[UNIFORM | {"intensity": 1e12}]))
    assert any("too strong" in warning for warning in strong.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (response([2], absorber={}), 'no absorber; use "kick"'),
        (response([2], source=[DIPOLE | {"retarded": True}]), 'use "pulses"'),
        (spectrum([2], "kick", pulse=None), 'method = "response" for continuous light'),
        (absorption(spectrum={"method": "response", "damping": 1, "broadening": 1}), "remove one"),
    ],
)
def test_what_it_cannot_do(settings, message):
    with pytest.raises(tdks.InputError, match=message):
        plan(settings)


def test_settings_without_effect_are_named():
    assert "spectrum.damping" in plan(response([2], {"damping": 1})).remarks.warnings[0]
    kick = tiny(task="force-spectrum", spectrum={"method": "kick", "tolerance": 0.1}, output=None)
    assert "spectrum.tolerance" in plan(kick).remarks.warnings[0]


def test_check_gives_a_wall_time_and_a_faster_method(tmp_path, capsys):
    slow = spectrum(
        [1, 2],
        "kick",
        grid={"spacing": 0.25},
        propagation=None,
        pulse={"energy": None, "duration": 40},
    )
    for settings, is_slow in ((slow, True), (response([1, 2]), False)):
        assert main(["check", str(write_input(tmp_path, settings))]) == 0
        shown = capsys.readouterr().out
        assert ("wall time" in shown, "much faster" in shown) == (True, is_slow)
