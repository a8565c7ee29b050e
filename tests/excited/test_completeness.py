"""No excited state is missed: against dense diagonalisation, and against absorption."""

import numpy as np
import pytest
from ase import Atoms
from support import hamiltonian, planned_run

import parallel_tdks as tdks
from parallel_tdks.excited.casida import solve_casida
from parallel_tdks.excited.davidson import lowest_eigenpairs
from parallel_tdks.excited.pairs import PairSpace
from parallel_tdks.kohn_sham.empty_states import solve_empty_states
from parallel_tdks.kohn_sham.stability import solve_ground_state
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.run.examples import shipped

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {"spacing": 0.7, "vacuum": 4.5}


@pytest.mark.parametrize("seed", range(20))
def test_a_state_that_shares_nothing_with_the_start_is_found(seed):
    """One block has a high diagonal, and a collective state far below it."""
    rng, count = np.random.default_rng(seed), 1 + seed % 5
    diagonal = np.concatenate([np.sort(rng.uniform(1, 3, 200)), rng.uniform(4, 9, 200)])
    noise = rng.normal(0, 0.01, (2, 200, 200))
    matrix, collective = np.diag(diagonal), np.abs(rng.normal(size=200))
    matrix[:200, :200] += noise[0] + noise[0].T
    target = np.linalg.eigvalsh(matrix[:200, :200])[count - 1] - rng.uniform(0.001, 0.2)
    matrix[200:, 200:] -= np.outer(collective, collective) / np.sum(
        collective**2 / (diagonal[200:] - target)
    )
    values, _ = lowest_eigenpairs(
        lambda rows: rows @ matrix,
        diagonal,
        sectors=np.zeros(len(diagonal), int),
        count=count,
        just_above=lambda value: value + 0.01,
        tolerance=1e-6,
        ranks=Communicator(),
    )
    assert values[:count] == pytest.approx(np.linalg.eigvalsh(matrix)[:count], abs=1e-8)
    assert np.abs(values - target).min() < 1e-8


def seeded_molecule(seed):
    """A flat ring or a chain, whose symmetry keeps its states from mixing."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(1.45, 1.75), rng.uniform(2.6, 3.2)
    rhombus = [[a, 0, 0], [-a, 0, 0], [0, b, 0], [0, -b, 0]]
    chain = [[0, 0, z] for z in (-a - b - 0.4, -a, a, a + b + 0.4)]
    return Atoms(rng.choice(["Na4", "Mg2Na2"]), chain if seed % 2 else rhombus)


@pytest.mark.parametrize(("seed", "multiplicity"), [(0, "singlet"), (1, "singlet"), (2, "triplet")])
def test_any_count_gives_the_lowest_states_of_the_dense_matrix(seed, multiplicity):
    settings = {"task": "excitations", "system": {"structure": ""}, "grid": GRID}
    h = hamiltonian(settings, atoms := seeded_molecule(seed))
    ground = solve_ground_state(h, planned_run(settings, atoms).ground.convergence)
    orbitals = solve_empty_states(h, ground.channels[0], 14, lambda: None)
    pairs = PairSpace(h, [orbitals], multiplicity)
    roots = np.diag(np.sqrt(pairs.gaps))
    dense = np.sqrt(np.linalg.eigvalsh(pairs.apply_sum(roots) @ roots))
    for count in (1, 2, 3, 5, 8):
        found = solve_casida(pairs, count, lambda: None).energies
        assert found[:count] == pytest.approx(dense[:count], abs=4e-5)


@pytest.mark.parametrize("seed", [3, 4])
def test_every_peak_of_the_absorption_has_its_state(seed):
    states = tdks.excitations(atoms := seeded_molecule(seed), grid=GRID, excitations={"states": 10})
    energies, strengths = np.array([states.energies_eV, states.oscillator_strengths])
    window = {"start": 0.3, "stop": energies[-1] - 0.05, "step": 0.01}
    spectrum = {"method": "response", "broadening": 0.02, "energies": window}
    lines = tdks.absorption(atoms, grid=GRID, spectrum=spectrum)
    assert sum(lines.peak_strengths) > 0.3
    for peak, strength in zip(lines.peaks_eV, lines.peak_strengths, strict=True):
        assert strengths[np.abs(energies - peak) < 0.06].sum() == pytest.approx(strength, abs=0.04)


@pytest.mark.slow
def test_benzenes_second_singlet_is_among_its_lowest_three():
    three, eight = (
        tdks.excitations(shipped()["benzene.xyz"], excitations={"states": count})
        for count in (3, 8)
    )
    assert three.symmetries == ["B2u", "B1u", "E1g", "E1g"]
    assert three.energies_eV == pytest.approx(eight.energies_eV[:4], abs=0.005)
