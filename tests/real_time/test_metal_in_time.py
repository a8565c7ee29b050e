import numpy as np
import pytest
from ase import Atoms
from support import relative_error, vectors

import parallel_tdks as tdks

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
PAIR, GRID, HBAR = tdks.Jellium(2, 2.2), {"box": 12, "spacing": 0.8}, 0.65821
ALONG_Z = {"kind": "uniform", "polarization": [0, 0, 1], "intensity": 1e4}
DRUDE = {"radius": 10, "position": [0, 0, 17], "permittivity": {"plasma": 4.7, "damping": 0.15}}
JUNCTIONS = {
    "silver on salt": {
        "tip": {
            "radius": 15,
            "protrusion": {"radius": 3},
            "position": [2, 1, 26],
            "permittivity": "Ag",
        },
        "substrate": {
            "height": -12,
            "permittivity": "Au",
            "film": {"thickness": 5, "permittivity": "NaCl"},
        },
        "sources": [ALONG_Z | {"ellipticity": 0.5, "direction": [0, 1, 0]}],
    },
    "a dipole's image": {
        "substrate": {"height": -7, "permittivity": "Al"},
        "sources": [
            {"kind": "dipole", "position": [9, 0, 0], "moment": [0, 0.01, 0.01], "width": 0.8}
        ],
    },
}


@pytest.mark.parametrize("name", JUNCTIONS)
def test_a_weak_pulse_gives_linear_response_averaged_over_its_band(name):
    tables, energies = (
        JUNCTIONS[name] | {"grid": {"box": 12, "spacing": 0.7}},
        np.arange(0.6, 1.4, 0.04),
    )
    sodium = Atoms("Na2", [[-1.2, 0.3, -0.8], [1.2, -0.3, 0.8]])
    pulsed = tdks.force_spectrum(sodium, pulse={"duration": 30}, spectrum={"energies": 1}, **tables)
    linear = tdks.force_spectrum(
        sodium, spectrum={"energies": energies.tolist(), "damping": 0.005}, **tables
    )
    times = np.linspace(0, 30, 300)
    weights = (
        np.abs(np.exp(1j * np.outer(energies - 1, times) / HBAR) @ np.sin(np.pi * times / 30) ** 2)
        ** 2
    )
    for pattern in ("force_{}_aN", "torque_{}_aN_A"):
        ours, theirs = (
            vectors(each.tables["force_spectrum"], pattern) for each in (pulsed, linear)
        )
        assert relative_error(ours[0], 3 / 8 * np.average(theirs, 0, weights)) < 0.01


@pytest.mark.parametrize("method", ["cayley", "verlet"])
@pytest.mark.slow
def test_a_plasmon_splits_the_line_and_takes_the_work(method):
    tables = {"grid": GRID, "tip": DRUDE}
    pulse, propagation = {"energy": 2.7, "duration": 4}, {"duration": 90, "method": method}
    result = tdks.pulse(PAIR, sources=[ALONG_Z], pulse=pulse, propagation=propagation, **tables)
    series, energies = result.tables["time_series"], np.arange(2.3, 3.1, 0.01)
    times = series["time_fs"]
    field = np.sin(np.pi * times / 4) ** 2 * np.sin(2.7 * times / HBAR) * (times < 4)
    waves = np.exp(1j * np.outer(energies, times) / HBAR)
    alpha = 14.3996 * (waves @ series["dipole_z_eA"]) / (waves @ field * 2.745e-7 * 1e4**0.5)
    wanted = {"axes": "z", "energies": energies.tolist(), "damping": 1e-3, "tolerance": 2e-3}
    table = tdks.absorption(PAIR, spectrum=wanted, **tables).tables["absorption"]
    linear = table["real_polarizability_z_A3"] + 1j * table["imaginary_polarizability_z_A3"]
    assert relative_error(alpha, linear) < 0.03
    assert np.count_nonzero(np.diff(np.sign(np.diff(np.abs(alpha)))) < 0) == 2
    assert result.work_eV == pytest.approx(
        result.absorbed_energy_eV + result.metal_energy_eV, rel=3e-3
    )
    assert result.metal_energy_eV > 0.95 * result.work_eV


def test_a_run_goes_on_beside_the_same_metal_only(tmp_path):
    def run(duration, tip=DRUDE, **options):
        tables = {"pulse": {"energy": 2.7, "duration": 4}, "propagation": {"duration": duration}}
        result = tdks.pulse(
            PAIR, grid=GRID, tip=tip, sources=[ALONG_Z], absorber={"width": 1}, **tables, **options
        )
        return np.append(result.tables["time_series"]["force_z_aN"], 1e8 * result.metal_energy_eV)

    run(2, out=tmp_path)
    assert relative_error(run(5, out=tmp_path, resume=True), run(5)) < 1e-4
    with pytest.raises(tdks.InputError, match=r"cannot be resumed: tip\.permittivity"):
        run(6, DRUDE | {"permittivity": "Ag"}, out=tmp_path, resume=True)


def test_kicks_beside_metal_are_refused():
    with pytest.raises(tdks.InputError, match="use the task pulse"):
        tdks.absorption(PAIR, tip=DRUDE, spectrum={"method": "kick"})
