"""Point groups and their representations, against the character tables."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.cluster import Icosahedron, Octahedron

import parallel_tdks as tdks
from parallel_tdks.kohn_sham.irreps import PointGroup
from parallel_tdks.units import ANGSTROM

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_parity(names, marks="gu"):
    return " ".join(name + mark for name in names.split() for mark in marks)


@pytest.mark.parametrize(
    ("atoms", "name", "irreps", "vector"),
    [
        (molecule("H2O"), "C2v", "A1 A2 B1 B2", "A1 B1 B2"),
        (molecule("NH3"), "C3v", "A1 A2 E", "A1 E"),
        (molecule("HCOOH"), "Cs", "A' A''", "A' A''"),
        (molecule("H2O2"), "C2", "A B", "A B"),
        (molecule("OCHCHO"), "C2h", with_parity("A B"), "Au Bu"),
        (molecule("C2H4"), "D2h", with_parity("A B1 B2 B3"), "B1u B2u B3u"),
        (molecule("C3H4_D2d"), "D2d", "A1 A2 B1 B2 E", "B2 E"),
        (molecule("BF3"), "D3h", with_parity("A1 A2 E", ["'", "''"]), "A2'' E'"),
        (molecule("C2H6"), "D3d", with_parity("A1 A2 E"), "A2u Eu"),
        (molecule("C6H6"), "D6h", with_parity("A1 A2 B1 B2 E1 E2"), "A2u E1u"),
        (molecule("CH4"), "Td", "A1 A2 E T1 T2", "T2"),
        (Octahedron("Ag", 2), "Oh", with_parity("A1 A2 E T1 T2"), "T1u"),
        (Icosahedron("Ag", 2), "Ih", with_parity("A T1 T2 G H"), "T1u"),
        (molecule("CO"), "C∞v", "Σ+ Σ- Π Δ Φ Γ", "Σ+ Π"),
        (molecule("N2"), "D∞h", "Σg+ Σg- Σu+ Σu- " + with_parity("Π Δ Φ Γ"), "Σu+ Πu"),
        (Atoms("Ne"), "Kh", with_parity("S P D F"), "Pu"),
    ],
    ids=lambda value: value if isinstance(value, str) and " " not in value else "",
)
def test_a_turned_molecule_has_the_irreps_of_its_table(atoms, name, irreps, vector):
    atoms.euler_rotate(17, 43, 71)
    group = PointGroup.of(atoms.positions * ANGSTROM, atoms.numbers, 0.01)
    assert (group.name, {each.name for each in group.irreps}) == (name, set(irreps.split()))
    traces = np.einsum("gaa->g", group.matrices)
    assert {each.name for each in group.irreps if each.projector @ traces > 0.5} == set(
        vector.split()
    )


def test_a_level_that_the_grid_splits_is_kept_whole():
    ring = 1.19 * np.array([[np.cos(a), np.sin(a), 0] for a in 2 * np.pi / 3 * np.arange(3)])
    scan = {"positions": (3 * ring + [0, 0, 4]).tolist()}
    result = tdks.excitations(
        Atoms("BH3", [[0, 0, 0], *ring]), excitations={"states": 1}, scan=scan
    )
    assert (result.point_group, result.symmetries) == ("D3h", ["E''", "E''"])
    squares = np.square(result.tables["photon_map"]["coupling_meV"]).reshape(2, 3).sum(axis=0)
    assert squares == pytest.approx(squares.mean(), rel=0.03)


@pytest.mark.slow
def test_the_triplets_of_turned_nitrogen_have_the_terms_of_its_spectrum():
    """Two of them have no transition density. Lofthus and Krupenie, JPCRD 6, 113 (1977)."""
    (atoms := molecule("N2")).euler_rotate(0, 30, 20)
    result = tdks.excitations(atoms, excitations={"states": 6, "multiplicity": "triplet"})
    assert sorted(result.symmetries) == sorted(["Σu+", "Πg", "Πg", "Δu", "Δu", "Σu-"])


def test_an_open_shell_has_its_spin_and_the_symmetry_of_the_whole_state():
    """Na2+ has one electron, so its states are pure doublets. Na3 is a doublet Σu+, whose
    unpaired electron goes to a gerade orbital, or gets a partner from one."""
    grid = {"spacing": 0.7, "vacuum": 4.5}
    ion = tdks.excitations(
        Atoms("Na2", [[0, 0, 0], [0, 0, 3.6]]), charge=1, grid=grid, excitations={"states": 2}
    )
    assert (ion.symmetries, ion.spin_squared) == (["Σu+", "Πu", "Πu"], [0.75] * 3)
    chain = tdks.excitations(Atoms("Na3", [[0, 0, z] for z in (-3.2, 0, 3.2)]), grid=grid)
    assert chain.symmetries[int(np.argmax(chain.oscillator_strengths))] == "Σg+"
    assert min(chain.spin_squared) > 0.749
    assert max(chain.spin_squared) < 3.75


def test_spin_squared_is_that_of_a_triplet_or_a_singlet_beside_a_distant_electron():
    """With a doublet far away, a pair's triplet with M = 0 has 2 + 3/4, and its singlet 3/4."""
    atoms = Atoms("Na2H", [[-1.5, 0, 0], [1.5, 0, 0], [0, 0, 9]])
    result = tdks.excitations(
        atoms, grid={"spacing": 0.5, "vacuum": 4}, spin=1, excitations={"states": 7}
    )
    on_the_pair = np.array(result.charge_transfer) < 0.05
    squares, strengths = np.array([result.spin_squared, result.oscillator_strengths])[
        :, on_the_pair
    ]
    assert squares[0] == pytest.approx(2.75, abs=0.05)
    assert squares[strengths.argmax()] == pytest.approx(0.75, abs=0.05)
