"""Every layout of the ranks at hand against one rank. CI runs this on 1 to 4."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from ase import Atoms
from support import (
    DIPOLE,
    absorption,
    planned_run,
    random_functions,
    relative_error,
    serial_team,
    spectrum,
    tiny,
)

import parallel_tdks as tdks
from parallel_tdks.drivers.files.orbitals import reading_orbitals, save_sets
from parallel_tdks.grid.box import Box
from parallel_tdks.grid.grid import Grid
from parallel_tdks.grid.operator import Operator
from parallel_tdks.grid.orbitals import OrbitalSpace
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.parallel import shared_memory
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.world import world
from parallel_tdks.run.planning import Request
from parallel_tdks.run.runner import Options, run_request

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("no_figures")]

RANKS = world().size
LAYOUTS = [Layout(slabs, RANKS // slabs) for slabs in range(1, 5) if RANKS % slabs == 0]
# Five orbitals and 19 planes, which no rank count divides; every atom straddles slabs.
ACETYLENE = Atoms("C2H2", [[x, 0.1 * x, 0] for x in (0.6, -0.6, 1.66, -1.66)])
MOLECULE = tiny(
    system={"jellium": None, "structure": ""},
    grid={"box": [19 * 0.4, 6, 6], "spacing": 0.4},
    pulse={"energy": 10, "duration": 0.3},
    source=[DIPOLE | {"position": [1, 4, 0]}],
    propagation={"method": "verlet", "time_step": 0.003},
    output={"snapshots": [0.15]},
)
QUARTET = {"jellium": {"electrons": 5, "radius": 3.0, "surface_width": 0.4}, "spin": "auto"}
if RANKS > 3:  # "auto" plans for three orbitals of spin up, and each group needs one
    QUARTET["spin"] = 3
SYSTEMS = {
    "jellium": (tiny(output={"snapshots": [1]}), None),
    "molecule": (MOLECULE, ACETYLENE),
    "spin": (tiny(system=QUARTET, pulse={"duration": 1}), None),
}


def in_layout(settings, layout):
    return settings | {"parallel": vars(layout)}


def alone(settings, atoms=None):
    return world().on_root(lambda: run_request(Request(settings, atoms), Options(), Communicator()))


@cache
def reference(system):
    return alone(*SYSTEMS[system])


@cache
def molecule_model():
    return world().on_root(lambda: planned_run(MOLECULE, ACETYLENE).setup.model)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_one_application_of_h(layout):
    def applied(team):
        h = Hamiltonian(molecule_model(), team)
        operator = Operator(h.space, h.sites)
        operator.set_potential(h.potential(h.model.system.neutral_density(h.grid)[None])[0])
        functions = random_functions(h.space, h.space.mine(5))
        operator.apply(functions, result := h.space.zeros(len(functions)))
        return h.space, h.space.interior(result)

    (space, ours), (_, whole) = applied(Team(world(), layout)), applied(serial_team())
    assert relative_error(ours, whole[space.mine(5)][:, space.planes]) < 1e-10


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_force(system, layout):
    (settings, atoms), serial = SYSTEMS[system], reference(system)
    result = run_request(Request(in_layout(settings, layout), atoms), Options())
    assert result.eigenvalues_eV == pytest.approx(serial.eigenvalues_eV, abs=2e-7)  # each has 1e-7
    assert relative_error(result.mean_force_aN, serial.mean_force_aN) < 1e-6
    assert relative_error(*(r.tables["energy"]["energy_eV"] for r in (result, serial))) < 1e-10
    for name, field in result.fields.items():
        assert relative_error(field, serial.fields[name]) < 1e-6


@pytest.mark.filterwarnings("ignore:.*hold no orbital")
def test_more_ranks_than_orbitals():
    settings = tiny(
        system={"jellium": {"electrons": 2, "radius": 2.5, "surface_width": 0.4}},
        pulse={"duration": 0.6},
    )
    result = tdks.run(settings | {"parallel": {"slabs": 1}})
    assert relative_error(result.mean_force_aN, alone(settings).mean_force_aN) < 1e-6


FARMS = [Layout(ensembles=RANKS)] + ([Layout(2, 1, 2), Layout(1, 2, 2)] if RANKS == 4 else [])


@pytest.mark.filterwarnings("ignore:parallel.ensembles", "ignore:the static")
@pytest.mark.parametrize("layout", FARMS, ids=str)
def test_ensembles(layout, shared_folder):
    scan = spectrum([2, 3, 4, 5, 6], pulse={"energy": None, "duration": 0.6})
    result = tdks.run(in_layout(scan, layout), shared_folder / "scan")
    assert relative_error(result.mean_force_aN, alone(scan).mean_force_aN) < 1e-6
    kicks = absorption(propagation={"duration": 0.6})
    result = tdks.run(in_layout(kicks, layout), shared_folder / "kicks")
    assert relative_error(result.polarizability_A3, alone(kicks).polarizability_A3) < 1e-6


def test_a_failed_point_in_one_ensemble_reaches_all_ranks(shared_folder):
    scan = spectrum(
        [2],
        scan={"strengths": [1, 1e7, 2, 3]},
        source=[DIPOLE | {"position": [0, 3, 0], "width": 1}],
    )
    with pytest.raises(tdks.ComputationError, match="1 of 4 points failed"):
        tdks.run(in_layout(scan, FARMS[-1]), shared_folder)
    assert tdks.load_results(shared_folder).strengths == [1, 2, 3]


@pytest.mark.parametrize(("system", "end"), [("jellium", 3), ("spin", 1)])
def test_a_run_goes_on_in_another_layout(system, end, shared_folder):
    for duration, layout in zip((end / 2, end), (LAYOUTS[0], LAYOUTS[-1]), strict=True):
        stepping = {
            "propagation": {"method": "verlet", "time_step": 0.015, "duration": duration},
            "output": {"snapshots": []},
        }
        settings = in_layout(SYSTEMS[system][0] | stepping, layout)
        result = run_request(Request(settings), Options(shared_folder, resume=True))
    assert relative_error(result.mean_force_aN, reference(system).mean_force_aN) < 1e-6


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_orbital_memory_falls_as_one_over_ranks_also_in_checkpoints(
    layout, shared_folder, monkeypatch
):
    monkeypatch.setattr(shared_memory, "FOLDER", "/no/such")  # tracemalloc would not see it
    count, box = 24, Box((240, 12, 12), 1.0)
    whole = 2 * count * 8 * np.prod(OrbitalSpace(Grid(box, serial_team())).padded_shape)
    space = OrbitalSpace(Grid(box, Team(world(), layout)))
    tracemalloc.start()
    blocks = [space.interior(random_functions(space, space.mine(count) + n)) for n in (0, count)]
    sets = {"real": (blocks[0], count), "imaginary": (blocks[1], count)}
    save_sets(shared_folder / "c.h5", "test", space, lambda file: None, on_slabs=sets)
    expected = blocks[1][-1].copy()
    blocks[1][...] = 0
    with reading_orbitals(shared_folder / "c.h5", "test", space) as reader:
        reader.fill("imaginary", blocks[1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(blocks[1][-1], expected)
    assert peak < 1.25 * whole / RANKS  # ghost planes and the orbital in transit take the rest


def test_a_failed_write_reaches_all_ranks(shared_folder):
    space = OrbitalSpace(Grid(Box((16, 8, 8), 1.0), Team(world(), LAYOUTS[-1])))
    sets = {"real": (space.interior(space.zeros(len(space.mine(4)))), 4)}
    with pytest.raises(tdks.ComputationError, match="could not be written"):
        save_sets(shared_folder / "no/such/c.h5", "test", space, lambda file: None, on_slabs=sets)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_linear_response_goes_on_in_any_layout(shared_folder):
    settings = {
        key: table for key, table in MOLECULE.items() if key not in ("propagation", "output")
    }
    settings |= {
        "task": "force-spectrum",
        "pulse": {"duration": 3},
        "scan": {"positions": [[1, 4, 0], [0, 0, 5]]},
    }

    def run(layout, most):
        table = {"spectrum": {"method": "response", "energies": [5, 8], "max_iterations": most}}
        return run_request(
            Request(in_layout(settings | table, layout), ACETYLENE),
            Options(shared_folder, resume=True),
        )

    for count, layout in enumerate(LAYOUTS, 1):
        with pytest.raises(tdks.ComputationError, match="did not converge"):
            run(layout, 3 * count)
    serial = alone(settings | {"spectrum": {"method": "response", "energies": [5, 8]}}, ACETYLENE)
    assert relative_error(run(FARMS[-1], 500).mean_force_aN, serial.mean_force_aN) < 1e-3
