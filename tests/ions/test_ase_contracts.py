"""What ASE expects of any calculator."""

import copy
import json
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from support import command

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {"spacing": 0.7, "vacuum": 5}


def sodium(**keys):
    atoms = Atoms("Na2", [[0, 0, 0.05], [0, 0, 9]], cell=[12] * 3, pbc=True, **keys)
    atoms.calc = tdks.Calculator(grid=GRID)
    return atoms


def fresh(atoms):
    return tdks.Calculator(grid=GRID).get_potential_energy(atoms)


def test_results_can_be_stored_and_a_used_calculator_copied():
    atoms = sodium()
    energy = atoms.get_properties(["energy", "forces"])["energy"]
    assert SinglePointCalculator(atoms, **atoms.calc.results).get_potential_energy() == energy
    assert atoms.calc.results["iterations"] == atoms.calc.get_number_of_iterations() > 1
    all_three = atoms, copy.deepcopy(atoms), pickle.loads(pickle.dumps(atoms))
    for own in all_three:
        own.positions[1, 2] += 0.1
    assert np.ptp([own.get_potential_energy() for own in all_three]) < 1e-5


def test_it_follows_a_wrap_a_new_cell_and_a_new_charge():
    atoms = sodium()
    atoms.get_potential_energy()
    atoms.translate([0, 0, -0.1])
    before = atoms.get_potential_energy()
    atoms.wrap()
    assert atoms.get_potential_energy() == pytest.approx(before, abs=1e-5)
    atoms.set_cell([13] * 3)
    assert atoms.get_potential_energy() == pytest.approx(fresh(atoms), abs=1e-5)
    atoms.info["charge"] = 1
    assert atoms.get_potential_energy() == pytest.approx(fresh(atoms), abs=1e-5)
    assert atoms.get_potential_energy() > before + 4


def test_the_metals_calculator_takes_new_parameters_and_can_be_copied():
    atoms = Atoms("Na3", [[0, 0, 0], [3.2, 0, 0], [1.6, 2.8, 0]], calculator=tdks.MetalCalculator())
    before = atoms.get_potential_energy()
    atoms.calc.set(cohesive_energy=2 * 1.113)
    assert pickle.loads(pickle.dumps(atoms)).get_potential_energy() == pytest.approx(2 * before)
    assert atoms.get_potential_energy() == pytest.approx(2 * before)
    with pytest.raises(tdks.InputError, match="not a parameter"):
        atoms.calc.set(cohesion=1)
    with pytest.warns(UserWarning, match="are sodium's"):
        tdks.MetalCalculator().get_potential_energy(Atoms("Au3", atoms.positions))


@pytest.mark.slow
def test_ases_tools_on_two_ranks_against_one(tmp_path):
    found = []
    for ranks in (1, 2):
        (folder := tmp_path / str(ranks)).mkdir()
        script = command(Path(__file__).with_name("ase_script.py"), ranks=ranks)
        printed = subprocess.check_output(script, cwd=folder, text=True, timeout=300)
        assert printed.count("{") == 1
        found.append(json.loads(printed[printed.index("{") : printed.index("}") + 1]))
        assert (folder / "path.log").read_text().count("BFGS") == found[-1]["frames"]
    assert "different structures" in found[1].pop("refusal")
    for name, value in found[0].items():
        assert np.ravel(found[1][name]) == pytest.approx(np.ravel(value), rel=1e-4, abs=1e-5)
