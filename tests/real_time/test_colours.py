"""Sources with pulses of their own, and fields from files, in real time."""

import numpy as np
import pytest
from ase import Atoms
from support import DIPOLE, UNIFORM, force_map, line, plan, relative_error, spectrum, tiny, vectors

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_sum_frequency_needs_a_system_without_a_centre():
    def at_the_sum(symbols):
        light = UNIFORM | {"polarization": [0, 0, 1], "intensity": 1e10}
        table = tdks.pulse(
            Atoms(symbols, [[0, 0, 0], [0, 0, 1.6]]),
            grid={"spacing": 0.5, "vacuum": 2.4},
            pulse={"energy": 0.9, "duration": 24},
            sources=[light, light | {"energy": 1.5}],
            output={"snapshots": []},
        ).tables["harmonics"]
        energies, power = table["energy_eV"], table["dipole_z_A2_per_fs2"]
        near = np.abs(energies - 2.4) < 0.2
        return np.interp(2.4, energies, power / power[energies < 2].max()), energies[near][
            power[near].argmax()
        ]

    (polar, peak), (centred, _) = at_the_sum("LiH"), at_the_sum("H2")
    assert polar > 100 * centred
    assert peak == pytest.approx(0.9 + 1.5, abs=0.06)


def test_a_delayed_probe_adds_its_own_shifted_response():
    def dipole(sources, **pulse):
        result = tdks.run(tiny(source=sources, pulse=pulse, propagation={"duration": 3.6}))
        return vectors(result.tables["time_series"], "dipole_{}_eA")

    own, probe = {"energy": 3, "shape": "gaussian", "fwhm": 0.4}, UNIFORM | {"intensity": 1e3}
    both = dipole([DIPOLE, probe | own | {"delay": 1.2}])
    later = np.pad(dipole([probe], **own, duration=None)[:-80], ((80, 0), (0, 0)))
    assert relative_error(both, dipole([DIPOLE]) + later) < 2e-3
    with pytest.raises(tdks.InputError, match="only in real time"):
        plan(spectrum([2], "kick", source=[probe | own]))


def test_a_file_acts_as_the_dipole_whose_field_it_holds(tmp_path):
    axis = np.arange(-12, 9.1, 1.0)
    points = np.stack(np.meshgrid(axis + 1.5, axis, axis + 1.5, indexing="ij"), -1).reshape(-1, 3)
    offsets = points - [0, 15, 0]
    r = np.linalg.norm(offsets, axis=1, keepdims=True)
    field = 2.99792458e-2 * (3 * offsets[:, :1] * offsets / r**2 - [1, 0, 0]) / r**3
    np.savetxt(path := tmp_path / "dipole.txt", np.hstack([points, field]))
    read = {"kind": "file", "file": str(path), "length_unit": "Å", "field_unit": "V/Å"}
    dipole = DIPOLE | {"position": [0, 15, 0]}
    pulsed = [tdks.run(tiny(source=[own])).mean_force_aN for own in (read, dipole)]
    assert relative_error(*pulsed) < 0.005
    maps = [tdks.run(force_map(line("x", -2, 2, 2), [2], source=[own])) for own in (read, dipole)]
    assert relative_error(*(vectors(m.tables["force_map"], "force_{}_aN") for m in maps)) < 0.01
