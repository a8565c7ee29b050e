"""Maps in every layout, against a single position's own solve."""

import numpy as np
import pytest
from support import UNIFORM, force_map, line, relative_error, vectors

import parallel_tdks as tdks
from parallel_tdks.parallel.world import world

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
SMALL = {"system": {"jellium": {"electrons": 4, "radius": 2.7, "surface_width": 0.4}}}
SMALL["grid"] = {"box": [14, 13, 13], "spacing": 1.1}


def test_ensembles_share_the_solves_and_slabs_resume_them(shared_folder):
    def run(layout, scan, **changes):
        settings = force_map(scan, [2], parallel={layout: world().size}, **SMALL, **changes)
        return vectors(
            tdks.run(settings, shared_folder, resume=True).tables["force_map"], "force_{}_aN"
        )

    forces = run("ensembles", line("x", -4, 4, 0.1))
    direct = force_map({"positions": [[1, 9, 0]]}, [2], {"method": "response"}, **SMALL)
    assert (
        relative_error(forces[50], tdks.run(direct | {"task": "force-spectrum"}).mean_force_aN[0])
        < 0.02
    )
    tip = {"radius": 6, "permittivity": "Cu"}
    slabs = "slabs" if world().size < 4 else "orbital_groups"
    left, right = run(slabs, {"x": [-2, 2], "y": 14, "z": 0}, tip=tip, source=[UNIFORM])
    assert relative_error(left * np.array([-1, 1, 1]), right) < 0.01


def test_saved_states_serve_another_junction(shared_folder):
    tip = {"radius": 9, "protrusion": {"radius": 2}, "permittivity": "Ag"}
    salt = {"height": -12, "permittivity": "Ag", "film": {"thickness": 4, "permittivity": "NaCl"}}

    def run(gap, **options):
        return tdks.excitations(
            tdks.Jellium(2, 2.2, 0.3),
            grid={"box": [16, 15, 15], "spacing": 0.9},
            excitations={"states": 3, "empty_states": 3},
            tip=tip,
            substrate=salt,
            bias={"voltage": 1, "field": [0, 0, 0.01]},
            scan=line("x", -2, 2, 2, gap=gap),
            **options,
        ).tables["photon_map"]

    run(7, out=shared_folder)
    again, fresh = run(5, out=shared_folder, resume=True), run(5)
    log = world().on_root((shared_folder / "run.log").read_text)
    assert log.count("excitations: transition charges") == 1
    assert log.count("the saved states are reused") == 1
    for column in ("shift_meV", "width_meV", "stark_meV"):
        assert relative_error(again[column], fresh[column]) < 1e-4
