import numpy as np
import pytest
from ase import Atoms
from ase.io import write
from support import WATER

from parallel_tdks import InputError
from parallel_tdks.structures.structure import read_structure

POSITIONS = [[0, 0, 0.1173], [0.7572, 0, -0.4692], [-0.7572, 0, -0.4692]]


@pytest.fixture
def read(tmp_path):
    def read(content, name="water.xyz"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_structure(tmp_path / name)

    return read


@pytest.mark.parametrize(
    "content",
    [
        WATER.encode("utf-8-sig"),
        WATER.encode("utf-16"),
        WATER.encode("utf-16-le"),
        WATER.replace("water", "Å 104,5°").encode("cp1252"),
        WATER.replace("\n", "\r\n"),
        WATER.replace("\n", "\r"),
        "\n\n" + WATER.replace("\n", "\n\n"),
        WATER.lower().rstrip(),
        WATER.replace("water", ""),
        WATER.replace("water\n", ""),
        WATER.replace("water", "0 1"),
        WATER.replace("water", "-76.4"),
        WATER.replace("water", "12"),
        WATER.replace(" ", "\t"),
        WATER.replace(" ", ", "),
        WATER.replace("O ", "8 ").replace("H ", "1 "),
        WATER.replace("O ", "O1 ").replace("0.1173", "1.173D-1 0.5 # charge"),
        WATER.replace("water", 'Properties=species:S:1:pos:R:3 pbc="F F F"'),
    ],
)
def test_xyz_as_people_save_it(read, content):
    structure = read(content, "WATER.XYZ")
    assert (structure.symbols, structure.warnings) == (["O", "H", "H"], [])
    assert structure.positions == pytest.approx(np.array(POSITIONS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WATER.replace("3", "4", 1), "declares 4 atoms and holds 3"),
        (WATER.replace("3", "2", 1), "line 5.*too small"),
        (WATER.replace(".", ","), "decimal commas"),
        (WATER.replace("O ", "Qq "), "line 3.*not an element"),
        (WATER.replace("0.1173", "nan"), "not a number"),
        (WATER.replace("-0.7572", "0.7572"), r"atoms 2 \(H\) and 3 \(H\) overlap"),
        (WATER.split("\n", 2)[2], "number of atoms"),
        ("999999\n\n", "limit"),
        ("", "no atoms"),
        (b"\x89PNG\0\0", "not a text file"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_warnings(read):
    assert "bohr" in read("2\n\nN 0 0 0\nN 0 0 2.074\n").warnings[0]
    assert "2 frames" in read(WATER * 2).warnings[0]


def test_other_formats_go_through_ase(tmp_path, read):
    write(tmp_path / "water.pdb", Atoms("OH2", POSITIONS))
    assert read((tmp_path / "water.pdb").read_text().encode("utf-16"), "w.pdb").symbols == [
        "O",
        "H",
        "H",
    ]
    with pytest.raises(InputError, match="ASE cannot read"):
        read("nonsense", "water.traj")
