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


@pytest.mark.parametrize("symbol", ["He", "Ne"])
def test_pbe_against_pyscf(symbol):
    from pyscf import dft, gto

    shells = [(0, 30, 0.05, 1.9)] + ([(1, 19, 0.06, 1.9)] if symbol == "Ne" else [])
    solver = dft.RKS(gto.M(atom=symbol, basis=gto.etbs(shells), verbose=0), xc="pbe")
    solver.grids.atom_grid, solver.grids.prune = (200, 14), None
    atom = solve_atom(gto.charge(symbol), "pbe")
    assert atom.total_energy == pytest.approx(solver.kernel(), abs=1e-4)
    highest = solver.mo_energy[solver.mo_occ > 0][-1]
    assert max(atom.levels.values()) == pytest.approx(highest, abs=1e-4)


@pytest.mark.parametrize(("number", "ionisation_eV"), [(2, 24.587), (10, 21.565), (18, 15.760)])
def test_lb94_binds_the_highest_level_by_the_ionisation_energy(number, ionisation_eV):
    """NIST's values. The LDA gives under two thirds of them."""
    highest = max(solve_atom(number, "lb94").levels.values())
    assert -highest / EV == pytest.approx(ionisation_eV, rel=0.07)


@pytest.mark.parametrize(
    ("number", "levels_eV"), [(10, [-43.664, -19.975]), (47, [-60.965, -9.899, -6.187])]
)
def test_gllb_sc_against_gpaw(number, levels_eV):
    """The references are those of GPAW 22.8's `AllElectron`, scalar-relativistic for silver."""
    levels = sorted(solve_atom(number, "gllb-sc", number > 10).levels.values())
    assert np.divide(levels[-len(levels_eV) :], EV) == pytest.approx(levels_eV, abs=0.015)
