import numpy as np
import pytest

from parallel_tdks.real_time.cayley_stepper import Cayley
from parallel_tdks.real_time.steppers import Outlook


def step_matrices(recipe, energies, dtype=float):
    """Return [energy, R or I after, R or I before]."""
    blocks = np.zeros((4, 2, len(energies)), dtype)
    blocks[0, 0] = blocks[1, 1] = 1
    for source, target, base, scale in recipe:
        blocks[target] = blocks[base] + dtype(scale) * (energies.astype(dtype) * blocks[source])
    return blocks[:2].transpose(2, 0, 1).astype(float)


@pytest.mark.parametrize(("dt", "top"), [(0.05, 40), (0.2, 12), (0.4, 45), (0.45, 150), (0.8, 130)])
def test_a_step_is_symplectic_stable_and_crank_and_nicolsons(dt, top):
    recipe, energies = Cayley(Outlook(dt, top, 0.9, 0)).recipe(), np.linspace(-0.9, top, 20_000)
    matrices = step_matrices(recipe, energies)
    assert np.linalg.det(matrices) == pytest.approx(1, abs=1e-7)
    cosines, a = np.trace(matrices, axis1=1, axis2=2) / 2, energies * dt / 2
    assert np.abs(cosines).max() <= 1
    low = np.abs(a) < 0.15
    assert np.arccos(cosines[low]) == pytest.approx(2 * np.arctan(np.abs(a[low])), rel=2e-3)
    rounded = np.trace(step_matrices(recipe, energies, np.float32), axis1=1, axis2=2) / 2
    assert np.abs(rounded[~low]).max() < 1
    assert len(recipe) < 8 + 5 * np.sqrt(top * dt / 2)
    up, down = (step_matrices(recipe, sign * np.linspace(0, 0.9, 50)) for sign in (1, -1))
    assert np.abs(up[:, 0, 1] + down[:, 0, 1]).max() < 1.2e-4 * 0.9 * dt
