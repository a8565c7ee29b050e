"""Short names, and functionals that are not whole."""

import numpy as np
import pytest
from ase import Atoms
from support import plan

from parallel_tdks.atoms.files import read_pseudopotential
from parallel_tdks.functionals.names import checked_name, form_of, missing_parts

LIBRARY = "".join(
    f"H GTH-{name}-q1 GTH-{name}\n 1\n 0.2 2 {depth} 0.72\n 0\n"
    for name, depth in (("BLYP", -4.19), ("PADE", -4.18), ("PBE", -4.17))
)


def warnings_of(**system):
    settings = {"task": "ground-state", "system": {"structure": "it"} | system}
    return plan(
        settings | {"grid": {"spacing": 0.3}}, Atoms("H2", np.eye(2, 3) / 2)
    ).remarks.warnings


@pytest.mark.parametrize(
    "name", ["BLYP", "revPBE", "rpbe", "bp86", "pw91", "olyp", "vwn5", "b88,lyp", "hcth407", "bop"]
)
def test_short_names_mean_what_they_do_in_pyscf(name):
    libxc = pytest.importorskip("pyscf.dft.libxc")
    rho = np.array([[0.3, 0.02], [0.2, 0.03], [0, 0], [0, 0]])
    code = {"vwn5": "lda,vwn5", "bop": "b88,op_b88"}.get(name, name)
    theirs = libxc.eval_xc(code, rho[0] if name == "vwn5" else rho, deriv=0)[0]
    ours = form_of(checked_name(name))(rho[0], rho[1] ** 2, True).energy
    assert (ours, missing_parts(checked_name(name))) == (pytest.approx(theirs, rel=1e-6), [])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gga_c_pbe", "has no exchange"),
        ("gga_x_pbe", "has no correlation"),
        ("gga_x_hjs_pbe+gga_c_pbe", "range-separated"),
        ("gga_x_ityh+gga_c_lyp", "range-separated"),
        ("lda_x_erf+lda_c_pw", "range-separated"),
        ("gga_xc_beefvdw", "dispersion"),
        ("gga_xc_b97_d", "dispersion"),
    ],
)
def test_what_is_not_whole_says_so(name, message):
    assert message in " ".join(missing_parts(checked_name(name)))


def test_half_a_functional_warns_in_the_plan():
    assert "half a functional" in warnings_of(functional="lda_x")[0]


def test_a_functional_that_divides_by_the_gradient_is_the_ldas_without_one():
    density = np.array([1e-4, 0.3])
    ours, local = (
        form_of(name)(density, 0 * density, True) for name in ("gga_x_chachiyo", "lda_x")
    )
    assert ours.by_density == pytest.approx(local.by_density, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "entry"),
    [("gga_x_b88+gga_c_lyp", "blyp"), ("gga_x_pbe+gga_c_pbe", "pbe"), ("pw", "pw")],
)
def test_a_library_gives_the_entry_of_the_functional(name, entry, tmp_path):
    (path := tmp_path / "GTH_POTENTIALS").write_text(LIBRARY)
    assert read_pseudopotential(path, "H", name).functional == entry
    assert warnings_of(functional=name, pseudopotentials={"H": str(path)}) == ()
