import subprocess

import numpy as np
import pytest
from support import absorption, relative_error

import parallel_tdks as tdks

SYSTEM_PYTHON = "/usr/bin/python3"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("absorption")
    tdks.run(
        absorption(grid={"box": 16}, propagation={"duration": 8}, spectrum={"broadening": 0.35}),
        folder,
    )
    return folder


def test_a_sphere_is_isotropic(folder):
    result = tdks.load_results(folder)
    assert result.polarizability_A3 == pytest.approx([result.polarizability_A3[0]] * 3, rel=1e-4)
    table = result.tables["absorption"]
    assert result.peaks_eV[0] == pytest.approx(
        table["energy_eV"][table["strength_per_eV"].argmax()], abs=0.06
    )


def test_dipole_files_hold_the_kick_and_the_sum_rule(folder):
    lines = (folder / "dm_y.dat").read_text().split("\n")
    kick = float(lines[1].removeprefix("# Kick = [").split(",")[1])
    time, _, _, dipole, _ = np.loadtxt(folder / "dm_y.dat")[1]
    assert dipole / time / kick == pytest.approx(8, rel=0.01)


def test_gpaw_reads_the_dipole(folder):
    script = (
        "from gpaw.tddft.spectrum import photoabsorption_spectrum as s; s('dm_x.dat', "
        "'gpaw.dat', width=0.35, delta_e=0.01)"
    )
    try:
        subprocess.run([SYSTEM_PYTHON, "-c", "import gpaw"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("GPAW is not installed")
    subprocess.run([SYSTEM_PYTHON, "-c", script], cwd=folder, check=True, capture_output=True)
    ours = tdks.load_results(folder).tables["absorption"]["strength_x_per_eV"]
    assert relative_error(np.loadtxt(folder / "gpaw.dat")[:3000, 1], ours[:3000]) < 1e-4
