import numpy as np
import pytest
from support import array_input, random_monomer, tiny

import parallel_tdks as tdks
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.world import world
from parallel_tdks.run.planning import Request
from parallel_tdks.run.runner import Options, run_request

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::UserWarning")]


def here_and_alone(settings):
    return tdks.run(settings), world().on_root(
        lambda: run_request(Request(settings), Options(), Communicator())
    )


@pytest.mark.parametrize("method", ["mean-field", "full"])
def test_arrays(method):
    array = {"monomer": random_monomer(3, 0), "shape": "chain", "count": 3, "distance": 8}
    ours, serial = here_and_alone(array_input(1, 1e13, method=method, **array))
    assert np.array(ours.final_populations) == pytest.approx(
        np.array(serial.final_populations), abs=1e-9
    )


def test_excitations():
    unused = dict.fromkeys(("pulse", "source", "propagation", "output"))
    table = {"states": 3, "empty_states": 6}
    ours, serial = here_and_alone(
        tiny(task="excitations", grid={"box": [17, 18, 16]}, excitations=table, **unused)
    )
    assert ours.energies_eV == pytest.approx(serial.energies_eV, abs=1e-6)
    # The orbitals of excited states are held in single precision.
    assert ours.monomer.charges[0, 0] == pytest.approx(serial.monomer.charges[0, 0], abs=1e-5)


def test_cage():
    response = {"multipoles": [0, 2], "energies": [3, 7, 12, 18, 25], "momenta": [1]}
    ours, serial = here_and_alone(
        {"task": "cage-response", "system": {"cage": "C20"}, "response": response}
    )
    for name in ("multipole_response", "structure_factor"):
        for column, values in serial.tables[name].items():
            assert ours.tables[name][column] == pytest.approx(values, rel=1e-9)


def test_thermal():
    thermal = {"temperatures": [100, 150, 200], "duration": "2 ps"}
    ours, serial = here_and_alone(
        {"task": "thermal", "cluster": {"atoms": 6, "hops": 5}, "thermal": thermal}
    )
    assert (ours.minimum_energy_eV, ours.lindemann_index) == (
        serial.minimum_energy_eV,
        serial.lindemann_index,
    )
