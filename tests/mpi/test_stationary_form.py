"""Raman images, the forces of excited states and maps of arrays, in every layout."""

import pytest
from ase import Atoms
from support import DIPOLE, relative_error, two_level

from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.world import world
from parallel_tdks.run.planning import Request
from parallel_tdks.run.runner import Options, run_request

pytestmark = [
    pytest.mark.mpi(min_size=2),
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
SODIUM = {"system": {"structure": ""}, "grid": {"spacing": 0.7, "vacuum": 4}}
ALONG_X = Atoms("Na4", [[x, 0, 0] for x in (-4.8, -1.8, 1.8, 4.8)])


def serial_and_parallel(settings, atoms, axis, folder):
    serial = world().on_root(
        lambda: run_request(Request(settings, atoms), Options(), Communicator())
    )
    settings = settings | ({"parallel": {axis: world().size}} if axis else {})
    return run_request(Request(settings, atoms), Options(folder)), serial


def chain(axis):
    """Each orbital group needs an orbital."""
    is_short = axis != "orbital_groups"
    return Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]]) if is_short else ALONG_X


@pytest.mark.parametrize(
    ("axis", "photon"),
    [("slabs", 1.0), ("orbital_groups", 0), pytest.param("ensembles", 0, marks=pytest.mark.slow)],
)
def test_the_images_of_all_modes(axis, photon, shared_folder):
    if axis == "orbital_groups" and world().size > 2:
        pytest.skip("the chain has two orbitals")
    settings = SODIUM | {
        "task": "vibrations",
        "vibrations": {"photon_energy": photon},
        "spectrum": {"tolerance": 0.02},
        "source": [DIPOLE | {"moment": [0, 0, 1], "width": 0.7}],
        "scan": {"x": [0, 3], "y": 0, "z": 8},
    }
    runs = serial_and_parallel(settings, chain(axis), axis, shared_folder)
    for column in ("raman_coupling_meV", "infrared_coupling_meV"):
        ours, expected = (run.tables["vibration_map"][column][-2:] for run in runs)
        assert relative_error(ours, expected) < 0.02


@pytest.mark.parametrize("axis", ["slabs", "orbital_groups"])
def test_the_forces_of_excited_states(axis, shared_folder):
    if axis == "orbital_groups" and world().size > 2:
        pytest.skip("the chain has two orbitals")
    settings = SODIUM | {"task": "excitations", "excitations": {"states": 1, "forces": True}}
    runs = serial_and_parallel(settings, chain(axis), axis, shared_folder)
    assert relative_error(*(run.excitation_forces_eV_per_A for run in runs)) < 0.02


def test_the_map_of_an_array(shared_folder):
    settings = {
        "task": "exciton-array",
        "array": {"monomer": two_level(), "shape": "dimer", "distance": 8},
        "tip": {"radius": 10, "permittivity": "Ag"},
        "scan": {"x": [0, 2, 5], "y": 3, "gap": 5},
    }
    runs = serial_and_parallel(settings, None, None, shared_folder)
    for column in ("shift_meV", "radiative_rate_per_ns"):
        assert relative_error(*(run.tables["photon_map"][column] for run in runs)) < 1e-6
