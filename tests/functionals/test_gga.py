import numpy as np
import pytest
from support import plan, tdks_process, tiny, write_input

from parallel_tdks.errors import InputError
from parallel_tdks.functionals import pbe
from parallel_tdks.functionals.libxc import Libxc
from parallel_tdks.functionals.names import are_same, checked_name
from parallel_tdks.functionals.slopes import REACH, Slopes
from parallel_tdks.kernels.library import Kernels, supported_variants


@pytest.mark.parametrize("variant", supported_variants())
@pytest.mark.parametrize(("form", "suffix"), [(pbe.PBE, ""), (pbe.PBESOL, "_sol")])
def test_pbe_equals_libxc_point_by_point(form, suffix, variant, monkeypatch):
    from pyscf.dft.libxc import eval_xc

    monkeypatch.setattr(pbe, "best_kernels", lambda package: Kernels(package, variant))
    n, s = (
        a.ravel() for a in np.meshgrid(np.geomspace(1e-9, 1e6, 61), np.geomspace(1e-3, 1e3, 19))
    )
    sigma, names = (6.187 * s * n ** (4 / 3)) ** 2, [f"gga_{part}_pbe{suffix}" for part in "xc"]
    energy, slopes, *_ = eval_xc(",".join(names), np.array([n, np.sqrt(sigma), 0 * n, 0 * n]))
    scales = [n ** (1 / 3), n ** (1 / 3), 0.004 * n ** (-4 / 3) / (1 + form.mu / 0.804 * s**2) ** 2]
    plain = pbe.Pbe(form.mu, form.beta, fade=0)(n, sigma, True)
    for ours, theirs, scale in zip(plain, [energy, *slopes[:2]], scales, strict=True):
        assert np.abs((ours - theirs) / scale).max() < 1e-6

    # With the fade of thin density, through our own binding, whose floor is felt as 1e-12 / n.
    for ours, theirs, scale in zip(
        form(n, sigma, True), Libxc(names)(n, sigma, True), scales, strict=True
    ):
        assert (np.abs((ours - theirs) / scale) < 1e-6 + 1e-11 / n).all()


@pytest.mark.parametrize("form", [pbe.PBE, Libxc(["gga_x_b88", "gga_c_lyp"])])
def test_vacuum_is_harmless(form):
    values = np.array(form(np.array([0, 0, -1e-9, 1e-300]), np.array([0, 1e-4, 1e-20, 1]), True))
    assert np.abs(values).max() < 1e-8


@pytest.mark.parametrize("nz", [5, 21])
def test_slopes_are_exact_for_a_polynomial_and_transposes_of_each_other(nz):
    x, y, z = 0.3 * np.indices(shape := (11, 12, nz))
    slopes, inner = Slopes(shape, 0.3, lambda padded: None), slice(REACH, -REACH)
    gradient = slopes.gradients([x**8 + x * y**3 + z**7])[0][0]
    assert gradient[0, inner] == pytest.approx((8 * x**7 + y**3)[inner])
    assert gradient[1, :, inner] == pytest.approx((3 * x * y**2)[:, inner], abs=1e-9)
    assert gradient[2, ..., inner] == pytest.approx((7 * z**6)[..., inner])
    field, *vector = np.random.default_rng(0).normal(size=(4, *shape))
    product = np.vdot(vector, slopes.gradients([field])[0])
    divergence = slopes.less_divergence(0 * x[None], np.array([vector]) / 2)
    assert np.vdot(field, divergence) == pytest.approx(product)


def test_a_filter_along_each_axis():
    from scipy.ndimage import correlate

    field, weights = np.random.default_rng(0).normal(size=(11, 12, 21)), np.arange(9.0) ** 2
    expected = correlate(field, np.einsum("x,y,z", *[weights] * 3), mode="constant")
    ours = Slopes(field.shape, 0.3, lambda padded: None).correlated(field[None], weights)
    assert ours[0] == pytest.approx(expected)


def test_names():
    assert checked_name(" XC_GGA_X_B88, gga_c_LYP ") == "gga_x_b88+gga_c_lyp"
    assert are_same("gga_x_pbe+gga_c_pbe", "PBE")
    assert not are_same("pbe", "pbesol")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("M06-2X", "a hybrid that is no GGA"),
        ("hyb_gga_xc_camy_b3lyp", "Yukawa"),
        ("r2SCAN", "r2scan is a meta-GGA"),
        ("gga_x_pbe+mgga_c_tpss", "mgga_c_tpss is a meta-GGA"),
        ("nosuch", "must be one of pz, pw, pbe"),
        ("gga_x_nothing", "libxc has no gga_x_nothing"),
        ("gga_x_lb", "without an energy"),
        ("lda_x_2d", "3 dimensions"),
        ("lda_k_tf", "exchange or correlation"),
        ("gga_xc_vv10", "nonlocal"),
        ("lda_x+gga_x_pbe", "twice"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=f"system.functional.*{message}"):
        plan(tiny(system={"functional": name}))


def test_without_libxc_the_message_says_what_to_install(tmp_path):
    path = write_input(tmp_path, tiny(system={"functional": "lda_x+lda_c_vwn"}))
    process = tdks_process("check", path, env={"TDKS_LIBXC": str(tmp_path / "libxc.so")})
    assert process.returncode == 2
    assert "the extra `hybrids`" in process.stderr
