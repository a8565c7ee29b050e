"""Orbitals that share a function by symmetry, against each by itself, in every layout."""

import math

import numpy as np
import pytest
from ase import Atoms
from support import DIPOLE, UNIFORM, relative_error

import parallel_tdks as tdks
from parallel_tdks.parallel.world import world
from parallel_tdks.response import lanczos

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

RING = Atoms("Li2H2", [[1.1, 0, 0], [-1.1, 0, 0], [0, 1.35, 0], [0, -1.35, 0]])
# Each with its light, its spacing, and how its orbitals pack.
CASES = {
    "open shell": (tdks.Jellium(12, 4, 0.4), DIPOLE, 1.1, "9 orbitals share 4"),
    "projectors": (RING, DIPOLE | {"position": [0, 0, 7]}, 0.65, "2 orbitals share 1"),
    "uniform": (tdks.Jellium(8, 3.4, 0.4), UNIFORM, 1.0, "4 orbitals share 1"),
}


@pytest.mark.parametrize("case", CASES)
def test_packs_give_the_same_and_resume_in_another_layout(case, shared_folder, monkeypatch):
    system, source, spacing, packed = CASES[case]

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
    assert packed in (log := (shared_folder / "run.log").read_text())
    assert "resumed at iteration 9" in log
    monkeypatch.setattr(lanczos, "_ASYMMETRY", 0)
    plain = run(most)
    assert relative_error(ours[:, 3], plain[:, 3]) < 4e-3
    assert source is UNIFORM or relative_error(ours[:, :3], plain[:, :3]) < 4e-3
