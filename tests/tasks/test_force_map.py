"""Maps against single positions, and through a run's life."""

import numpy as np
import pytest
from gsffile import read_gsf
from support import DIPOLE, UNIFORM, force_map, line, plan, relative_error, vectors

import parallel_tdks as tdks
from parallel_tdks.run.planning import Request
from parallel_tdks.run.runner import Options, run_request
from parallel_tdks.stopping import StopRequest
from parallel_tdks.tasks.force_map.traps import escape_level

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ABOVE = DIPOLE | {"position": [0, 0, 9], "moment": [0, 0, 0.01], "width": 1}
PLANE = line("x", -6, 6, 0.25) | line("y", -3, 3, 0.5)
COLUMNS = ("force_{}_aN", "torque_{}_aN_A")


def single_positions(settings, table, rows):
    """By a solve of their own."""
    positions = vectors(table, "source_{}_A")[rows].tolist()
    spectrum = settings["spectrum"] | {"method": "response", "tolerance": 0.002}
    direct = settings | {"task": "force-spectrum", "spectrum": spectrum}
    return tdks.run(direct | {"scan": {"positions": positions}}).tables["force_spectrum"]


def compare(settings, result, rows):
    table, count = result.tables["force_map"], result.positions
    direct = single_positions(settings, table, rows)
    same = np.add.outer(rows, count * np.arange(len(result.energies_eV))).ravel()
    for pattern in COLUMNS:
        ours = vectors(table, pattern)
        error = np.abs(ours[same] - vectors(direct, pattern)).max()
        lever = 3.4 if "torque" in pattern else 1  # as the direct solve holds it
        assert error < 0.01 * lever * np.abs(vectors(table, COLUMNS[0])).max()
    power = "absorbed_power_eV_per_fs"
    assert np.abs(table[power][same] - direct[power]).max() < 0.01 * table[power].max()


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map") / "plane"
    return tdks.run(settings := force_map(PLANE, [1.5], source=[ABOVE]), folder), settings, folder


def test_a_plane_its_trap_and_its_files(plane):
    result, settings, folder = plane
    compare(settings, result, np.array([3, 49 * 6 + 24, 49 * 9 + 31]))
    table, traps = result.tables["force_map"], result.tables["traps"]
    potential, force = (table[name].reshape(13, 49) for name in ("potential_eV", "force_x_aN"))
    assert (
        relative_error(np.gradient(potential, 0.25, axis=1)[:, 1:-1] * 1.602177e9, force[:, 1:-1])
        < 0.02
    )
    assert vectors(traps, "source_{}_A").tolist() == [[0, 0, 9]]
    assert traps["depth_eV"] == pytest.approx(potential[0, 24] - potential[6, 24])
    assert traps["stiffness_x_aN_per_A"] == pytest.approx(
        (force[6, 25] - force[6, 23]) / 0.5, rel=0.05
    )

    image, header = read_gsf(folder / "force_x_1.5eV.gsf")
    assert relative_error(image[::-1], force * 1e-18) < 1e-6
    assert (header["XReal"], header["XOffset"]) == pytest.approx((12.25e-10, -6.125e-10), abs=1e-15)
    assert (folder / "force_map.csv").read_text().startswith("energy_eV,source_x_A,source_y_A")
    assert (folder / "force_map_1.5eV.png").exists()


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_a_finer_scan_reuses_the_solves(plane):
    result, settings, folder = plane
    before = (folder / "run.log").read_text().count("finished")
    finer = tdks.run(
        settings | {"scan": line("x", -6, 6, 0.05) | line("y", -3, 3, 0.1)}, folder, resume=True
    )
    assert (folder / "run.log").read_text().count("finished") == before
    ours, coarse = (r.tables["force_map"]["force_z_aN"] for r in (finer, result))
    assert relative_error(ours.reshape(61, 241)[::5, ::5].ravel(), coarse) < 2e-3


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_a_volume_in_pulsed_light_of_two_phases_stops_and_resumes(tmp_path):
    turning = ABOVE | {"moment": [0.01, 0, 0], "ellipticity": 1, "direction": [0, 0, 1]}
    settings = force_map(
        {"x": [0, 2, 3], "y": [-1, 1], "z": [9.5, 11]},
        table={"damping": None},
        source=[turning, UNIFORM | {"intensity": 1e3, "phase": 40}],
        pulse={"energy": None, "duration": 12},
    )
    with pytest.raises(tdks.ComputationError, match="did not converge in 2 solves"):
        tdks.run(settings | {"spectrum": settings["spectrum"] | {"max_solves": 2}}, tmp_path)
    with pytest.raises(tdks.Stopped):
        run_request(
            Request(settings), Options(tmp_path, True, stop=StopRequest(signal_name="TERM"))
        )
    result = tdks.run(settings, tmp_path, resume=True)
    assert not result.has_potential
    compare(settings, result, np.array([4]))


def test_on_a_line_the_small_mean_force_keeps_the_tolerance():
    settings = force_map(line("x", 0, 4, 2), [2.925], {"damping": 0.1}, source=[ABOVE])
    table = (result := tdks.run(settings)).tables["force_map"]
    direct = single_positions(settings, table, [0, 1, 2])
    error = relative_error(*(vectors(own, COLUMNS[0]) for own in (table, direct)))
    assert error < 0.01
    assert result.response_error < 0.01


def test_a_well_spills_over_its_lowest_pass():
    potential = np.full((7, 7), 9.0)
    potential[1:4, 3], potential[0, 3], potential[5, 5], potential[6, 0] = [4, 6, 0], 2, 1, -1
    assert escape_level(potential, (3, 3)) == 6


def test_the_photon_map_of_a_sphere():
    """Far away a state couples as its transition dipole does."""
    settings = force_map(line("x", -60, 60, 60, z=80), source=None) | {"task": "excitations"}
    del settings["spectrum"]
    result = tdks.run(settings | {"excitations": {"states": 3}})
    table, dipoles = (
        result.tables["photon_map"],
        vectors(result.tables["excitations"], "transition_dipole_{}_eA"),
    )
    places = vectors(table, "source_{}_A")[:3]
    r = np.linalg.norm(places, axis=1, keepdims=True)
    field = 14399.645 * 0.2081943 * (3 * places[:, 2:] * places / r**2 - [0, 0, 1]) / r**3
    assert relative_error(table["coupling_meV"], np.abs(dipoles @ field.T).ravel()) < 0.03


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (force_map(None), "scan: is missing"),
        (force_map(line(), source=[UNIFORM]), "no tip, dipole or file to move"),
        (force_map(line(), table={"method": "kick"}), 'takes "response"'),
        (force_map(line(), absorber={}), "no absorber"),
        (force_map(line(), source=[DIPOLE | {"delay": 1}]), "only in real time"),
        (force_map(line(), pulse={"energy": None, "duration": 1}), "more cycles"),
        (force_map(line(step=1e-3) | line("y", step=1e-3)), "the limit is 4,000,000"),
    ],
)
def test_what_a_map_cannot_do(settings, message):
    with pytest.raises(tdks.InputError, match=message):
        plan(settings)


@pytest.mark.usefixtures("no_figures")
def test_a_tightened_solve_goes_on_from_where_it_was(tmp_path):
    def forces(tolerance, **options):
        settings = force_map(line("x", -4, 4, 4), [1.0], {"tolerance": tolerance})
        return vectors(tdks.run(settings, **options).tables["force_map"], "force_{}_aN")

    forces(0.1, out=tmp_path)
    assert relative_error(forces(0.002, out=tmp_path, resume=True), forces(0.002)) < 0.003
    assert "resumed at iteration" in (tmp_path / "run.log").read_text()
