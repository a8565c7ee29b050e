import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammainc
from support import array_input, random_monomer, relative_error, two_level

import parallel_tdks as tdks

COULOMB, HBAR = 14.399645, 0.65821196  # eV Å, eV fs


def splitting(monomer, distance, **array):
    settings = array_input(
        1, monomer=monomer, shape="dimer", distance=distance, method="full", **array
    )
    return np.diff(tdks.run(settings).tables["eigenstates"]["energy_eV"][1:3])[0]


@pytest.mark.parametrize("method", ["mean-field", "full"])
@pytest.mark.parametrize("area", [np.pi / 2, np.pi, 2.6 * np.pi])
def test_rabi_oscillation(method, area):
    integral = 20 * np.sqrt(np.pi / (2 * np.log(2)))  # of the envelope, in fs
    field = area * HBAR / (0.4 * integral)  # V/Å
    intensity = (field * 1e10) ** 2 / (2 * 376.730313) / 1e4
    result = tdks.run(
        array_input(
            120, intensity, monomer=two_level(), shape="chain", count=1, distance=9, method=method
        )
    )
    assert result.final_populations[0][1] == pytest.approx(np.sin(area / 2) ** 2, abs=2e-3)
    assert result.norm_error < 1e-8


def test_a_two_level_dimer_splits_by_twice_its_coupling():
    coupling = COULOMB * 0.4**2 * (2 / 6 - 2 / np.hypot(6, 1))
    assert splitting(two_level(), 6) == pytest.approx(2 * coupling, rel=1e-6)
    head_to_tail = splitting(two_level(), 6, coupling="dipoles", rotation=[0, 0, 90])
    assert head_to_tail == pytest.approx(4 * COULOMB * 0.4**2 / 6**3, rel=1e-6)


def test_transition_charges_tend_to_point_dipoles():
    def deviation(distance):
        monomer, turned = two_level(half_length=1.5), {"rotation": [0, 0, 45]}
        return abs(
            splitting(monomer, distance, **turned)
            / splitting(monomer, distance, coupling="dipoles", **turned)
            - 1
        )

    assert deviation(160) < 1e-3
    assert deviation(80) / deviation(160) == pytest.approx(4, rel=0.02)


def test_a_neighbours_charge_acts_alike_through_both_couplings_from_afar():
    def charges(coupling):
        array = {"monomer": random_monomer(3, 0, charge=1), "shape": "dimer", "distance": 200}
        return tdks.run(array_input(1, 1, coupling=coupling, **array)).fields["charges_1"][0]

    bare = random_monomer(3, 0, charge=1).charges[0, 0]
    assert relative_error(charges("dipoles") - bare, charges("charges") - bare) < 0.05


def mixed(method, intensity=1e11, **more):
    clusters = [
        {"monomer": random_monomer(4, 1, charge=1), "position": [0, 0, 0]},
        {
            "monomer": random_monomer(5, 2),
            "position": [9, 1, 0],
            "rotation": [10, 20, 30],
            "states": 3,
        },
        {"monomer": random_monomer(2, 3), "position": [2, 9, 1], "mirror": True},
    ]
    return tdks.run(array_input(intensity=intensity, method=method, **more) | {"cluster": clusters})


def test_the_iteration_converges_to_the_direct_integration():
    direct, iterated = mixed("mean-field"), mixed("iterative", tolerance=1e-8)
    assert np.abs(direct.fields["charges_2"] - iterated.fields["charges_2"]).max() < 1e-6
    changes = iterated.tables["convergence"]["change_of_charges"]
    assert changes[-1] < 1e-8 < changes[-2]
    with pytest.raises(tdks.ComputationError, match="did not converge"):
        mixed("iterative", max_iterations=2)


def test_mean_field_and_product_space_agree_for_weak_light():
    mean, full = mixed("mean-field", 1e8), mixed("full", 1e8)
    for n in (1, 2, 3):
        ours, exact = (r.fields[f"charges_{n}"] - r.fields[f"charges_{n}"][0] for r in (mean, full))
        assert relative_error(ours, exact) < 0.01
        matrix = full.fields[f"density_matrix_{n}"]
        assert np.diag(matrix).real == pytest.approx(full.final_populations[n - 1])
    assert max(mean.norm_error, full.norm_error) < 1e-8
    assert list(map(len, full.final_populations)) == [4, 3, 2]


def test_nothing_moves_in_the_dark():
    for method in ("mean-field", "full"):
        assert np.ptp(mixed(method, 1e-9).fields["charges_1"], axis=0).max() < 1e-8


def test_light_reaches_a_far_cluster_late():
    period = 2 * np.pi * HBAR / 3
    array = {"monomer": two_level(), "shape": "dimer", "distance": 2997.92458 * period / 4}
    result = tdks.run(array_input(30, 1e6, {"direction": [1, 0, 0]}, **array))
    first, second = (result.fields[f"density_matrix_{n}"][1, 0] for n in (1, 2))
    assert np.angle(second / first) == pytest.approx(np.pi / 2, abs=1e-3)


def ring(monomer, hand, **array):
    light = {"ellipticity": hand, "direction": [0, 0, 1], "polarization": [1, 0, 0]}
    result = tdks.run(
        array_input(12, 1e12, light, monomer=monomer, shape="ring", count=5, distance=7, **array)
    )
    return np.array(result.final_populations[0])


def test_a_chiral_ring_tells_left_from_right_and_its_mirror_image_swaps_them():
    monomer = random_monomer(5, 4)
    left, right = ring(monomer, 1), ring(monomer, -1)
    assert np.abs(left - right).max() > 1e-3
    assert ring(monomer, 1, mirror=True) == pytest.approx(right, abs=1e-6)
    assert ring(two_level(), 1) == pytest.approx(ring(two_level(), -1), abs=1e-6)


def test_field_and_energy_of_one_smeared_charge():
    ion = tdks.Monomer([0, 3], [[0, 0, 0]], np.eye(2)[..., None])
    result = tdks.run(
        array_input(monomer=ion, shape="chain", count=1, distance=9) | {"field": {"maps": [0]}}
    )
    energy = COULOMB / 2 * quad(lambda r: (gammainc(1.5, (r / 0.7) ** 2) / r) ** 2, 0, 2.4)[0]
    assert result.tables["field_energy"]["quasi_static_eV"] == pytest.approx(energy, rel=1e-4)
    corner = result.geometry["first_point_A"]
    assert result.fields["electric_field_0fs_V_per_A"][:, 0, 0] == pytest.approx(
        COULOMB * corner / np.linalg.norm(corner) ** 3
    )


def test_a_ringing_dipole_has_only_oscillating_energy():
    array = {"monomer": two_level(), "shape": "chain", "count": 1, "distance": 9}
    table = tdks.run(array_input(**array) | {"propagation": {"duration": 25}}).tables[
        "field_energy"
    ]
    late = table["time_fs"] > 17
    assert table["quasi_static_eV"][late].max() < 1e-6 * table["total_eV"].max()
    assert table["mean_oscillating_eV"][late] == pytest.approx(
        table["total_eV"][late].max() / 2, rel=0.02
    )


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ({"shape": "ring", "count": 40, "method": "full"}, 'product space.*"mean-field"'),
        ({"distance": 0.3}, "clusters 1 and 2 .* overlap"),
        ({"states": 3}, "array.states: the monomer has 2"),
        ({"shape": "ring"}, "array.count"),
        ({"shape": None}, "needs shape and distance"),
        ({"monomer": "nowhere.h5"}, "array.monomer: .*does not exist"),
        ({"tolerance": 1e-3}, 'belongs to method = "iterative"'),
    ],
)
def test_bad_arrays(array, message):
    with pytest.raises(tdks.InputError, match=message):
        tdks.run(array_input(**{"monomer": two_level(), "shape": "dimer", "distance": 9} | array))


def lone(source, method="mean-field", **tables):
    array = {"monomer": two_level(), "shape": "chain", "count": 1, "distance": 9, "method": method}
    return tdks.run(array_input(**array) | {"source": source} | tables)


@pytest.mark.parametrize("method", ["mean-field", "full"])
def test_a_far_dipole_cancels_uniform_light_of_the_opposite_field(method):
    field = COULOMB * 2000 * 0.20819434 / 40**3  # beside 2000 D, in V/Å, against its moment
    intensity = (field * 1e10) ** 2 / (2 * 376.730313) / 1e4
    dipole = {"kind": "dipole", "position": [40, 0, 0], "moment": [0, 2000, 0], "phase": 40}
    uniform = {"kind": "uniform", "polarization": [0, 1, 0], "intensity": intensity, "phase": 40}
    excited = [
        lone(light, method).final_populations[0][1]
        for light in ([dipole], [uniform], [dipole, uniform])
    ]
    assert excited[0] == pytest.approx(excited[1], rel=2e-3)
    assert excited[2] < 1e-6 * excited[0]


def test_a_near_dipole_excites_a_state_that_is_dark_in_uniform_light():
    charges = np.zeros((2, 2, 3))
    charges[0, 1] = charges[1, 0] = 0.2, -0.4, 0.2
    dark = tdks.Monomer([0, 3], [[0, 1, 0], [0, 0, 0], [0, -1, 0]], charges)
    settings = array_input(monomer=dark, shape="chain", count=1, distance=9)
    assert tdks.run(settings).final_populations[0][1] < 1e-20
    near = [{"kind": "dipole", "position": [0, 5, 0], "moment": [0, 5, 0]}]
    coupling = COULOMB * 5 * 0.20819434 * (0.2 / 16 - 0.4 / 25 + 0.2 / 36)
    area = coupling * 2 * np.sqrt(np.pi / (2 * np.log(2))) / HBAR
    excited = tdks.run(settings | {"source": near}).final_populations[0][1]
    assert excited == pytest.approx(np.sin(area / 2) ** 2, rel=2e-3)
    with pytest.raises(tdks.InputError, match="inside that cluster"):
        tdks.run(settings | {"source": [near[0] | {"position": [0, 1.5, 0]}]})


def test_the_centre_moves_the_pulse():
    source, pulse = array_input()["source"], array_input()["pulse"]
    for centre in (4.5, 9):
        table = lone(source, pulse=pulse | {"centre": centre}).tables["cluster_1"]
        amplitude = np.arcsin(np.sqrt(table["population_1"]))
        halfway = np.interp(amplitude[-1] / 2, amplitude, table["time_fs"])
        assert halfway == pytest.approx(centre, abs=0.15)
    with pytest.warns(UserWarning, match="switched on at 71%"):
        lone(source, pulse=pulse | {"centre": 1})


def test_atoms_that_overlap_without_charges_give_a_warning():
    hydrogens = {"atomic_numbers": [1, 1], "atom_positions_A": [[2, 0, 0], [-2, 0, 0]]}
    monomer = tdks.Monomer(**two_level().arrays() | hydrogens)
    with pytest.warns(UserWarning, match="uncharged atoms of clusters 1 and 2 come within 0.10 Å"):
        tdks.run(array_input(1, monomer=monomer, shape="dimer", distance=4.1))
