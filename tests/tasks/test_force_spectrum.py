import numpy as np
import pytest
from support import DIPOLE, absorption, relative_error, spectrum, tiny

import parallel_tdks as tdks

pytestmark = pytest.mark.usefixtures("no_figures")
ENERGIES = [1.5, 3.0, 4.0]
SECOND = DIPOLE | {"position": [9, 2, 1], "moment": [0, 0.02, 0.01]}


@pytest.mark.parametrize(("phase", "kicks"), [(180, 1), (70, 2)])
def test_kick_agrees_with_pulses(tmp_path, phase, kicks):
    sources = [DIPOLE | {"phase": 30}, SECOND | {"phase": 30 + phase}]
    by_kick = tdks.run(spectrum(ENERGIES, "kick", source=sources), tmp_path)
    by_pulses = tdks.run(spectrum(ENERGIES, source=sources))
    assert by_kick.energies_eV == by_pulses.energies_eV == ENERGIES
    assert relative_error(by_kick.mean_force_aN, by_pulses.mean_force_aN) < 1e-3
    assert len(list(tmp_path.glob("points/*.h5"))) == kicks


@pytest.mark.parametrize("method", ["pulses", "kick"])
def test_scans_equal_single_runs(method):
    scan = {"strengths": [1, 3], "positions": [[0, 9, 0], [0, 2, 10]]}
    result = tdks.run(spectrum([2.0], method, scan=scan))
    assert (result.strengths, result.positions_A[2]) == ([1, 3, 1, 3], [0, 2, 10])
    single = tdks.run(tiny(source=[DIPOLE | {"position": [0, 2, 10], "moment": [0.03, 0, 0]}]))
    assert relative_error(result.mean_force_aN[3], single.mean_force_aN) < 1e-3


def test_the_stored_response_serves_new_frequencies_and_shorter_pulses(tmp_path):
    tdks.run(spectrum([1.0], "kick"), tmp_path)
    shorter = {"energy": None, "duration": 2, "shape": "gaussian"}
    again = tdks.run(spectrum(ENERGIES, "kick", pulse=shorter), tmp_path, resume=True)
    assert (tmp_path / "run.log").read_text().count("finished") == 1
    assert (
        relative_error(
            again.mean_force_aN, tdks.run(spectrum(ENERGIES, pulse=shorter)).mean_force_aN
        )
        < 1e-3
    )


def test_a_strong_source_is_reported():
    strong = [DIPOLE | {"moment": [8, 0, 0], "position": [0, 6, 0]}]
    with pytest.warns(UserWarning, match="too strong for linear response"):
        by_kick = tdks.run(spectrum([3.0], "kick", source=strong))
    assert (
        relative_error(
            by_kick.mean_force_aN, tdks.run(spectrum([3.0], source=strong)).mean_force_aN
        )
        > 0.01
    )
    assert tdks.run(spectrum([3.0], "kick")).nonlinearity < 1e-4


def test_one_failed_point_does_not_lose_the_others(tmp_path):
    with pytest.raises(tdks.ComputationError, match="1 of 3 points failed"):
        tdks.run(
            spectrum(
                [2.0],
                scan={"strengths": [1, 1e7, 2]},
                source=[DIPOLE | {"position": [0, 3, 0], "width": 1}],
            ),
            tmp_path,
        )
    kept = tdks.load_results(tmp_path)
    assert (kept.status, kept.strengths, list(kept.failures)) == (
        "failed",
        [1, 2],
        ["2eV_times_10000000"],
    )


def test_the_absorption_spectrum_comes_along(tmp_path):
    optics = tdks.run(
        absorption(spectrum={"axes": "x"}, propagation={"duration": 8}), tmp_path / "a"
    )
    settings = spectrum(ENERGIES, "kick")
    settings["spectrum"]["absorption"] = tmp_path / "a"
    tables = tdks.run(settings).tables
    assert np.array_equal(
        tables["absorption"]["strength_per_eV"], optics.tables["absorption"]["strength_per_eV"]
    )
