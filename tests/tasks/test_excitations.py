import numpy as np
import pytest
from ase import Atoms
from support import absorption, array_input, tiny

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore:states above", "ignore:point charges miss")


def jellium(**table):
    unused = dict.fromkeys(("pulse", "source", "propagation", "output"))
    return tiny(task="excitations", grid={"box": 18}, excitations=table, **unused)


def test_nitrogen_against_pyscf():
    nitrogen = Atoms("N2", [[0, 0, 0], [0, 0, 1.098]])
    tables = {"grid": {"domain": "atoms", "vacuum": 4}, "ground_state": {"tolerance": 1e-3}}
    result = tdks.excitations(nitrogen, excitations={"states": 5, "empty_states": 6}, **tables)
    assert result.energies_eV == pytest.approx([9.07, 9.07, 9.68, 10.23, 10.23], abs=0.15)
    assert max(result.oscillator_strengths) < 1e-4


def test_bright_lines_against_the_real_time_spectrum(tmp_path):
    casida = tdks.run(jellium(states=30, densities=[[0, 1], [2, 2], [1, 2]]), tmp_path)
    in_time = tdks.run(
        absorption(grid={"box": 18}, spectrum={"axes": "x"}, propagation={"duration": 40})
    )
    energies, strengths = np.array(casida.energies_eV), np.array(casida.oscillator_strengths)
    brightest = energies[strengths.argmax()]
    assert brightest == pytest.approx(in_time.peaks_eV[0], abs=0.02)
    assert strengths[abs(energies - brightest) < 0.1].sum() == pytest.approx(
        3 * in_time.peak_strengths[0], rel=0.05
    )

    monomer = tdks.load_monomer(tmp_path)
    assert np.array_equal(monomer.charges, tdks.load_results(tmp_path).monomer.charges)
    assert np.array(casida.fit_errors)[strengths > 0.5].max() < 0.1
    axis = casida.geometry["first_point_A"][0] + np.arange(18)
    for (k, l), electrons in {(0, 1): 0, (2, 2): 8, (1, 2): 0}.items():
        density = casida.fields[f"transition_density_{k}_{l}_e_per_A3"]
        assert density.sum() == pytest.approx(electrons, abs=1e-3)
        assert monomer.dipoles_eA[k, l, 0] == pytest.approx(
            -axis @ density.sum(axis=(1, 2)), abs=1e-6
        )

    dimer = tdks.run(
        array_input(monomer=tmp_path, states=3, shape="dimer", distance=15), tmp_path / "array"
    )
    assert np.sum(dimer.final_populations) == pytest.approx(2)
    assert (tmp_path / "array/populations.png").exists()


def test_too_few_empty_states_are_added_to():
    sphere = {"jellium": {"electrons": 20, "radius": 4.6, "surface_width": 0.4}}
    few, many = (
        tdks.run(jellium(states=10, empty_states=count) | {"system": sphere}) for count in (1, 40)
    )
    assert few.energies_eV[:10] == pytest.approx(many.energies_eV[:10], abs=0.01)


def test_open_shells_are_refused():
    with pytest.raises(tdks.InputError, match="even number of electrons"):
        tdks.excitations(tdks.Jellium(7, 3.4))
    with pytest.raises(tdks.ComputationError, match="open shell"):
        tdks.excitations(tdks.Jellium(4, 3.4, 0.4), grid={"box": 18, "spacing": 1})
