"""Arrays under a scanned tip, and monomers from cube files."""

from dataclasses import replace

import ase.io.cube
import numpy as np
import pytest
from ase import Atoms
from ase.units import Bohr, Hartree
from scipy.special import voigt_profile
from support import relative_error, two_level

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COULOMB = 14.39965  # in eV Å
SMALL = two_level(half_length=0.05)
DRUDE = {"plasma": 8, "damping": 0.2}
EPSILON = 1 - 64 / (3 * (3 + 0.2j))


def test_a_pair_of_dipoles_has_a_bright_and_a_dark_exciton_that_a_surface_screens():
    array = {"monomer": SMALL, "shape": "dimer", "distance": 8}
    free = tdks.exciton_array(array=array, scan={"x": [-4, 0, 4], "y": 3, "z": 5})
    coupling = COULOMB * 0.4**2 / 8**3
    assert free.energies_eV == pytest.approx([3 - coupling, 3 + coupling], abs=2e-6)
    assert free.oscillator_strengths == pytest.approx(
        [0, 2 * SMALL.oscillator_strengths[0] * (1 + coupling / 3)], abs=1e-7
    )
    dark, bright = free.tables["photon_map"]["coupling_meV"].reshape(2, 3)
    assert dark[1] == pytest.approx(0, abs=1e-9)
    assert bright[0] == pytest.approx(bright[2])

    below = {"height": -5, "permittivity": DRUDE}
    table = tdks.exciton_array(array=array, substrate=below, scan={"z": 500}).tables["photon_map"]
    own, across = -COULOMB * 0.4**2 * (EPSILON - 1) / (EPSILON + 1) / np.hypot([0, 8], 10) ** 3
    expected = 1e3 * np.array([own - across, own + across])
    assert table["shift_meV"] == pytest.approx(expected.real, rel=0.01)
    assert table["width_meV"] == pytest.approx(-2 * expected.imag, rel=0.02)


def test_excitons_that_lie_a_millivolt_apart_stay_apart():
    array = {"monomer": SMALL, "shape": "chain", "count": 3, "distance": 14}
    tip = {"radius": 5, "permittivity": 2.0}
    result = tdks.exciton_array(array=array, tip=tip, scan={"x": 0, "y": 9, "z": 14})
    assert 0 < np.diff(result.energies_eV).max() < 0.002
    couplings = result.tables["photon_map"]["coupling_meV"]
    assert couplings[1] < 1e-4 * couplings[[0, 2]].min()


def test_one_cluster_beside_a_sphere_decays_as_multipoles_say(tmp_path):
    """Its dipole points at the centre; see Gersten and Nitzan, J. Chem. Phys. 75, 1139 (1981)."""
    array, tip = {"monomer": SMALL, "rotation": [90, 0, 0]}, {"radius": 20, "permittivity": DRUDE}
    result = tdks.exciton_array(array=array, tip=tip, scan={"z": [28, 2e4]}, out=tmp_path)
    table, l = result.tables["photon_map"], np.arange(1, 200)
    factors = l * (EPSILON - 1) / (l * EPSILON + l + 1) * (20 / 28) ** (2 * l + 1)
    absorbed = 2 * COULOMB * 0.4**2 / 28**3 * ((l + 1) ** 2 @ factors).imag / 6.58212e-7
    in_vacuum = 4.3392e-2 * 3**2 * SMALL.oscillator_strengths[0]
    radiated = in_vacuum * abs(1 + 2 * factors[0]) ** 2
    assert result.radiative_lifetimes_ns == pytest.approx([1 / in_vacuum], rel=1e-3)
    assert table["radiative_rate_per_ns"] == pytest.approx([radiated, in_vacuum], rel=0.01)
    assert table["metal_rate_per_ns"][0] == pytest.approx(absorbed, rel=0.01)
    assert table["photon_yield"] == pytest.approx([radiated / absorbed, 1], rel=0.02)
    assert {"photon_map.png", "luminescence.png"} <= {path.name for path in tmp_path.iterdir()}


def test_a_luminescence_line_has_the_shift_and_the_width_of_its_map():
    tip, array = {"radius": 20, "permittivity": DRUDE}, {"monomer": two_level(dipole=2.5)}
    result = tdks.exciton_array(array=array, tip=tip, scan={"y": [0, 9], "gap": 4})
    table, line = result.tables["photon_map"], result.map("luminescence_per_ns_per_eV")[:, 0]
    mesh, light = line.energy_eV.values, result.tables["enhancement"]
    line = line.values / mesh**3 / np.interp(mesh, light["energy_eV"], light["enhancement"]) ** 2
    expected = voigt_profile(
        mesh - 3 - table["shift_meV"][0] / 1e3, 0.005, table["width_meV"][0] / 2e3
    )
    assert table["width_meV"][0] > 5
    assert relative_error(line / line.max(), expected / expected.max()) < 2e-3


@pytest.mark.usefixtures("no_figures")
def test_a_dimer_against_casidas_equation_for_the_whole_and_from_cubes(tmp_path):
    one, grid = Atoms("Na2", [[0, -1.5, 0], [0, 1.5, 0]]), {"spacing": 0.65, "vacuum": 5}
    table = {"states": 1, "densities": [[0, 1]]}
    monomer = tdks.excitations(one, grid=grid, excitations=table, out=tmp_path)
    both = Atoms("Na4", [[x, y, 0] for x in (-6.5, 6.5) for y in (-1.5, 1.5)])
    metal = {
        "tip": {"radius": 20, "permittivity": "Ag"},
        "substrate": {"height": -7, "permittivity": "Ag"},
        "scan": {"x": [0, 6, 15], "y": [4, 12], "gap": 8},
    }
    whole = tdks.excitations(both, grid=grid, excitations={"states": 4}, **metal)
    excitons = np.flatnonzero(np.array(whole.charge_transfer) < 0.5)[:2]
    cubes = {
        "cubes": [str(tmp_path / "transition_density_0_1.cube")],
        "oscillator_strengths": monomer.oscillator_strengths,
    }
    for source in (str(tmp_path), cubes | {"energies": monomer.energies_eV}):
        array = tdks.exciton_array(
            array={"monomer": source, "shape": "dimer", "distance": 13}, **metal
        )
        split = np.ptp(np.array(whole.energies_eV)[excitons])
        assert np.ptp(array.energies_eV) == pytest.approx(split, rel=0.1)
        assert list(array.tables["photon_map"]) == list(whole.tables["photon_map"])
        for column in ("coupling_meV", "shift_meV", "width_meV", "radiative_rate_per_ns"):
            ours, theirs = (
                run.tables["photon_map"][column].reshape(-1, 6) for run in (array, whole)
            )
            assert relative_error(ours, theirs[excitons]) < 0.1


def write_cube(path, function, points=25):
    """Its axes are skewed."""
    cell = np.array([[9, 0, 0], [2, 9, 0], [0, 1, 9.0]])
    origin, atoms = -cell.sum(axis=0) / 2, Atoms("C2", [[-0.7, 0, 0], [0.7, 0, 0]], cell=cell)
    places = origin + np.moveaxis(np.indices((points,) * 3), 0, -1) @ cell / points
    with path.open("w") as file:
        ase.io.cube.write_cube(file, atoms, function(places) * Bohr**3, origin)
    return path


def bell(places, x):
    return np.exp(-np.square(places - [x, 0, 0]).sum(axis=-1) / 0.5) / (0.5 * np.pi) ** 1.5


def test_a_cube_of_two_bells_gives_their_charges_however_it_is_saved(tmp_path):
    path = write_cube(tmp_path / "a.cube", lambda r: 0.2 * (bell(r, -0.7) - bell(r, 0.7)))
    strength = 2 / 3 * (3.0 / Hartree) * (0.28 / Bohr) ** 2
    with pytest.raises(tdks.InputError, match=f"differ by √2.*cubes give {strength:.3g}"):
        tdks.monomer_from_cubes([path], [3.0])
    monomer = tdks.monomer_from_cubes([path], [3.0], [strength])
    assert monomer.dipoles_eA[0, 1] == pytest.approx([0.28, 0, 0], abs=1e-4)
    assert monomer.fit_errors[0, 1] < 0.01
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16") + b"\r\0\n\0")
    scaled = tdks.monomer_from_cubes([path], [3.0], 2 * monomer.oscillator_strengths)
    assert scaled.charges == pytest.approx(np.sqrt(2) * monomer.charges)
    path.write_bytes(path.read_bytes()[:20_000])
    state = write_cube(tmp_path / "b.cube", lambda r: bell(r, 0))
    for paths, energies, message in (
        ([path], [3], "not a whole cube file"),
        ([state], [3], "a transition density holds none"),
        ([state], [3, 4], "one number for each"),
    ):
        with pytest.raises(tdks.InputError, match=message):
            tdks.monomer_from_cubes(paths, energies)


def test_lines_move_to_measured_ones_and_keep_their_dipoles():
    clusters = [{"position": [0, 0, 0]}, {"position": [900, 0, 0], "energies": "620 nm"}]
    array = {"monomer": SMALL, "shift": -0.25}
    result = tdks.exciton_array(array=array, clusters=clusters, scan={"z": 9})
    assert result.energies_eV == pytest.approx([1239.842 / 620, 2.75])
    assert np.abs(result.tables["excitations"]["transition_dipole_y_eA"]) == pytest.approx(
        [0.4] * 2
    )


def test_what_a_map_cannot_do_is_refused_or_named():
    array, tip = {"monomer": SMALL}, {"radius": 20, "permittivity": "Ag"}
    for tables, message in (
        ({"scan": {"z": 5}, "pulse": {"energy": 3, "duration": 5}}, "mapped without a pulse"),
        ({"substrate": {"height": -5, "permittivity": 2.0}}, "scan: is missing"),
        ({"tip": tip, "scan": {"gap": 1}}, "into the electrons"),
        ({"scan": {"z": 5}, "array": array | {"shift": -4}}, "must stay positive"),
        (
            {"scan": {"z": 5}, "array": array | {"shape": "chain", "count": 300, "distance": 5}},
            "200",
        ),
    ):
        with pytest.raises(tdks.InputError, match=message):
            tdks.exciton_array(**{"array": array} | tables)
    near = tdks.exciton_array(array=array, tip=tip, scan={"gap": 2})
    assert any("point charges stand badly" in warning for warning in near.warnings)


@pytest.mark.parametrize(("error", "named"), [(0.02, False), (0.4, True)])
def test_a_state_whose_charges_fit_badly_is_named(error, named):
    monomer = replace(SMALL, fit_errors=error * (1 - np.eye(2)))
    result = tdks.exciton_array(array={"monomer": monomer}, scan={"z": 8})
    assert any("badly: 1. It is up to 40% off" in text for text in result.warnings) == named
    assert len(result.warnings) == named
