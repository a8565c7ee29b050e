"""The C60 values are from an independent implementation of the thesis's equations."""

from functools import cache

import numpy as np
import pytest
from ase import Atoms
from scipy.signal import find_peaks
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from support import DIPOLE, relative_error

import parallel_tdks as tdks
from parallel_tdks.models.cages.site_densities import SiteDensities
from parallel_tdks.models.cages.structure_factor import cross_section
from parallel_tdks.structures.fullerenes import build_cage
from parallel_tdks.units import ANGSTROM, ATTONEWTON, DEBYE

ENERGIES = np.arange(2, 30, 2.0)


@cache
def c60(method):
    response = {
        "multipoles": 1,
        "method": method,
        "energies": {"start": 4, "stop": 22, "step": 0.05},
    }
    return tdks.cage_response("C60", response=response)


def assert_lines(table, lines, tolerance):
    for energy, strength in lines.items():
        nearest = np.argmin(np.abs(table["energy_eV"] - energy))
        assert table["energy_eV"][nearest] == pytest.approx(energy, abs=tolerance)
        assert table["oscillator_strength"][nearest] == pytest.approx(strength, rel=0.05)


def test_c60_without_screening():
    result = c60("full")
    assert [result.gap_eV, result.occupied_width_eV] == pytest.approx([2.222, 19.069], abs=0.005)
    assert_lines(result.tables["free_lines"], {2.831: 4.03, 3.117: 6.15, 4.278: 3.99}, 0.005)
    assert [result.free_polarizability_A3, result.oscillator_sum] == pytest.approx(
        [195.9, 72.8], rel=0.02
    )


@pytest.mark.parametrize(
    ("method", "lines", "polarizability"),
    [
        ("full", {3.811: 0.537, 4.808: 1.268, 5.7: 1.028}, 53.6),
        ("spherical", {3.737: 0.675, 4.778: 1.379, 5.689: 1.17}, 55.96),
    ],
)
def test_c60_screened(method, lines, polarizability):
    result = c60(method)
    assert_lines(result.tables["lines"], lines, 0.02)
    assert result.polarizability_A3 == pytest.approx(polarizability, rel=0.02)
    assert result.oscillator_sum == pytest.approx(result.free_oscillator_sum, rel=1e-9)


def test_c60_plasmons():
    table = c60("full").tables["multipole_response"]
    peaks = find_peaks(table["energy_eV"] * table["rpa_1_A2_per_eV"])[0]
    assert table["energy_eV"][peaks] == pytest.approx([6.14, 18.30], abs=0.3)


@pytest.mark.parametrize("name", ["c20", "c60", "c70", "c100", "c240"])
def test_builders(name):
    positions = build_cage(name)
    distances = KDTree(positions).query(positions, k=5)[0]
    assert len(positions) == int(name[1:])
    assert (np.abs(distances[:, 1:4] - 1.41) < 0.05).all()
    assert distances[:, 4].min() > 2.3


def test_far_apart_densities_interact_as_multipoles():
    sites = SiteDensities(np.array([6, 7]), np.array([[0, 0, 0], [9.0, -12, 20]]))

    def potential_of_second(points):
        return 1 / np.linalg.norm(np.moveaxis(points, 0, -1) - sites.positions[1], axis=-1)

    expected = np.sqrt(4 * np.pi) * sites.overlaps(potential_of_second)[0]
    assert sites.coulomb()[:10, 10] == pytest.approx(expected, rel=2e-3, abs=1e-8)
    dipole = sites.multipole_fields(1)[0, 0, 2] * np.sqrt(4 * np.pi / 3) / np.sqrt(4 * np.pi)
    assert dipole / ANGSTROM == pytest.approx(0.498, abs=1e-3)  # ⟨s|z|p_z⟩ of carbon


def everything(atoms, **response):
    return tdks.cage_response(
        atoms, response={"energies": ENERGIES, "momenta": [0.01, 1.5]} | response
    )


def test_an_open_shell_does_not_change_when_moved_turned_and_reordered():
    cage = Atoms("C20", build_cage("c20"))
    moved = Atoms(
        "C20",
        Rotation.from_rotvec([0.3, -1, 2]).apply(cage.positions[::-1]) + np.array([5, -70, 3]),
    )
    here, there = everything(cage), everything(moved)
    assert here.gap_eV == pytest.approx(0, abs=1e-9)
    for name in ("multipole_response", "structure_factor"):
        for column, values in here.tables[name].items():
            assert relative_error(there.tables[name][column], values) < 1e-4

    # Two algorithms: the recursion for a field, and the whole matrix for S(ω, q).
    small_q = here.tables["structure_factor"]["structure_factor_per_eV"][::2] / 0.01**2
    assert (
        relative_error(
            small_q, here.tables["multipole_response"]["rpa_1_A2_per_eV"] * 4 * np.pi / 3
        )
        < 1e-3
    )


def test_responses_along_axes_average_to_the_mean():
    dimer = Atoms("CN", [[0, 0, 0], [0.7, 0.7, 0.7]])

    def response(axis=None):
        table = {"multipoles": 1, "axis": axis, "broadening": 1, "energies": ENERGIES}
        result = tdks.cage_response(
            dimer, charge=-1, response=table, tight_binding={"on_site": {"n": {"s": -10, "p": -2}}}
        )
        return result.tables["multipole_response"]["rpa_1_A2_per_eV"]

    along, across = response([1, 1, 1]), response([1, -1, 0])
    assert relative_error(along, across) > 0.1
    assert relative_error((along + 2 * across) / 3, response()) < 1e-4


def test_cross_section_of_a_dipole_target_in_a_cone_around_the_beam():
    beam, loss, cone, momenta = 40.0, np.array([0.5]), 0.02, np.linspace(0.01, 1, 9)
    before, after = np.sqrt(2 * beam), np.sqrt(2 * (beam - loss[0]))
    widest = before**2 + after**2 - 2 * before * after * np.cos(cone)
    total = 4 * np.pi / before**2 * np.log(widest / (before - after) ** 2)  # Bethe's logarithm
    mean = cross_section(beam, loss, 0, cone, momenta, momenta[None] ** 2)
    assert mean == pytest.approx([total / (2 * np.pi * (1 - np.cos(cone)))], rel=1e-4)


def test_a_far_slow_source_pulls_as_on_a_polarizable_point(tmp_path):
    light = {
        "pulse": {"energy": 0.1, "duration": 400},
        "sources": [DIPOLE | {"position": [0, 80, 0], "moment": [1, 0, 0]}],
    }
    response = {"multipoles": [1, 2], "energies": ENERGIES, "momenta": [0.5, 1]}
    result = tdks.cage_response(
        "C20", charge=2, response=response, loss={"angle": 2, "cone": 1}, **light, out=tmp_path
    )
    # F = α ∇E²/2 with E = μ/R³, and sin² sin⁴ has the mean 3/16.
    expected = 3 / 16 * 3 * result.polarizability_A3 * ANGSTROM**3 * DEBYE**2 / (80 * ANGSTROM) ** 7
    assert result.mean_force_aN[0] == pytest.approx(
        [0, expected / ATTONEWTON, 0], rel=0.02, abs=1e-9
    )
    assert {"energy_loss", "structure_factor", "lines"} <= {
        path.stem for path in tmp_path.glob("*.png")
    }


@pytest.mark.parametrize(
    ("system", "tables", "message"),
    [
        (Atoms("CH", [[0, 0, 0], [1.1, 0, 0]]), {}, "H has no tight-binding parameters"),
        (Atoms("CN", [[0, 0, 0], [1.2, 0, 0]]), {}, "N has no parameters"),
        (Atoms("C2", [[0, 0, 0], [2.5, 0, 0]]), {}, "no bonds"),
        (Atoms("C601", [[1.3 * n, 0, 0] for n in range(601)]), {}, "limit of 600"),
        ("C70", {"response": {"method": "spherical"}}, "do not lie on a sphere"),
        ("C240", {"response": {"momenta": [1]}}, "limited to 130 atoms"),
        ("C20", {"response": {"multipoles": [9]}}, "response.multipoles"),
        ("C20", {"loss": {"angle": 1, "beam_energy": 30}}, "loss.beam_energy"),
        ("C20", {"pulse": {"energy": 1, "duration": 5}}, "source: is missing"),
    ],
)
def test_bad_input(system, tables, message):
    with pytest.raises(tdks.InputError, match=message):
        tdks.cage_response(system, **tables)
