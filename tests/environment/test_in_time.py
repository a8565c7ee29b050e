import numpy as np
import pytest

from parallel_tdks.environment.causal import causal, misfit
from parallel_tdks.environment.permittivity import Oscillators, insulator, rakic_fit
from parallel_tdks.environment.poles import fit_poles
from parallel_tdks.planning.junction.materials import johnson_christy
from parallel_tdks.units import EV


@pytest.mark.parametrize("energy", [0.01, 1.5, 2.3, 3.2])
@pytest.mark.parametrize("material", ["Ag", "Au", "Cu", "NaCl", -12 + 1j])
def test_a_fit_is_passive_and_holds_in_the_band(material, energy):
    if material == "NaCl":
        given, energy = insulator(material), max(energy, 0.5)
    else:
        given = johnson_christy(material) if isinstance(material, str) else Oscillators(material)
    fitted = causal(given, bands := [(energy * EV, 0.03 * energy * EV)])
    assert fitted.background >= 1
    assert all(strength > 0 and damping > 0 for strength, _, damping in fitted.terms)
    assert misfit(given, fitted, bands)[0] < 0.01


def test_a_causal_permittivity_is_kept():
    assert causal(metal := rakic_fit("Au"), [(0.1, 0.01)]) is metal


def test_poles_give_the_impulse_response_of_oscillators():
    centres, widths = np.array([[0.05, 0.11, 0.113, 0.4], [0.02, 0.001, 0.002, 0.1]])
    strengths = np.random.default_rng(0).normal(size=(4, 3, 2)) * (centres * widths)[:, None, None]
    poles, error = fit_poles(
        lambda w: 0.3 + np.tensordot(1 / (centres**2 - w**2 - 1j * w * widths), strengths, 1),
        np.geomspace(1e-3, 10, 30),
    )
    times, damped = np.linspace(0, 3000, 500)[:, None], np.sqrt(centres**2 - widths**2 / 4)
    exact = np.tensordot(
        np.exp(-widths * times / 2) * np.sin(damped * times) / damped, strengths, 1
    )
    found = np.tensordot((np.exp(poles.rates * times) @ poles.residues.T).real, poles.matrices, 1)
    assert error < 4e-3
    assert np.abs(found - exact).max() < 1e-3 * np.abs(exact).max()
    assert np.tensordot(poles.constants, poles.matrices, 1) == pytest.approx(0.3, abs=1e-3)
