import numpy as np
import pytest
from scipy.special import erf
from support import relative_error, serial_grid

from parallel_tdks.grid.box import Box


@pytest.mark.parametrize(
    ("shape", "centre"),
    [((40, 40, 40), (0.1, 0.2, 0.3)), ((33, 47, 38), (-1, 4.2, 2)), ((220, 30, 31), (46, 0.1, 0))],
)
def test_a_charged_gaussian_has_no_images(shape, centre):
    grid, width = serial_grid(Box(shape, 0.5)), 1.5
    r = grid.distance_from(np.array(centre))
    density = np.exp(-((r / width) ** 2)) / (np.pi * width**2) ** 1.5
    potential = grid.poisson.solve(density)
    assert potential == pytest.approx(erf(r / width) / r, rel=2e-5)
    self_energy = grid.integrate(density, potential) / 2
    assert self_energy == pytest.approx(1 / (np.sqrt(2 * np.pi) * width), rel=1e-6)


def test_charge_in_a_corner_reaches_the_opposite_corner():
    grid = serial_grid(Box((30, 21, 26), 0.7))
    density = grid.zeros()
    density[0, 0, 0] = 1 / grid.cell_volume
    r = grid.distance_from(np.array([axis.ravel()[0] for axis in grid.points]))
    far = r > 8 * 0.7
    assert relative_error(grid.poisson.solve(density)[far] * r[far], 1) < 1e-3


def test_the_operator_is_symmetric():
    grid = serial_grid(Box((9, 12, 11), 1.0))
    a, b = np.random.default_rng(0).normal(size=(2, *grid.shape))
    solver = grid.poisson
    assert grid.integrate(a, solver.solve(b)) == pytest.approx(
        grid.integrate(b, solver.solve(a)), rel=1e-11
    )
