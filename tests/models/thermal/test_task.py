import numpy as np
import pytest
from ase.io import read
from support import DIPOLE

import parallel_tdks as tdks
from parallel_tdks.run.planning import Request
from parallel_tdks.run.runner import Options, run_request
from parallel_tdks.stopping import StopRequest

pytestmark = pytest.mark.filterwarnings(
    "ignore:the histograms", "ignore:the run at", "ignore:.* of the spectra"
)
KB = 8.617333e-5


def sodium(atoms, temperatures, duration, hops=10, **thermal):
    return {
        "task": "thermal",
        "cluster": {"element": "na", "atoms": atoms, "hops": hops},
        "thermal": {"temperatures": temperatures, "duration": duration, **thermal},
    }


@pytest.fixture(scope="module")
def na8(tmp_path_factory):
    folder = tmp_path_factory.mktemp("na8")
    return tdks.run(
        sodium(8, [10, 17, 30, 50, 80, 130, 200, 300, 450], "150 ps", liquid_temperature=400),
        folder,
    ), folder


@pytest.mark.parametrize(("atoms", "energy"), [(8, -7.3621), (14, -13.7115), (20, -20.1092)])
def test_lowest_minima(atoms, energy):
    assert tdks.run(sodium(atoms, 100, "1 ps", hops=None)).minimum_energy_eV == pytest.approx(
        energy, abs=1e-4
    )


def test_the_ensemble_is_canonical(na8):
    table = na8[0].tables["thermal"]
    thermal = KB * table["temperature_K"]
    assert table["kinetic_energy_eV"] == pytest.approx(12 * thermal, rel=0.01)
    assert table["kinetic_heat_capacity"] == pytest.approx(12, rel=0.1)
    assert np.mean(table["rotational_energy_eV"] / thermal) == pytest.approx(1.5, rel=0.1)
    assert table["drift_eV"].max() < 3e-4
    assert table["heat_capacity"][0] == pytest.approx((3 * 8 - 6) / 2, rel=0.1)


def test_both_routes_to_the_heat_capacity_agree(na8):
    direct, joined = (na8[0].tables[name] for name in ("thermal", "reweighted"))
    assert set(joined["segment"]) == {1}
    at = np.isin(joined["temperature_K"], direct["temperature_K"])
    errors = np.hypot(direct["heat_capacity_error"], joined["heat_capacity_error"][at])
    assert (np.abs(direct["heat_capacity"] - joined["heat_capacity"][at]) < 3 * errors).all()


def test_the_cold_density_of_states_is_that_of_oscillators(na8):
    table = na8[0].tables["density_of_states"]
    cold = table["energy_eV"] < 9 * KB * 20
    slope = np.polyfit(np.log10(table["energy_eV"][cold]), table["log10_density"][cold], 1)[0]
    assert slope == pytest.approx((3 * 8 - 6) / 2 - 1, rel=0.07)


def test_files_and_distributions(na8):
    result, folder = na8
    frames = read(folder / "trajectory_300K.xyz", ":")
    assert (len(frames), frames[0].get_chemical_formula()) == (100, "Na8")
    table = result.tables["distributions"]
    assert np.trapezoid(table["pairs_300K_per_A"], table["distance_A"]) == pytest.approx(28)
    assert np.trapezoid(
        4 * np.pi * table["distance_A"] ** 2 * table["atoms_300K_per_A3"], table["distance_A"]
    ) == pytest.approx(8, rel=0.01)
    assert result.lindemann_index[0] < 0.03 < 0.2 < result.lindemann_index[-1]
    assert result.latent_heat_kJ_per_mol > 0


def test_histograms_that_do_not_overlap_are_not_joined():
    with pytest.warns(UserWarning, match="10 and 300 K do not overlap"):
        table = tdks.run(sodium(8, [10, 300], "10 ps")).tables["reweighted"]
    assert list(table["temperature_K"]) == [10, 300]


@pytest.mark.usefixtures("no_figures")
def test_a_stopped_run_goes_on_to_the_same_numbers(tmp_path):
    settings = sodium(5, [100, 200], "4 ps")
    tdks.run(sodium(5, [100], "4 ps"), tmp_path)
    for _ in range(3):
        with pytest.raises(tdks.Stopped):
            run_request(
                Request(settings),
                Options(tmp_path, resume=True, stop=StopRequest(signal_name="SIGTERM")),
            )
    resumed = tdks.run(settings, tmp_path, resume=True)
    assert "200K: resumed at step" in (tmp_path / "run.log").read_text()
    assert resumed.lindemann_index == tdks.run(settings).lindemann_index


GRID = {"grid": {"spacing": 0.8, "vacuum": 5}, "ground_state": {"tolerance": 1e-3}}


def test_absorption_over_snapshots(tmp_path):
    run = GRID | {
        "task": "absorption",
        "propagation": {"duration": 4},
        "spectrum": {"axes": "x", "energies": [1, 2, 3, 4]},
    }
    result = tdks.run(sodium(4, 300, "4 ps") | {"spectra": {"snapshots": 2, "run": run}}, tmp_path)
    own = [
        tdks.load_results(folder).tables["absorption"]["strength_per_eV"]
        for folder in tmp_path.glob("spectra/300K*")
    ]
    table = result.tables["thermal_spectra"]
    assert table["mean_300K_strength_per_eV"] == pytest.approx(np.mean(own, axis=0))
    assert table["error_300K_strength_per_eV"] == pytest.approx(np.abs(own[0] - own[1]) / 2)
    assert result.spectra_temperatures_K == [0, 300]
    assert (tmp_path / "thermal_spectra.png").exists()


def test_forces_over_snapshots():
    light = {"pulse": {"duration": 2}, "source": [DIPOLE | {"position": [0, 14, 0]}]}
    run = GRID | light | {"task": "force-spectrum", "spectrum": {"energies": [1], "method": "kick"}}
    result = tdks.run(
        sodium(4, 300, "4 ps") | {"spectra": {"snapshots": 2, "cold": False, "run": run}}
    )
    assert result.tables["thermal_spectra"]["mean_300K_force_y_aN"][0] > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (sodium(8, [0, 100], "1 ps"), "thermal.temperatures: must be above zero"),
        (sodium(2, 100, "1 ps"), "cluster.atoms: must be greater than or equal to 3"),
        (sodium(8, 300, "1 ns", time_step=40), "thermal.time_step: the conserved quantity drifts"),
        (sodium(8, 300, 10), "thermal.duration"),
        (sodium(8, 300, "1 ps") | {"cluster": {"element": "K", "atoms": 8}}, "only Na is built in"),
        (
            sodium(8, 300, "1 ps") | {"spectra": {"run": {"task": "absorption", "gird": {}}}},
            "spectra.run.gird",
        ),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(tdks.InputError, match=message):
        tdks.run(settings)
