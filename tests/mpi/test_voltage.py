"""Work under a voltage, against one rank."""

import pytest
from ase import Atoms
from support import relative_error

from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.world import world
from parallel_tdks.run.planning import Request
from parallel_tdks.run.runner import Options, run_request

pytestmark = [
    pytest.mark.mpi(min_size=2),
    pytest.mark.slow,
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
SODIUM = Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]])
JUNCTION = {
    "system": {"structure": ""},
    "grid": {"spacing": 0.7, "vacuum": 4},
    "tip": {"radius": 12, "permittivity": "Au"},
    "substrate": {"height": -9, "permittivity": "Ag"},
    "bias": {"voltage": 1.5},
    "scan": {"x": [0, 4], "y": 0, "gap": 6},
}
LIGHT = {"kind": "uniform", "polarization": [0, 0, 1], "intensity": 1e6}


@pytest.mark.parametrize(
    ("tables", "table", "column"),
    [
        ({"task": "excitations", "excitations": {"states": 2}}, "photon_map", "stark_meV"),
        (
            {"task": "force-map", "source": LIGHT, "spectrum": {"energies": 1.5}},
            "force_map",
            "force_z_aN",
        ),
    ],
    ids=["Stark map", "force map"],
)
def test_a_scan(tables, table, column, shared_folder):
    request = Request(JUNCTION | tables, SODIUM)
    serial = world().on_root(lambda: run_request(request, Options(), Communicator()))
    result = run_request(request, Options(shared_folder))
    assert relative_error(result.tables[table][column], serial.tables[table][column]) < 5e-3
