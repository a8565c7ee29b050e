import numpy as np
import pytest

from parallel_tdks.atoms.all_electron import solve_atom
from parallel_tdks.atoms.radial import LogMesh, RadialEquation
from parallel_tdks.units import EV, LIGHT_SPEED


@pytest.mark.parametrize(("n", "l"), [(1, 0), (2, 1), (4, 0), (4, 3)])
def test_hydrogenic_levels(n, l):
    mesh = LogMesh(1e-7, 100, 0.005)
    level, u = RadialEquation(mesh, -3 / mesh.r, l).bound_state(n - l - 1, -0.1)
    assert level == pytest.approx(-4.5 / n**2, rel=1e-8)
    assert mesh.integrate(mesh.r * u**2) == pytest.approx((3 * n**2 - l * (l + 1)) / 6, rel=1e-7)


def test_scalar_relativistic_s_level_is_diracs():
    mesh = LogMesh(1e-8, 10, 0.005)
    level = RadialEquation(mesh, -47 / mesh.r, 0, relativistic=True).bound_state(0, -1000)[0]
    assert level == pytest.approx(
        LIGHT_SPEED**2 * (np.sqrt(1 - (47 / LIGHT_SPEED) ** 2) - 1), rel=1e-6
    )


@pytest.mark.parametrize(
    ("number", "total", "levels"),
    [(6, -37.424262, [-13.632, -5.423]), (7, -54.022504, [-18.398, -7.247])],
)
def test_against_quantum_espresso(number, total, levels):
    atom = solve_atom(number)
    assert atom.total_energy == pytest.approx(total, abs=1e-6)
    assert [atom.levels[2, l] / EV for l in (0, 1)] == pytest.approx(levels, abs=1e-3)
