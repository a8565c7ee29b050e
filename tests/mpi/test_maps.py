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
