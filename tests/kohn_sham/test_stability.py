"""States that are self-consistent without being the lowest."""

import numpy as np
import pytest
from ase import Atoms

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STRETCHED, GRID = Atoms("H2", [[0, 0, 0], [0, 0, 2.5]]), {"spacing": 0.33, "vacuum": 4}


def test_a_stretched_bond_breaks_the_symmetry_of_the_spins():
    """PySCF (LDA, aug-cc-pVTZ) has it 0.191 eV below the triplet, and 0.668 below equal spins."""
    automatic, fixed, started, triplet, equal = (
        tdks.ground_state(STRETCHED, grid=GRID, **keys)
        for keys in ({}, {"spin": 0}, {"moments": [1, -1]}, {"spin": 2}, {"spin": "none"})
    )
    lowest = automatic.total_energy_eV
    assert [fixed.total_energy_eV, started.total_energy_eV] == pytest.approx([lowest] * 2, abs=1e-5)
    assert triplet.total_energy_eV - lowest == pytest.approx(0.191, abs=0.03)
    assert equal.total_energy_eV - lowest == pytest.approx(0.668, abs=0.03)
    lower_half = np.array_split(started.fields["spin_density_e_per_A3"], 2, axis=2)[0]
    assert lower_half.sum() * 0.33**3 == pytest.approx(0.95, abs=0.05)
    assert ["unstable" in " ".join(own.warnings) for own in (automatic, equal)] == [False, True]


def test_opposite_moments_are_no_closed_shell():
    with pytest.raises(tdks.ComputationError, match="has unpaired electrons; remove it"):
        tdks.excitations(STRETCHED, grid=GRID, spin="auto", excitations={"multiplicity": "triplet"})


def test_methylene_finds_its_triplet_from_the_singlets_shape():
    atoms = Atoms("CH2", [[0, 0, 0.174], [0, 0.862, -0.523], [0, -0.862, -0.523]])
    grid = {"spacing": 0.27, "vacuum": 3.2}
    found, singlet, triplet = (tdks.ground_state(atoms, grid=grid, spin=s) for s in ("auto", 0, 2))
    assert found.total_energy_eV == pytest.approx(triplet.total_energy_eV, abs=1e-5)
    assert triplet.total_energy_eV < singlet.total_energy_eV


def test_the_calculator_leaves_a_state_that_a_longer_bond_makes_unstable():
    atoms = Atoms("H2", [[0, 0, -0.8], [0, 0, 0.8]])
    atoms.calc = tdks.Calculator(grid=(grid := {"spacing": 0.4, "box": [8, 8, 11]}), spin=0)
    for half in (0.8, 1.25):
        atoms.positions[:, 2] = -half, half
        energy = atoms.get_potential_energy()
    assert energy == pytest.approx(
        tdks.Calculator(grid=grid, moments=[1, -1]).get_potential_energy(atoms), abs=1e-3
    )
