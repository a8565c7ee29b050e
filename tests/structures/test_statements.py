"""Isotopes, charges, moments and constraints, from every format and from Atoms."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.constraints import FixAtoms, FixBondLength, FixCartesian, FixedLine, FixedPlane
from support import plan, planned_run

import parallel_tdks as tdks
from parallel_tdks.structures.structure import check_atoms, read_structure

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {"spacing": 0.33, "vacuum": 3}
XYZ = "2\n{}\n{} 0 0 0 {}\nH 0 0 0.8 {}\n"
COLUMN = "Properties=species:S:1:pos:R:3:"
MOL = "\n  x\n\n  2  1  0  0  0  0  0  0  0  0999 V2000\n"
MOL += "    0.0000    0.0000    0.0000 H   {}  0  0\n    0.0000    0.0000    0.8000 H   0  0  0\n"
MOL += "  1  2  1  0\n{}M  END\n"
V3000 = "\n\n\n  0  0  0     0  0            999 V3000\nM  V30 BEGIN CTAB\nM  V30 BEGIN ATOM\n"
V3000 += "M  V30 1 H 0 0 0 0 {}\nM  V30 2 H 0 0 0.8 0\nM  V30 END ATOM\nM  V30 END CTAB\nM  END\n"
GAUSSIAN = "#p opt\n\ntitle\n\n{}\nH{} 0 0 0\nH {} 0 0 0.8\n\n{}\n"
AIMS = "atom 0 0 0 H\n  {}\natom 0 0 0.8 H\n"
COORD = "$coord\n0 0 0 {}\n0 0 1.5 h\n{}\n$end\n"
PDB = "HETATM    1  D1  UNL     1       0.000   0.000   0.000  1.00  0.00           D{}\n"
PDB += "HETATM    2  H2  UNL     1       0.000   0.000   0.800  1.00  0.00           H\n"
CIF = "data_a\n" + "".join(f"_cell_length_{a} 9\n" for a in "abc")
CIF += "".join(f"_cell_angle_{a} 90\n" for a in ("alpha", "beta", "gamma"))
CIF += "loop_\n_atom_site_label\n" + "".join(f"_atom_site_fract_{a}\n" for a in "xyz")
POSCAR = "H\n1\n9 0 0\n0 9 0\n0 0 9\nH\n2\nSelective dynamics\nCartesian\n4 4 4 {}\n4 4 4.8 T T T\n"


def read(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    return read_structure(path)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xyz", XYZ.format("", "D", "", "")),
        ("a.xyz", XYZ.format(COLUMN + "masses:R:1", "H", 2.0141, 1.008)),
        ("a.mol", MOL.format(1, "")),
        ("a.mol", MOL.format(0, "M  ISO  1   1   2\n")),
        ("a.sdf", V3000.format("MASS=2")),
        ("a.gjf", GAUSSIAN.format("0 1", "(Iso=2)", "", "")),
        ("a.gjf", GAUSSIAN.format("0 1", "(Spin=2,iso=2.0141)", "", "")),
        ("geometry.in", AIMS.format("isotope 2.0141")),
        ("coord", COORD.format("d", "")),
        ("a.pdb", PDB.format("")),
        ("a.cif", CIF + "D1 0.5 0.5 0.5\nH1 0.5 0.5 0.59\n"),
    ],
)
def test_isotopes(name, text, tmp_path):
    assert read(tmp_path, name, text).masses == pytest.approx([2.0141, 1.008], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "text", "charge", "moment"),
    [
        ("a.xyz", XYZ.format("Charge = +1, multiplicity = 2", "H", "", ""), 1, 1),
        ("a.xyz", XYZ.format("uhf: 2", "H", "", ""), None, 2),
        ("a.xyz", XYZ.format(COLUMN + "initial_charges:R:1", "H", 0.51, 0.5), 1, None),
        ("a.xyz", XYZ.format(COLUMN + "tags:I:1:initial_magmoms:R:1", "H", "7 1", "7 1"), None, 2),
        ("a.mol", MOL.format(0, "M  CHG  1   1   1\nM  RAD  1   2   2\n"), 1, 1),
        ("a.sdf", V3000.format("RAD=3"), None, 2),
        ("a.gjf", GAUSSIAN.format("-1 2", "", "", ""), -1, 1),
        ("geometry.in", AIMS.format("initial_charge 1\ninitial_moment 1."), 1, 1),
        ("coord", COORD.format("h", "$eht charge=1 unpaired=1"), 1, 1),
        ("coord", COORD.format("h", "$chrg -1\n$spin 1"), -1, 1),
        ("a.pdb", PDB.format("1+"), 1, None),
    ],
)
def test_charges_and_moments(name, text, charge, moment, tmp_path):
    structure = read(tmp_path, name, text)
    assert (structure.charge, structure.moment, structure.warnings) == (charge, moment, [])


@pytest.mark.parametrize(
    ("name", "text", "free"),
    [
        ("POSCAR", POSCAR.format("F F F"), [0, 0, 0]),
        ("POSCAR", POSCAR.format("T T F"), [1, 1, 0]),
        ("a.xyz", XYZ.format(COLUMN + "move_mask:L:1", "H", "F", "T"), [0, 0, 0]),
        ("a.xyz", XYZ.format(COLUMN + "move_mask:L:3", "H", "F T T", "T T T"), [0, 1, 1]),
        ("a.gjf", GAUSSIAN.format("0 1", " -1", "0", ""), [0, 0, 0]),
        ("a.gjf", GAUSSIAN.format("0 1", "", "", "X 1 F"), [0, 0, 0]),
        ("geometry.in", AIMS.format("constrain_relaxation .true."), [0, 0, 0]),
        ("geometry.in", AIMS.format("constrain_relaxation x\nconstrain_relaxation z"), [0, 1, 0]),
        ("coord", COORD.format("h f", ""), [0, 0, 0]),
    ],
)
def test_constraints_of_files(name, text, free, tmp_path):
    assert read(tmp_path, name, text).free.tolist() == [free, [1, 1, 1]]


def hydrogen(**keys):
    return Atoms("H2", [[0, 0, 0], [0, 0, 0.8]], **keys)


@pytest.mark.parametrize(
    ("constraint", "free"),
    [
        (FixAtoms([0]), [0, 0, 0]),
        (FixCartesian(0, (True, False, False)), [0, 1, 1]),
        (FixedPlane(0, (0, 0, 1)), [1, 1, 0]),
        (FixedLine(0, (0, 1, 0)), [0, 1, 0]),
    ],
)
def test_constraints_of_atoms(constraint, free):
    assert check_atoms(hydrogen(constraint=constraint), "").free.tolist() == [free, [1, 1, 1]]


def planned(atoms, task="ground-state", **system):
    settings = {"task": task, "system": {"structure": "it"} | system, "grid": GRID}
    return planned_run(settings, atoms).setup.model, plan(settings, atoms).remarks.warnings


@pytest.mark.parametrize(
    ("atoms", "system", "electrons", "moment"),
    [
        (hydrogen(charges=[1, 0], magmoms=[0, 1]), {}, 1, 1),
        (hydrogen(info={"charge": 1}), {"charge": 0}, 2, None),
        (hydrogen(info={"multiplicity": 3}), {}, 2, 2),
        (hydrogen(magmoms=[1, 1]), {"spin": 0}, 2, 0),
        (hydrogen(magmoms=[1, 1]), {"spin": "none"}, 2, None),
        (hydrogen(magmoms=[0.6, 0.6]), {}, 2, "auto"),
        (hydrogen(), {"moments": [1, -1]}, 2, 0),
        (molecule("CH2_s3B1d"), {}, 6, 2),
    ],
)
def test_the_input_comes_first_and_then_the_structure(atoms, system, electrons, moment):
    model, warnings = planned(atoms, **system)
    assert (model.electrons, model.moment) == (electrons, moment)
    assert not [warning for warning in warnings if "spin" in warning or "charge" in warning]


@pytest.mark.parametrize(
    ("atoms", "task", "message"),
    [
        (hydrogen(constraint=FixBondLength(0, 1)), "relax", "FixBondLengths cannot be kept"),
        (hydrogen(constraint=FixedLine(0, (1, 1, 0))), "relax", "slanted"),
        (hydrogen(info={"spin": 1}), "ground-state", "may mean S, 2S or 2S"),
        (hydrogen(info={"multiplicity": 2}), "ground-state", "2 electrons cannot have"),
    ],
)
def test_what_cannot_be_used_is_refused(atoms, task, message):
    with pytest.raises(tdks.InputError, match=message):
        planned(atoms, task)


@pytest.mark.parametrize(
    ("atoms", "task", "message"),
    [
        (hydrogen(momenta=np.eye(2, 3)), "ground-state", "velocities are not used"),
        (hydrogen(charges=[1, 0], info={"charge": -1}), "ground-state", "add up to 1"),
    ],
)
def test_what_is_not_used_is_named(atoms, task, message):
    assert message in " ".join(planned(atoms, task)[1])


def test_gaussian_states_isotopes_and_opposite_spins(tmp_path):
    def read(route, spins, below=""):
        atoms = "H(Fragment=1) 0 0 0\nH(Fragment=2) 0 0 1.2\n"
        (tmp_path / "h2.com").write_text(f"# {route}\n\ntitle\n\n{spins}\n{atoms}\n{below}")
        return read_structure(tmp_path / "h2.com")

    heavy = read("freq=ReadIsotopes", "0 1", "298.15 1.0\n2\n3\n")
    assert heavy.masses == pytest.approx([2.0141, 3.0160], abs=1e-4)
    assert read("guess=fragment=2", "0,1 0,2 0,-2").moments.tolist() == [1, -1]
    assert read("guess=(mix,always)", "0 1").states_spin
    with pytest.raises(tdks.InputError, match="ReadIsotopes needs"):
        read("freq=readiso", "0 1")


@pytest.mark.usefixtures("no_figures")
def test_relaxed_xyz_hands_it_all_to_the_vibrations(tmp_path):
    """With one end fixed, a bond swings with the other's mass in place of the reduced one."""
    ion = Atoms("H2", [[0, 0, 0], [0, 0, 1.1]], masses=[1, 2], charges=[1, 0], magmoms=[0.5, 0.5])
    ion.set_constraint(FixAtoms([0]))
    assert tdks.relax(ion, grid=GRID, out=tmp_path).positions_A[0] == [0, 0, 0]
    again = ase.io.read(path := tmp_path / "relaxed.xyz")
    assert (again.get_masses().tolist(), again.info) == ([1, 2], {"charge": 1, "multiplicity": 2})
    assert (again.constraints[0].index, again.get_initial_magnetic_moments().sum()) == ([0], 1)
    held, loose = (
        tdks.vibrations(path, grid=GRID, vibrations={"raman": False} | own)
        for own in ({}, {"fixed": []})
    )
    assert held.magnetic_moment == sum(held.occupations) == 1
    assert held.frequencies_per_cm == pytest.approx(
        np.divide(loose.frequencies_per_cm, 3**0.5), 0.01
    )
    assert not held.geometry["modes"][:, 0].any()


@pytest.mark.usefixtures("no_figures")
def test_an_atom_that_is_held_in_a_plane_moves_within_it(tmp_path):
    atoms = Atoms(
        "H2", [[0, 0, 0], [0.7, 0, 0.5]], constraint=[FixAtoms([0]), FixedPlane(1, (0, 0, 1))]
    )
    x, _, z = tdks.relax(atoms, grid=GRID, relax={"max_force": 0.05}, out=tmp_path).positions_A[1]
    assert (z, np.hypot(x, z)) == (pytest.approx(0.5), pytest.approx(0.78, abs=0.03))
    assert read_structure(tmp_path / "relaxed.xyz").free.tolist() == [[0, 0, 0], [1, 1, 0]]
