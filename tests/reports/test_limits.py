"""Where a limit of the model moves a result the run says so, and otherwise it is quiet."""

import numpy as np
import pytest
from ase import Atoms
from support import DIPOLE, UNIFORM, absorption, array_input, plan, random_monomer, spectrum, tiny

import parallel_tdks as tdks
from parallel_tdks.atoms.pseudo_atom import bessel_basis, channel_hamiltonian, solve_pseudo_atom
from parallel_tdks.atoms.pseudopotential import RADIAL_STEP, RADII
from parallel_tdks.atoms.troullier_martins import generate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PAIR = {
    "system": {"jellium": {"electrons": 2, "radius": 2.1, "surface_width": 0.4}},
    "grid": {"box": None, "vacuum": 7},
}
LIH = Atoms("LiH", [[0, 0, 0], [0, 0, 1.6]])


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_absorber_spares_the_response_below_the_threshold():
    tables = {"grid": {"spacing": 0.65, "vacuum": 4.5}, "propagation": {"duration": 10}}
    light = {"pulse": {"duration": 10}, "sources": [DIPOLE | {"position": [0, 0, 14]}]}
    found = []
    for more in ({"absorber": {"width": 2.5}}, {"grid": {"spacing": 0.65, "vacuum": 7}}):
        optics = tdks.absorption(LIH, **tables | more, spectrum={"axes": "z"})
        forces = tdks.force_spectrum(
            LIH, **tables | more, **light, spectrum={"method": "kick", "energies": [0.5, 1]}
        )
        found.append([optics.polarizability_A3[2], *np.array(forces.mean_force_aN)[:, 2]])
        assert optics.tables["absorption"]["strength_per_eV"].min() > -1e-3
        assert says(optics, "can ionise") == ("absorber" not in more)
    assert found[0] == pytest.approx(found[1], rel=0.03)


def test_escaped_energy_counts_as_absorbed():
    light = {"pulse": {"energy": 6, "duration": 2}, "source": [UNIFORM | {"intensity": 1e10}]}
    walled = tdks.run(tiny(**PAIR, **light))
    lined = tdks.run(tiny(**PAIR, **light, absorber={}, propagation={"duration": 6}))
    assert lined.absorbed_energy_eV == pytest.approx(walled.absorbed_energy_eV, rel=0.03)
    assert 0.1 < lined.escaped_energy_eV / lined.absorbed_energy_eV < 1
    assert (says(walled, "can ionise"), lined.warnings) == (True, [])


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (DIPOLE | {"position": [0, 5, 0]}, "lies in the density"),
        (DIPOLE | {"position": [0, 2.5, 0], "width": 1}, None),
        (DIPOLE | {"position": [0, 11, 0]}, None),
        (DIPOLE | {"position": [0, 400, 0], "retarded": False}, "retarded = true"),
        (UNIFORM | {"intensity": 3e12}, "of the walls"),
        (UNIFORM, None),
    ],
)
def test_sources(source, words):
    for settings in (tiny(**PAIR, source=[source]), spectrum([2], **PAIR, source=[source])):
        result = tdks.run(settings)
        assert says(result, words) if words else result.warnings == []


def test_an_open_shell_with_an_even_count():
    for electrons, is_open in ((4, True), (2, False)):
        result = tdks.ground_state(tdks.Jellium(electrons, 2.5, 0.4), grid={"spacing": 1})
        assert says(result, "Without spin") == is_open


@pytest.mark.slow
def test_the_sum_rule_of_silver_is_that_of_its_radial_atom():
    pseudo = generate("Ag")
    atom, radial = solve_pseudo_atom(pseudo, "pz"), 0
    for state in atom.states:
        for l in {abs(state.l - 1), state.l + 1}:
            moved = bessel_basis(l)[1] @ (state.radial_function * RADII**3) * RADIAL_STEP
            energy = moved @ channel_hamiltonian(pseudo, atom.screening, l) @ moved
            share = 2 / 3 * max(l, state.l) / (2 * state.l + 1)
            radial += state.electrons * share * (energy - state.level * moved @ moved)
    tables = {
        "grid": {"vacuum": 3.6, "domain": "sphere", "projectors": "filtered"},
        "ground_state": {"tolerance": 1e-3},
    }
    result = tdks.absorption(
        Atoms("Ag"), **tables, spectrum={"axes": "z"}, propagation={"duration": 0.01}
    )
    assert result.oscillator_sum == pytest.approx(result.oscillator_sum_expected, rel=0.01)
    assert result.oscillator_sum_expected == pytest.approx(radial, rel=0.05)
    assert says(result, "non-local")


def test_peaks_share_the_sum_rule():
    jellium = {"jellium": {"electrons": 8, "radius": 3.4, "surface_width": 0.3}}
    tables = {
        "grid": {"box": None, "spacing": 0.8},
        "propagation": {"duration": 15, "time_step": None},
    }
    result = tdks.run(absorption(system=jellium, spectrum={"axes": "x"}, **tables))
    assert 0.95 < 3 * sum(result.peak_strengths) / result.oscillator_sum < 1.001


@pytest.mark.parametrize(
    "table", [{"states": 1, "empty_states": 3}, {"states": 3, "empty_states": 7}]
)
def test_a_degenerate_level_is_whole(table):
    result = tdks.excitations(Atoms("Mg"), grid={"spacing": 0.7, "vacuum": 6}, excitations=table)
    assert len(result.energies_eV) == 3
    assert np.ptp(result.energies_eV) < 2e-3
    dipoles = result.monomer.dipoles_eA[0, 1:]
    assert dipoles.T @ dipoles / np.sum(dipoles**2) == pytest.approx(np.eye(3) / 3, abs=3e-3)


def test_an_array_keeps_a_level_whole():
    usual = random_monomer(4, 0)
    monomer = tdks.Monomer([0, 2, 3, 3], usual.sites_A, usual.charges)
    for states, count in ((2, 2), (3, 4), (4, 4)):
        settings = array_input(monomer=monomer, states=states, shape="dimer", distance=20)
        assert f"2 clusters, {2 * count} states" in dict(plan(settings).remarks.rows)["array"]
