import numpy as np
import pytest
from ase import Atoms
from support import SHARED_FILES, hamiltonian, needs_shared_files, tiny

import parallel_tdks as tdks
from parallel_tdks.grid.folded.orbitals import Orbitals
from parallel_tdks.kohn_sham.eigensolver import Subspace

WATER = Atoms("OH2", [[0, 0, 0.1173], [0, 0.7572, -0.4692], [0, -0.7572, -0.4692]])
ROUGH = {"tolerance": 1e-3}


def test_harmonic_oscillator():
    h = hamiltonian(tiny(grid={"spacing": 0.5, "box": 14}, propagation=None))
    potential = 0.15**2 / 2 * h.grid.distance_from(np.zeros(3)) ** 2
    nothing = Orbitals.zeros(h.folded(7), np.zeros(0, int), float)
    (subspace := Subspace(h, 0, potential, nothing, np.exp(-potential))).hold(4)
    for _ in range(8):
        subspace.refine(4, gain=100)
    assert subspace.residuals(4).max() < 1e-9
    assert sorted(subspace.orbitals.counted_parities[:4]) == [0, 1, 2, 4]
    assert subspace.levels[:4] == pytest.approx(0.15 * np.array([1.5, 2.5, 2.5, 2.5]), rel=1e-5)


def test_an_open_shell_is_filled_evenly():
    with pytest.warns(UserWarning, match="without spin"):
        result = tdks.ground_state(tdks.Jellium(5, 3.4, 0.4), grid={"spacing": 0.9, "box": 19})
    assert result.occupations == pytest.approx([2, 1, 1, 1], abs=1e-4)
    assert result.fields["density_e_per_A3"].sum() * 0.9**3 == pytest.approx(5)


def test_a_shell_wider_than_the_first_subspace_is_filled_whole():
    """Five electrons beyond the 40 that close 2p spread over the nine orbitals of 1g."""
    with pytest.warns(UserWarning, match="without spin"):
        result = tdks.ground_state(tdks.Jellium(45, 7.5), grid={"spacing": 1.0})
    shell = np.array(result.occupations[20:])
    assert (np.count_nonzero(shell > 0.4), shell.sum()) == pytest.approx((9, 5))


def test_charge_removes_electrons_and_obeys_janaks_theorem():
    def ion(charge):
        with pytest.warns(UserWarning, match="without spin"):
            return tdks.ground_state(
                tdks.Jellium(9, 3.4, 0.4), charge=charge, grid={"spacing": 0.9, "box": 18}
            )

    more, middle, fewer = ion(1.4), ion(1.5), ion(1.6)
    assert sum(middle.occupations) == pytest.approx(7.5)
    assert (more.total_energy_eV - fewer.total_energy_eV) / 0.2 == pytest.approx(
        middle.eigenvalues_eV[-1], abs=1e-3
    )


def test_a_small_box_is_reported():
    with pytest.warns(UserWarning, match="cuts into the density") as caught:
        tdks.ground_state(tdks.Jellium(8, 3.4, 0.4), grid={"spacing": 0.9, "box": 11})
    assert any("electrons lie within" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("domain", ["box", "atoms"])
def test_acetylene_against_all_electron_levels(domain):
    acetylene = Atoms("C2H2", [[0, 0, z] for z in (0.6, -0.6, 1.66, -1.66)])
    result = tdks.ground_state(acetylene, grid={"domain": domain, "vacuum": 4}, ground_state=ROUGH)
    assert result.eigenvalues_eV == pytest.approx([-18.53, -14.01, -12.26, -7.385, -7.385], abs=0.2)


@needs_shared_files
def test_water_against_plane_waves():
    files = {"O": SHARED_FILES / "O.dojo.psp8", "H": SHARED_FILES / "H.dojo.upf"}
    result = tdks.ground_state(
        WATER, pseudopotentials=files, grid={"domain": "atoms"}, ground_state=ROUGH
    )
    assert result.eigenvalues_eV == pytest.approx([-25.218, -13.308, -9.386, -7.390], abs=0.03)


def test_levels_barely_move_when_atoms_shift_against_the_grid():
    # The box is centred on the atoms, so one more point on an axis shifts them by half a spacing.
    nitrogen = Atoms("N2", [[0, 0, 0], [1.098, 0, 0]])
    levels = [
        tdks.ground_state(
            nitrogen, grid={"spacing": 0.2, "box": box}, ground_state=ROUGH
        ).eigenvalues_eV
        for box in (7.6, 7.8)
    ]
    assert levels[0] == pytest.approx(levels[1], abs=0.03)


def test_a_core_correction_converges_on_a_coarse_grid():
    corners = 1.8 * np.array([[1, 1, 0], [-1, 1, 0], [1, -1, 0.4], [-1.4, -1, 0]])
    grid, limit = {"spacing": 0.65, "domain": "atoms"}, {"max_iterations": 40}
    assert tdks.ground_state(
        Atoms("Na4", corners), spin="none", grid=grid, ground_state=limit
    ).ground_state_converged
