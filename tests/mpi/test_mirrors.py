"""Linear response on the folded box, against that on the whole box, in every layout."""

import math

import numpy as np
import pytest
from ase import Atoms
from support import DIPOLE, UNIFORM, relative_error

import parallel_tdks as tdks
from parallel_tdks.kohn_sham.systems import Model
from parallel_tdks.parallel.world import world

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

RING = Atoms("Li2H2", [[1.1, 0, 0], [-1.1, 0, 0], [0, 1.35, 0], [0, -1.35, 0]])
# Each with its light, its spacing, and the parities that it drives.
CASES = {
    "open shell": (tdks.Jellium(12, 4, 0.4), DIPOLE, 1.1, "drives 2 of 8"),
    "projectors": (RING, DIPOLE | {"position": [0, 0, 7]}, 0.65, "drives 2 of 8"),
    "uniform": (tdks.Jellium(8, 3.4, 0.4), UNIFORM, 1.0, "drives 1 of 8"),
}


@pytest.mark.parametrize("case", CASES)
def test_parities_give_the_same_and_resume_in_another_layout(case, shared_folder, monkeypatch):
    system, source, spacing, driven = CASES[case]

    most = math.gcd(world().size, 2) if case == "projectors" else world().size

    def run(groups, limit=5000, **options):
        spectrum = {"method": "response", "energies": [1, 2.5, 4], "damping": 0.3}
        result = tdks.force_spectrum(
            system,
            grid={"spacing": spacing, "vacuum": 4.4, "domain": "sphere"},
            sources=[source],
            spectrum=spectrum | {"tolerance": 0.002, "max_iterations": limit},
            parallel={"orbital_groups": groups, "slabs": world().size // groups},
            **options,
        )
        return np.column_stack([result.mean_force_aN, result.absorbed_power_eV_per_fs])

    with pytest.raises(tdks.ComputationError, match="did not converge"):
        run(most, 9, out=shared_folder)
    ours = run(1 if world().size < 4 else 2, out=shared_folder, resume=True)
    assert driven in (log := (shared_folder / "run.log").read_text())
    assert "resumed at iteration 9" in log
    monkeypatch.setattr(Model, "mirrors", 0)
    plain = run(most)
    assert relative_error(ours[:, 3], plain[:, 3]) < 4e-3
    assert source is UNIFORM or relative_error(ours[:, :3], plain[:, :3]) < 4e-3
