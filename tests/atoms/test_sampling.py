import numpy as np
import pytest
from scipy.special import sph_harm_y

from parallel_tdks.atoms import sampling
from parallel_tdks.atoms.pseudopotential import RADII
from parallel_tdks.kernels.library import Kernels, supported_variants


@pytest.mark.parametrize("variant", supported_variants())
@pytest.mark.parametrize("tail", [0, -3])
def test_a_radial_function_and_its_gradient(tail, variant, monkeypatch):
    kernels = Kernels("parallel_tdks.atoms", variant)
    monkeypatch.setattr(sampling, "best_kernels", lambda package: kernels)

    def exact(r):
        return tail / (r**8 + 1) ** 0.125 + np.exp(-(r**2)) * (r < 6)

    def at(shift):
        return exact(
            np.sqrt(sum((own + step) ** 2 for own, step in zip(offsets, shift, strict=True)))
        )

    offsets = np.ix_(np.linspace(-2, 24, 14), np.linspace(-1, 2, 5), np.linspace(-3, 1, 9))
    radial, field = (
        sampling.Radial(exact(RADII), tail),
        np.random.default_rng(0).normal(size=(14, 5, 9)),
    )
    radial.add_to(found := field.copy(), offsets)
    assert found - field == pytest.approx(at([0, 0, 0]), abs=1e-7)
    slopes = [np.vdot(field, at(step) - at(-step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert radial.gradient_sums(field, offsets) == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("l", [0, 1, 3, 12])
def test_harmonics_against_scipy(l):
    x, y, z = (points := np.random.default_rng(0).normal(size=(20, 3))).T
    theirs = sph_harm_y(
        l, np.arange(l + 1)[:, None], np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    )
    expected = np.vstack([theirs[:1].real, 2**0.5 * theirs[1:].real, 2**0.5 * theirs[1:].imag])
    assert sampling.real_harmonics(l, points) == pytest.approx(expected, abs=1e-10)
