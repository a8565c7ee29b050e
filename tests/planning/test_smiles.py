"""Structures from SMILES strings, against measured bonds (Huber and Herzberg; Kuchitsu)."""

import numpy as np
import pytest
from support import write_input

import parallel_tdks as tdks

pytest.importorskip("rdkit")
pytest.importorskip("tblite")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PORPHINE = "c1cc2cc3ccc(cc4ccc(cc5ccc(cc1n2)[nH]5)n4)[nH]3"


@pytest.mark.parametrize(
    ("smiles", "bond"),
    [
        *{"N#N": 1.098, "O=C=O": 1.160, "S=C=S": 1.553, "[N-]=[N+]=O": 1.128}.items(),
        *{"[N]=O": 1.151, "O=[N][O]": 1.193, "O=S=O": 1.431, "ClCl": 1.988}.items(),
        *{"c1ccccc1": 1.397, "C#C": 1.203, "CC": 1.535, "CF": 1.382, "CCl": 1.785}.items(),
        *{"C=O": 1.208, "CS": 1.819, "[SiH4]": 1.480, "P": 1.420, "F[C]F": 1.304}.items(),
        pytest.param("[LiH]", 1.596, marks=pytest.mark.slow),
    ],
)
def test_the_first_bond(smiles, bond):
    assert tdks.from_smiles(smiles).get_distance(0, 1) == pytest.approx(bond, abs=0.04)


@pytest.mark.parametrize(
    "smiles", ["c1ccc2ccccc2c1", pytest.param(PORPHINE, marks=pytest.mark.slow)]
)
def test_a_flat_molecule_lies_in_the_plane(smiles):
    assert np.abs(tdks.from_smiles(smiles).positions[:, 2]).max() < 1e-6


def test_mirror_images_stay_apart():
    def handedness(smiles):
        positions = tdks.from_smiles(smiles).positions
        return np.sign(np.linalg.det(positions[[0, 2, 3]] - positions[1]))

    assert handedness("C[C@H](N)C(=O)O") == -handedness("C[C@@H](N)C(=O)O")


@pytest.mark.parametrize(("smiles", "moment", "angle"), [("[SiH2]", 0, 92), ("[CH2]", 2, 134)])
def test_radical_electrons_couple_as_is_lowest(smiles, moment, angle):
    atoms = tdks.from_smiles(smiles)
    assert atoms.get_angle(1, 0, 2) == pytest.approx(angle, abs=6)
    result = tdks.ground_state(atoms, grid={"spacing": 0.3, "vacuum": 3.5})
    assert abs(result.magnetic_moment) == pytest.approx(moment, abs=0.01)


@pytest.mark.usefixtures("no_figures")
def test_a_resumed_run_keeps_its_structure(tmp_path, monkeypatch):
    settings = {"task": "ground-state", "system": {"smiles": "[H][H]"}, "grid": {"spacing": 0.5}}
    first = tdks.run(path := write_input(tmp_path, settings), tmp_path / "out")
    monkeypatch.setattr("parallel_tdks.planning.system.smiles._positions", None)
    assert tdks.run(path, tmp_path / "out", resume=True).total_energy_eV == first.total_energy_eV
