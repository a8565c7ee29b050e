"""Each format against what its specification says."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, molecule
from ase.io import write
from scipy.spatial.distance import pdist
from support import plan

from parallel_tdks import InputError
from parallel_tdks.structures.structure import check_atoms, read_structure

WATER = Atoms("OH2", [[0, 0, 0.117], [0.757, 0, -0.469], [-0.757, 0, -0.469]])
BOHR = 0.529177210544


def rows(pattern, scale=1.0):
    return "".join(pattern.format(*a.position * scale, s=a.symbol, n=a.index + 1) for a in WATER)


def pdb_atom(name, position, residue="UNL", location=" ", tail=""):
    place = "".join(f"{x:8.3f}" for x in position)
    return f"HETATM    1 {name:4}{location}{residue:>3}     1    {place}  1.00  0.00{tail}\n"


PDB = "".join(map(pdb_atom, [" OG ", " HG1", "HE21"], WATER.positions))
ATOM_BLOCK = rows("{:10.4f}{:10.4f}{:10.4f} {s:3} 0  0\n")
MOL = f"\n  program 01012612003D\n\n  3  2  0  0  0  0  0  0  0  0999 V2000\n{ATOM_BLOCK}"
MOL += "  1  2  1  0\n  1  3  1  0\nM  END\n"
V3000 = "w\n\n\n  0  0  0     0  0            999 V3000\nM  V30 BEGIN CTAB\nM  V30 BEGIN ATOM\n"
V3000 += rows("M  V30 {n} {s} {} {} -\nM  V30 {} 0\n") + "M  V30 END ATOM\nM  END\n"
ROUTE = "%chk=w\n# hf/sto-3g {}\n\nwater\n\n0 1\n"
CELL = "".join(f"_cell_length_{a} 10\n" for a in "abc")
CELL += "".join(f"_cell_angle_{a} 90\n" for a in ("alpha", "beta", "gamma"))
SITES = "loop_\n_atom_site_label\n" + "".join(f"_atom_site_fract_{a}\n" for a in "xyz")
FILES = {
    "names.pdb": "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1\n" + PDB,
    "model.pdb": f"MODEL        1\n{PDB}ENDMDL\nEND\n",
    "water.mol": MOL,
    "water.sdf": MOL + "> <NAME>\n  1  2\n\n$$$$\n",
    "v3000.mol": V3000,
    "coord": "$coord\n" + rows("{} {} {} {s} f\n", 1 / BOHR) + "$end\n",
    "angs.coord": "$coord angs\n" + rows("{} {} {} {s}\n") + "$end\n",
    "frac.coord": "$periodic 3\n$cell angs\n10 10 10 90 90 90\n$coord frac\n"
    + rows("{} {} {} {s}\n", 0.1),
    "water.gjf": ROUTE.format("") + rows("{s}(Fragment=1) 0 {} {} {}\n") + "Bq 0. 0. 2.\n\n",
    "bohr.com": ROUTE.format("Units=Bohr") + rows("{s}{n},{},{},{}\n", 1 / BOHR) + "\n",
    "matrix.com": ROUTE.format("") + "O\nH 1 r\nH 1 r 2 a\n\nr = 0.95731\na=104.513\n",
    "geometry.in": "lattice_vector 10 0 0\nlattice_vector 0 10 0\nlattice_vector 0 0 10\n"
    + rows("atom_frac {} {} {} {s}\n", 0.1),
    "POSCAR": "w\n2.0\n5 0 0\n0 5 0\n0 0 5\nO H\n1 2\nSelective\nDirect\n"
    + rows("{} {} {} T T F\n", 0.1),
    "water.cif": f"data_w\n{CELL}{SITES}" + rows("{s}O{n} {} {} {}\n", 0.1),
    "water.extxyz": '3\nLattice="10 0 0 0 10 0 0 0 10"\n' + rows("{s} {} {} {}\n"),
}
SAVED = {
    "plain": str.encode,
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_structure(tmp_path / name)

    return read


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", FILES)
def test_water(read, name, saved):
    structure = read(name, SAVED[saved](FILES[name]))
    assert (structure.symbols, structure.warnings) == (["O", "H", "H"], [])
    assert pdist(structure.positions) == pytest.approx(pdist(WATER.positions), abs=1e-4)
    assert structure.bonds.startswith("shortest 0.957 Å (O-H), longest 0.957 Å (O-H); 1 fragment")


@pytest.mark.parametrize(
    ("name", "residue", "tail", "symbol"),
    [
        (" NE ", "UNL", "", "N"),
        (" CA ", "ALA", "", "C"),
        ("CA  ", "CA", "", "Ca"),
        (" NA ", "NA", "", "Na"),
        ("CL1 ", "UNL", "", "Cl"),
        ("1HG2", "VAL", "", "H"),
        (" CL ", "UNL", " " * 10 + "CL", "Cl"),
    ],
)
def test_pdb_elements(read, name, residue, tail, symbol):
    assert read("a.pdb", pdb_atom(name, [0, 0, 0], residue, tail=tail)).symbols == [symbol]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mol", MOL.replace(" O  ", " C  "), "imply 2 hydrogens"),
        ("a.pdb", pdb_atom(" O  ", [0, 0, 0], "HOH"), "no hydrogens"),
        ("a.xyz", "5\n\nC 0 0 0\nH 1 0 0\nH 0 1 0\nH -1 0 0\nH 0 -1 0\n", "2D drawing"),
    ],
)
def test_a_sketch_is_refused(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(name, content)


def test_the_ion_of_hydrogen_is_not_taken_to_be_in_bohr(read):
    assert read("ion.xyz", "2\n\nH 0 0 0\nH 0 0 1.06\n").warnings == []
    assert "bohr" in read("bohr.xyz", "2\n\nH 0 0 0\nH 0 0 1.4\n").warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("two.sdf", FILES["water.sdf"] * 2, "holds 2 frames; the last is used"),
        (
            "a.pdb",
            "".join(pdb_atom("AR", [x, 0, 0], location=k) for x, k in enumerate("AB")),
            "alternate",
        ),
        ("a.xyz", "1\n0 3\nO 0 0 0\n", "may be a charge and a multiplicity"),
        ("a.xyz", "2\n\nNa 0 0 0\nNa 0 0 1.6\n", "1.60 Å apart"),
    ],
)
def test_warnings(read, name, content, message):
    (warning,) = read(name, content).warnings
    assert message in warning


def test_refusals(read):
    drawing = MOL.replace("3D", "2D").replace(" 0.1170", " 0.0000").replace("-0.4690", " 0.0000")
    with pytest.raises(InputError, match="2D drawing"):
        read("a.mol", drawing)
    with pytest.raises(InputError, match="overlap"):
        read("a.xyz", "2\n\nNa 0 0 0\nNa 0 0 0.58\n")


def test_a_stated_charge_is_not_lost(tmp_path):
    (tmp_path / "ion.com").write_text(FILES["water.gjf"].replace("0 1\n", "2 1\n"))

    def charge(**system):
        system["structure"] = str(tmp_path / "ion.com")
        return plan({"task": "ground-state", "system": system}).identity["system.charge"]

    assert (charge(), charge(charge=1), charge(charge=0)) == (2, 1, 0)


@pytest.mark.parametrize("name", ["a.xyz", "a.pdb", "a.cif", "POSCAR", "a.traj"])
def test_a_cut_molecule_is_joined(tmp_path, name):
    whole = molecule("CH3CH2OH")
    cut = Atoms(whole, cell=[[9, 0, 0], [3, 10, 0], [1, -2, 11]], pbc=True)
    cut.wrap()
    write(tmp_path / name, cut)
    structure = read_structure(tmp_path / name)
    assert structure.warnings == []
    assert np.sort(pdist(structure.positions)) == pytest.approx(
        np.sort(pdist(whole.positions)), abs=5e-3
    )


def test_a_dimer_that_is_cut_between_its_molecules():
    dimer = WATER + Atoms(WATER.symbols, WATER.positions + np.array([0, -3, 0]))
    cut = Atoms(dimer, cell=[12] * 3, pbc=True)
    cut.wrap()
    structure = check_atoms(cut, "dimer")
    assert pdist(structure.positions) == pytest.approx(pdist(dimer.positions))
    assert "2 fragments" in structure.bonds


@pytest.mark.parametrize("atoms", [bulk("Si"), bulk("Ar"), fcc111("Al", (2, 2, 2), vacuum=8)])
def test_slabs_and_crystals_keep_their_warning(atoms):
    structure = check_atoms(atoms, "it")
    assert "is periodic" in structure.warnings[-1]
    assert np.array_equal(structure.positions, atoms.positions)
