import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import random_monomer

import parallel_tdks as tdks
from parallel_tdks.excited.charges import charge_sites, fit_charges
from parallel_tdks.units import ANGSTROM


def test_the_fit_recovers_point_charges():
    rng = np.random.default_rng(0)
    sites, charges, points = (
        rng.normal(0, 1.5, (7, 3)),
        rng.normal(size=(2, 7)),
        rng.normal(size=(300, 3)),
    )
    points *= 7 / np.linalg.norm(points, axis=1, keepdims=True)
    moments = charges @ np.column_stack([np.ones(7), sites])
    fit = fit_charges(sites, points, charges @ (1 / cdist(sites, points)), moments, np.zeros(3))
    assert fit.charges == pytest.approx(charges, abs=0.01)
    assert fit.errors.max() < 1e-3  # what the ridge costs


@pytest.mark.parametrize(("atoms", "sites"), [(1, 7), (2, 14), (3, 9), (4, 4)])
def test_sites_span_space(atoms, sites):
    found = charge_sites(3 * np.eye(4, 3)[:atoms])
    assert (len(found), np.linalg.matrix_rank(found - found[0])) == (sites, 3)


def test_files(tmp_path):
    monomer, path = random_monomer(4, 0), tmp_path / "monomer.h5"
    tdks.save_monomer(path, monomer)
    assert np.array_equal(tdks.load_monomer(tmp_path).charges, monomer.charges)
    whole = path.read_bytes()
    for damaged in (whole[:-99], whole.replace(monomer.energies_eV.tobytes(), bytes(32)), b"text"):
        path.write_bytes(damaged)
        with pytest.raises(tdks.InputError, match=r"monomer\.h5 is damaged"):
            tdks.load_monomer(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"energies_eV": [1, 2, 3]}, "the first of them 0"),
        ({"charges": np.zeros((3, 3, 4))}, "charges: must hold 3 × 3 × 5"),
        ({"charges": np.ones((3, 3, 5))}, "every transition none"),
        ({"sites_A": np.full((5, 3), np.nan)}, "sites_A: .*finite"),
        ({"charges": 1j * np.ones((3, 3, 5))}, "real numbers"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(tdks.InputError, match=message):
        tdks.Monomer(**random_monomer(3, 0).arrays() | change)


@pytest.mark.parametrize("method", ["TDDFT", "TDA"])
def test_pyscf(method):
    gto = pytest.importorskip("pyscf.gto")
    water = gto.M(
        atom="O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", basis="6-31g", verbose=0
    )
    scf = water.RKS(xc="cam-b3lyp")
    scf.grids.level = 0
    states = getattr(scf.run(), method)().run(nstates=3)
    monomer = tdks.monomer_from_pyscf(states)
    assert monomer.oscillator_strengths == pytest.approx(states.oscillator_strength(), abs=1e-6)
    assert monomer.dipoles_eA[0, 0] * ANGSTROM == pytest.approx(
        scf.dip_moment(unit="AU", verbose=0), abs=1e-6
    )
    assert monomer.fit_errors[0, 0] < 0.1


def test_dipoles_between_excited_states_against_configuration_interaction():
    gto = pytest.importorskip("pyscf.gto")
    from pyscf import ci

    scf = gto.M(atom="Li 0 0 0; H 0.3 0.2 1.6", basis="sto-3g", verbose=0).RHF().run()
    states = scf.TDA().run(nstates=3)
    singles, dipole = ci.CISD(scf), scf.mol.intor("int1e_r")
    vectors = [singles.amplitudes_to_cisdvec(0, x, np.zeros((2, 2, 4, 4))) for x, _ in states.xy]
    in_orbitals = scf.mo_coeff.T @ dipole @ scf.mo_coeff
    ours = tdks.monomer_from_pyscf(states).dipoles_eA * ANGSTROM
    nuclei = scf.mol.atom_charges() @ scf.mol.atom_coords()
    for k, l in ((0, 0), (0, 1), (1, 2)):
        expected = (k == l) * nuclei - np.tensordot(
            in_orbitals, singles.trans_rdm1(vectors[k], vectors[l]), 2
        )
        assert ours[k + 1, l + 1] == pytest.approx(expected, abs=1e-6)
