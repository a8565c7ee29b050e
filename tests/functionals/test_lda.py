import numpy as np
import pytest

from parallel_tdks.kernels.library import Kernels, supported_variants


def lda_energy(n, wang):
    rs = (3 / (4 * np.pi * n)) ** (1 / 3)
    if wang:
        series = 7.5957 * rs**0.5 + 3.5876 * rs + 1.6382 * rs**1.5 + 0.49294 * rs**2
        correlation = -0.062182 * (1 + 0.2137 * rs) * np.log1p(1 / (0.062182 * series))
    else:
        dense = 0.0311 * np.log(rs) - 0.048 + 0.002 * rs * np.log(rs) - 0.0116 * rs
        correlation = np.where(rs < 1, dense, -0.1423 / (1 + 1.0529 * rs**0.5 + 0.3334 * rs))
    return correlation - 0.75 * (3 * n / np.pi) ** (1 / 3)


@pytest.mark.parametrize("wang", [False, True])
@pytest.mark.parametrize("variant", supported_variants())
def test_lda(variant, wang):
    n = np.append(np.logspace(-40, 7, 1001), [0, -1e-9])
    potential, energy = np.empty((2, len(n)))
    Kernels("parallel_tdks.functionals", variant).call("lda", len(n), n, wang, potential, energy)
    n, up, down = n[:-2], n[:-2] * (1 + 1e-5), n[:-2] * (1 - 1e-5)
    assert energy[:-2] == pytest.approx(lda_energy(n, wang), rel=1e-11, abs=0)
    slope = (up * lda_energy(up, wang) - down * lda_energy(down, wang)) / (up - down)
    assert potential[:-2] == pytest.approx(slope, rel=1e-8, abs=0)
    assert np.abs(potential[-2:]).max() < 1e-15
