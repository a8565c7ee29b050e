"""Symmetry, modes and the optimiser, on ASE's effective-medium forces."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.emt import EMT
from ase.vibrations import VibrationsData
from scipy.spatial.transform import Rotation

from parallel_tdks.ions.modes import normal_modes, raman_invariants
from parallel_tdks.ions.optimiser import Optimiser, model_hessian
from parallel_tdks.kohn_sham.symmetry import (
    displacements,
    of_forces,
    of_tensors,
    point_group,
    slopes,
)
from parallel_tdks.units import ANGSTROM, EV, IN_KM_PER_MOL, PER_CM

TURN = Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()


def forces(atoms, positions):
    moved = Atoms(atoms.numbers, positions / ANGSTROM, calculator=EMT())
    return moved.get_forces() * EV / ANGSTROM


def relaxed(atoms, method="bfgs", free=None):
    free = np.ones((len(atoms), 3), bool) if free is None else free
    positions = atoms.positions * ANGSTROM
    optimiser = Optimiser(method, atoms.numbers, positions, free)
    for _ in range(400):
        if np.abs((found := forces(atoms, positions))[free]).max() < 1e-6:
            return positions
        positions = optimiser.step(positions, 0.0, found)
    raise AssertionError


@pytest.mark.parametrize(
    ("name", "order", "count"),
    [
        ("H2O", 4, 3),
        ("CO2", 16, 2),
        ("CO", 8, 2),
        ("C6H6", 24, 2),
        ("CH4", 24, 2),
        ("CH3CONH2", 1, 27),
    ],
)
def test_symmetry_gives_the_slopes_of_all_displacements(name, order, count):
    atoms = molecule(name)
    positions, charges = atoms.positions @ TURN + 1, atoms.numbers
    group = point_group(positions, atoms.numbers, 2e-3)
    moves = displacements(group, np.ones(positions.shape, bool))
    assert (len(group), len(moves)) == (order, count)

    def measured(x):
        offsets = x[:, None] - x
        weights = np.outer(charges, charges) * np.exp(-np.sum(offsets**2, axis=2) / 4)
        pulls, second = (
            np.einsum("ab,abx->ax", weights, offsets),
            np.einsum("ab,abx,aby->xy", weights, offsets, offsets),
        )
        return {"forces": pulls, "vector": charges**2 @ pulls, "tensor": second}

    def change(atom, direction, kind):
        step = 1e-4 * np.outer(np.arange(len(atoms)) == atom, direction)
        return (measured(positions + step)[kind] - measured(positions - step)[kind]) / 2e-4

    turnings = {"vector": of_tensors(group, 1), "tensor": of_tensors(group, 2)}
    for kind, turn in (turnings | {"forces": of_forces(group)}).items():
        found = slopes(group, moves, [change(*move, kind) for move in moves], turn)
        direct = np.array(
            [[change(n, axis, kind) for axis in np.eye(3)] for n in range(len(atoms))]
        )
        assert found == pytest.approx(direct, abs=2e-3 * np.abs(direct).max() + 1e-6)


@pytest.mark.parametrize(
    ("atoms", "rigid"),
    [
        (Atoms("AuAg", [[0, 0, 0], [1, 1, 2]]), 5),
        (Atoms("AuAg2Cu", 1.8 * np.eye(4, 3) + 1.2 * np.eye(4, 3, -3)), 6),
    ],
)
def test_modes_against_ase(atoms, rigid):
    positions, steps = relaxed(atoms), 1e-3 * np.eye(3 * len(atoms)).reshape(len(atoms), 3, -1, 3)
    stiffness = (
        np.array(
            [
                [forces(atoms, positions + s) - forces(atoms, positions - s) for s in own]
                for own in steps
            ]
        )
        / 2e-3
    )
    modes = normal_modes(stiffness, positions, atoms.get_masses(), np.ones(positions.shape, bool))
    expected = VibrationsData(atoms, -stiffness * ANGSTROM**2 / EV).get_frequencies().real[rigid:]
    assert modes.frequencies / PER_CM == pytest.approx(expected, abs=0.1)
    assert np.square(modes.shapes).sum(axis=2) @ atoms.get_masses() == pytest.approx(1)


@pytest.mark.parametrize("method", ["lbfgs", "fire"])
def test_every_optimiser_finds_the_minimum_and_leaves_fixed_atoms(method):
    atoms = Atoms("Au3", [[0, 0, 0], [2.7, 0, 0], [1, 2.3, 0.2]])
    free = np.array([[False] * 3, [False] * 3, [True] * 3])
    found = relaxed(atoms, method, free)
    assert found[:2] == pytest.approx(atoms.positions[:2] * ANGSTROM)
    assert found[2, 0] == pytest.approx(1.35 * ANGSTROM, abs=1e-3)


def test_intensities():
    activities, ratios = raman_invariants(
        np.array([2 * np.eye(3), TURN @ np.diag([1, -1, 0]) @ TURN.T])
    )
    assert (activities, ratios) == (pytest.approx([180, 21]), pytest.approx([0, 0.75]))
    assert pytest.approx(42.2561 * 4.80320**2, rel=1e-5) == IN_KM_PER_MOL  # per (D/Å)²/u


def test_the_optimisers_model_has_the_stiffness_of_benzene_in_and_out_of_its_plane():
    """Against the ends of PySCF's PBE spectrum: 395 and 990/cm across, 599 and 3126/cm within."""
    atoms = molecule("C6H6")
    weights = np.repeat(atoms.get_masses(), 3) ** -0.5
    hessian = model_hessian(atoms.numbers, atoms.positions)
    bonds = hessian - np.linalg.eigvalsh(hessian)[0] * np.eye(36)
    for across, lowest, highest in ((True, 395, 990), (False, 599, 3126)):
        rows = (np.arange(36) % 3 == 2) == across
        squares = np.linalg.eigvalsh((np.outer(weights, weights) * bonds)[np.ix_(rows, rows)])
        assert squares[:3] == pytest.approx(0, abs=1e-9)  # shifts and turns
        assert 521.5 * np.sqrt(squares[[3, -1]]) == pytest.approx([lowest, highest], rel=0.35)


def bent_chain(bend, rest):
    """Exact slopes of two bonds, and of a bend that is at rest `rest` away from the axis."""
    positions = np.array([[0, 0, -3.0], [bend, 0, 0], [0, 0, 3]])

    def energy(x):
        bonds = np.linalg.norm(np.diff(x, axis=0), axis=1) - np.hypot(3, bend)
        offset = np.sum(np.cross(x[1] - x[0], x[2] - x[0]) ** 2) / np.sum((x[2] - x[0]) ** 2)
        return bonds @ bonds + 0.01 * ((offset - rest**2) ** 2 if rest else offset)

    steps = 1e-3 * np.eye(9).reshape(9, 3, 3)
    mixed = [
        sum(s * t * energy(positions + s * a + t * b) for s in (1, -1) for t in (1, -1))
        for a in steps
        for b in steps
    ]
    slopes = -np.reshape(mixed, (3, 3, 3, 3)) / 4e-6
    return normal_modes(slopes, positions, np.array([7.0, 16, 7]), np.ones((3, 3), bool))


def test_a_nearly_linear_molecule_keeps_both_bends_and_a_bent_one_has_one():
    straight, nearly, bent = bent_chain(0, 0), bent_chain(0.06, 0), bent_chain(0.4, 0.4)
    assert nearly.frequencies == pytest.approx(straight.frequencies, rel=0.01)
    assert (len(straight.frequencies), len(bent.frequencies)) == (4, 3)
    assert (nearly.bend, bent.bend) == (pytest.approx(0.04), 0)


def test_with_fixed_atoms_the_modes_are_those_of_the_partial_hessian():
    atoms = Atoms(
        "AuAg2Cu2", [[0, 0, 0], [2.7, 0, 0], [1.3, 2.3, 0], [1.3, 0.8, 2], [1.3, 0.8, -2]]
    )
    free = np.repeat([[False]] * 3 + [[True]] * 2, 3, axis=1)
    positions, steps = relaxed(atoms, free=free), 1e-3 * np.eye(15).reshape(5, 3, 5, 3)
    changes = [
        [forces(atoms, positions + s) - forces(atoms, positions - s) for s in own] for own in steps
    ]
    stiffness = np.array(changes) / 2e-3
    partial = VibrationsData(atoms, -stiffness[3:, :, 3:] * ANGSTROM**2 / EV, indices=[3, 4])
    modes = normal_modes(stiffness, positions, atoms.get_masses(), free)
    assert modes.frequencies / PER_CM == pytest.approx(partial.get_frequencies().real, abs=0.1)
