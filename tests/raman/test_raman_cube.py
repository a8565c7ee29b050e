"""The images of all modes by the stationary form, against direct solves at displaced atoms."""

import numpy as np
import pytest
from ase import Atoms
from support import DIPOLE

import parallel_tdks as tdks
from parallel_tdks.grid.box import Box
from parallel_tdks.grid.lattice import Lattice
from parallel_tdks.imaging.lattice_turns import LatticeTurns
from parallel_tdks.kohn_sham.symmetry import point_group
from parallel_tdks.parallel.spill import Spill

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_figures"),
]
ANGLES = 2 * np.pi * np.arange(3) / 3
TRIANGLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), np.zeros(3)])
SODIUM = {"grid": {"spacing": 0.6, "vacuum": 4.2}}
TIP = {"radius": 12, "protrusion": {"radius": 3, "height": 3}, "permittivity": "Ag"}
SCANNED = {
    "sources": [DIPOLE | {"moment": [0.3, 0, 1], "width": 0.6}],
    "scan": {"x": [-3, 0, 2], "y": [0, 3], "z": 6.5},
}


def images(result, column):
    """Degenerate modes are summed, since their basis is arbitrary."""
    lines = np.array(result.frequencies_per_cm)[result.imaged_modes]
    values = result.tables["vibration_map"][column].reshape(len(lines), -1)
    return np.sqrt((np.abs(lines[:, None] - lines) < 1) @ values**2)


def both_methods(atoms, table=None, **tables):
    return [
        tdks.vibrations(atoms, vibrations={"method": method} | (table or {}), **tables)
        for method in ("variational", "direct")
    ]


def assert_same_images(ours, direct, bound):
    assert ours.raman_A4_per_u == pytest.approx(
        direct.raman_A4_per_u, abs=0.02 * max(direct.raman_A4_per_u)
    )
    for column in ("raman_coupling_meV", "infrared_coupling_meV"):
        found, expected = images(ours, column), images(direct, column)
        assert (np.abs(found - expected).max(axis=1) < bound * expected.max(axis=1)).all()


def test_a_threefold_axis_that_the_grid_lacks_under_a_tip():
    scan = {"x": [-3, 0, 2], "y": [0, 3], "gap": 6}
    runs = both_methods(Atoms("Na3", 1.9 * TRIANGLE), charge=1, tip=TIP, scan=scan, **SODIUM)
    assert_same_images(*runs, 0.05)
    found, expected = (images(run, "raman_coupling_meV") for run in runs)
    errors = np.abs(found - expected).max(axis=1) / expected.max(axis=1)
    assert (errors < runs[0].image_errors).all()
    assert not [warning for warning in runs[0].warnings if "uncertain" in warning]


def test_images_that_symmetry_silences_are_said_to_be_noise():
    result = tdks.vibrations(
        Atoms("Na3", 1.9 * TRIANGLE), charge=1, tip=TIP, scan={"gap": 6}, **SODIUM
    )
    assert [error > 0.1 for error in result.image_errors] == [True, True, False]
    assert any("2 of 3 are so weak" in warning for warning in result.warnings)
    assert any("lacks the structure's point group" in warning for warning in result.warnings)


@pytest.mark.slow
def test_spin_and_projectors_in_light_near_a_line_with_a_bias():
    atoms = Atoms("NaMg", [[0, 0.3, -1.6], [0.4, 0, 1.7]])
    tables = {"spin": 1, "functional": "pbe", "bias": {"field": [0, 0, 0.05]}}
    # At 0.5 Å the direct solves are no reference: with PBE their result moves by 13% with the size
    # of their displacement, since the atoms feel the grid.
    tables |= {
        "spectrum": {"damping": 0.2},
        "grid": {"spacing": 0.4, "vacuum": 3.6, "double": False},
    }
    scanned = SCANNED | {"scan": SCANNED["scan"] | {"z": 8}}
    runs = both_methods(atoms, {"photon_energy": 1.6}, **tables, **scanned)
    assert_same_images(*runs, 0.03)
    assert any("resonant" in warning for warning in runs[0].warnings)


def test_another_scan_of_the_region_displaces_no_atom_again(tmp_path):
    def run(**changes):
        tables = SODIUM | SCANNED | {"out": tmp_path, "resume": True} | changes
        return tdks.vibrations(Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]]), **tables)

    def displacements():
        return (tmp_path / "run.log").read_text().count("forth: finished")

    first, before = run(), displacements()
    fewer = run(scan=SCANNED["scan"] | {"y": 0})
    assert displacements() == before
    assert fewer.tables["vibration_map"]["raman_coupling_meV"] == pytest.approx(
        first.tables["vibration_map"]["raman_coupling_meV"][:3], rel=0.01
    )
    resonant = run(vibrations={"photon_energy": 1.5})
    assert displacements() == 2 * before
    assert resonant.raman_A4_per_u[0] > 3 * first.raman_A4_per_u[0]
    assert not [*tmp_path.glob("tmp*")]


def test_partly_filled_levels_take_direct_solves_and_say_so():
    atoms = Atoms("Na2", [[-1.7, 0, 0], [1.7, 0, 0]])
    tables = {"charge": 1, "spin": "none", "vibrations": {"raman": False}}
    result = tdks.vibrations(atoms, **tables, **SODIUM, **SCANNED)
    assert any("direct method" in warning for warning in result.warnings)
    assert result.tables["vibration_map"]["raman_coupling_meV"].min() > 0


def test_turned_charges_feel_a_turned_potential_as_before():
    lattice = Lattice(Box((40, 36, 30), 0.5), (14, 13, 11))
    group = point_group(2 * TRIANGLE, np.ones(3), 1e-3)
    turns, nodes = LatticeTurns(lattice, group, np.zeros(3), 6), lattice.nodes
    charges = np.exp(-np.square(nodes - [1, 2, 0.5]).sum(axis=1) / 4)

    def potential(points):
        return np.sin(points @ [0.2, 0.1, 0.3]) + 0.1 * points[:, 0] * points[:, 1]

    felt = [turns.of_charges(n, charges) @ potential(nodes @ g.matrix) for n, g in enumerate(group)]
    assert felt == pytest.approx([charges @ potential(nodes)] * 12, rel=1e-3)


def test_spilled_functions_come_back_to_sixteen_bits(tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 900, 2000)) * [[[1]], [[1e-9]], [[0]]]
    spill = Spill(values.shape, tmp_path)
    for entry in (2, 0, 1):
        spill.write(entry, values[entry])
    found = np.concatenate([part for _, part in spill.stretches()], axis=2)
    spill.close()
    assert (np.abs(found - values).max(axis=(1, 2)) <= [1e-4, 1e-13, 0]).all()
    with pytest.raises(tdks.ComputationError, match="scratch file"):
        Spill(values.shape, tmp_path / "missing")
