"""A hybrid gives the same on any layout."""

import numpy as np
import pytest
from ase import Atoms
from support import DIPOLE

import parallel_tdks as tdks
from parallel_tdks.parallel.world import world

pytestmark = pytest.mark.mpi
pytest.importorskip("pyscf")

RANKS = world().size
SODIUM = Atoms("Na3", [[-1.6, 0, 0], [1.6, 0, 0], [0, 2.2, 0]])
RHOMBUS = [[-3, 0, 0], [3, 0, 0], [0, -1.6, 0], [0, 1.6, 0]]
TABLES = {"functional": "lrc-wpbeh", "grid": {"spacing": 0.5, "vacuum": 5.5}}


@pytest.mark.parametrize("charge", [0, 1])
def test_lines_and_forces_are_the_same_on_slabs_and_on_groups(charge):
    table, atoms = {"states": 1, "forces": True}, Atoms("Na2Mg2", RHOMBUS)
    first, second = (
        tdks.excitations(atoms, charge=charge, excitations=table, parallel={key: RANKS}, **TABLES)
        for key in ("slabs", "orbital_groups")
    )
    assert first.energies_eV == pytest.approx(second.energies_eV, abs=1e-3)
    assert np.array(first.excitation_forces_eV_per_A) == pytest.approx(
        np.array(second.excitation_forces_eV_per_A), abs=5e-3
    )


def test_ensembles_give_the_forces_of_slabs():
    tables = TABLES | {"source": DIPOLE, "scan": {"positions": [[0, 9, 0], [1, 9, 1], [0, 0, 9]]}}
    tables["spectrum"] = {"energies": [1.0, 1.6], "method": "response"}
    first, second = (
        tdks.force_spectrum(SODIUM, parallel={key: RANKS}, **tables).tables["force_spectrum"]
        for key in ("slabs", "ensembles")
    )
    assert first["force_y_aN"] == pytest.approx(second["force_y_aN"], rel=0.02, abs=1e-4)
