"""Measured lines are those on the substrate, without a tip."""

import numpy as np
import pytest
from ase import Atoms
from ase.vibrations import VibrationsData
from support import two_level

import parallel_tdks as tdks
from parallel_tdks.errors import ComputationError

SODIUM = Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]])
GRID = {"spacing": 0.7, "vacuum": 4}
JUNCTION = {
    "tip": {"radius": 10, "permittivity": "Ag"},
    "substrate": {"height": -9, "permittivity": "Ag", "film": {"thickness": 3, "permittivity": 2}},
    "scan": {"gap": [6, 300]},
}


def near_and_far(result, name="shift_meV"):
    table = result.tables["photon_map"]
    return table[name][table["state"] == 1]


def test_they_keep_the_tips_shift_the_stark_map_and_the_sidebands():
    spring = np.array([1.0, 0, 0, -1, 0, 0])
    table = {"states": 1, "vibrations": VibrationsData.from_2d(SODIUM, np.outer(spring, spring))}
    tables = JUNCTION | {"grid": GRID, "bias": {"voltage": 0.5}}
    computed = tdks.excitations(SODIUM, excitations=table, **tables)
    line = round(computed.energies_eV[0] - 0.02, 2)
    measured = tdks.excitations(SODIUM, excitations=table | {"energies": line}, **tables)
    assert measured.energies_eV == measured.zero_phonon_eV == pytest.approx([line])
    assert measured.computed_energies_eV == pytest.approx(computed.energies_eV, abs=1e-3)
    assert np.array(measured.huang_rhys) == pytest.approx(np.array(computed.huang_rhys), abs=0.01)
    by_the_tip = near_and_far(computed) - (by_the_substrate := near_and_far(computed)[1])
    assert by_the_substrate < -3
    assert near_and_far(measured) == pytest.approx(by_the_tip, rel=0.03, abs=0.01)
    assert near_and_far(measured, "stark_meV") == pytest.approx(
        near_and_far(computed, "stark_meV"), rel=0.03, abs=0.01
    )


def test_a_degenerate_level_takes_one_line():
    with pytest.raises(ComputationError, match="states 2 and 3 are degenerate"):
        tdks.excitations(SODIUM, grid=GRID, excitations={"states": 3, "energies": [1.8, 2.4, 2.5]})


def test_an_arrays_substrate_still_screens_the_coupling():
    def far(**array):
        table = {"monomer": two_level(2.0, 2.0, 1.0)} | array
        shifts = tdks.run({"task": "exciton-array", "array": table} | JUNCTION).tables["photon_map"]
        return shifts["shift_meV"][1::2]

    (alone,), dimer = far(), {"shape": "dimer", "distance": 20}
    assert alone < -3
    assert far(energies=[2.0]) == pytest.approx([0], abs=0.01)
    assert far(energies=[2.0], **dimer) == pytest.approx(far(**dimer) - alone, abs=0.05)
