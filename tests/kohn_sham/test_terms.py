from functools import cache

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import hamiltonian, relative_error, serial_team, tiny

import parallel_tdks as tdks
from parallel_tdks.excited.casida import solve_casida
from parallel_tdks.excited.pairs import PairSpace
from parallel_tdks.grid.box import Box
from parallel_tdks.kohn_sham.empty_states import solve_empty_states
from parallel_tdks.kohn_sham.ground_state import Convergence
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.kohn_sham.observables import COUPLING, DIPOLE, by_profile
from parallel_tdks.kohn_sham.stability import solve_ground_state
from parallel_tdks.kohn_sham.systems import JelliumSphere, Model
from parallel_tdks.kohn_sham.terms.exchange_correlation import ExchangeCorrelation
from parallel_tdks.kohn_sham.terms.hartree import Hartree
from parallel_tdks.light.profiles import Profile
from parallel_tdks.real_time.propagation import SplitOperator
from parallel_tdks.real_time.propagators import PROPAGATORS
from parallel_tdks.real_time.step_fields import StepFields
from parallel_tdks.real_time.steppers import Stepping

ON_A_SMALL_GRID = {
    "task": "ground-state",
    "grid": {"box": 7, "spacing": 0.35},
}


FUNCTIONALS = ["pw", "pbe", "gga_x_b88+gga_c_lyp"]


@cache
def lithium_hydride(functional):
    system = {"structure": "", "functional": functional}
    return hamiltonian(ON_A_SMALL_GRID | {"system": system}, molecule("LiH"))


def densities_and_change(h, spins):
    density, rng = h.model.system.neutral_density(h.grid) + 1e-6, np.random.default_rng(0)
    zeta = 0.9 * np.sin(h.grid.distance_from(np.ones(3)))
    densities = np.array([1 + zeta, 1 - zeta]) * density / 2 if spins == 2 else density[None]
    return densities, 1e-4 * densities * rng.uniform(0, 1, densities.shape)


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("system", ["jellium", *FUNCTIONALS])
def test_each_potential_is_the_derivative_of_its_energy(system, spins):
    h = hamiltonian(tiny()) if system == "jellium" else lithium_hydride(system)
    density, change = densities_and_change(h, spins)
    for term in h.terms:
        slope = (term.energy(density + change) - term.energy(density - change)) / 2
        assert slope == pytest.approx(h.grid.integrate(term.potential(density) * change), rel=1e-7)


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("functional", FUNCTIONALS)
def test_each_response_is_the_derivative_of_its_potential(functional, spins):
    h = lithium_hydride(functional)
    density, change = densities_and_change(h, spins)
    for term in h.terms:
        slope = (term.potential(density + change) - term.potential(density - change)) / 2
        # A divergence passes through zero, where no relative error can hold.
        floor = 1e-12 if functional == "pw" else 1e-5 * np.std(slope)
        assert np.allclose(slope, term.response(density)(change), rtol=1e-5, atol=floor)


def test_silver_answers_to_light_on_both_grids_since_one_would_be_unstable():
    """Its density has a deep hole at the nucleus, which here lies on a point."""
    grid = {"spacing": 0.18, "box": [0.18 * n for n in (35, 35, 42)]}
    hydride = Atoms("AgH", [[0, 0, 0], [0, 0, 1.62]])
    spectrum = {"method": "response", "energies": [1], "axes": "z"}
    with pytest.warns(UserWarning):  # noqa: PT030
        two, one = (
            tdks.absorption(
                hydride,
                functional="pbe",
                grid=grid | {"double": double},
                ground_state={"tolerance": 1e-4},
                spectrum=spectrum,
            ).polarizability_A3[2]
            for double in (True, False)
        )
    assert two == pytest.approx(one, rel=0.01)


class Trap:
    """A harmonic well, and a spring k d²/2 on the dipole d along x, which responds."""

    FREQUENCIES, SPRING = np.array([0.2, 0.25, 0.3]), 0.004

    @staticmethod
    def breaks(model, symmetry):
        return bool(np.abs(np.abs(symmetry.matrix) - np.eye(3)).max() > 1e-9)

    def __init__(self, model, grid):
        self.grid, self.x = grid, grid.points[0] + grid.zeros()
        self.well = sum(
            (w * r) ** 2 / 2 for w, r in zip(self.FREQUENCIES, grid.points, strict=True)
        )

    def pull(self, density):
        return self.SPRING * self.grid.integrate(density, self.x) * self.x

    def energy(self, density):
        return self.grid.integrate(density, self.well + self.pull(density) / 2)

    def potential(self, density):
        return self.well + self.pull(density)

    def response(self, density):
        return self.pull


def test_a_term_from_outside_has_the_kohn_mode():
    """However they interact, trapped electrons slosh as one particle (Phys. Rev. 123, 1242)."""
    model = Model(
        JelliumSphere(2, 3, 0.5),
        2,
        Box((26, 24, 22), 0.8),
        terms=(Trap, Hartree, ExchangeCorrelation),
    )
    h = Hamiltonian(model, serial_team())
    ground = solve_ground_state(h, Convergence())
    expected = np.sqrt(Trap.FREQUENCIES**2 + [2 * Trap.SPRING, 0, 0])

    orbitals = solve_empty_states(h, ground.channels[0], 4, lambda: None)
    states = solve_casida(PairSpace(h, [orbitals], "singlet"), 3, lambda: None)
    assert states.energies == pytest.approx(expected, rel=2e-3)

    # Three profiles, each with a signal of its own: a kick along each axis, at its own time.
    propagator, dt, kicked_at = (
        SplitOperator(h, ground, Stepping(0.05, PROPAGATORS["verlet"])),
        0.05,
        np.array([1, 40, 90]),
    )
    uniform = [np.multiply.outer(axis, h.grid.zeros() + 1) for axis in np.eye(3)]
    profiles = [Profile(r + h.grid.zeros(), e) for r, e in zip(h.grid.points, uniform, strict=True)]
    fields, rows = StepFields(propagator, profiles, True), []
    for step in range(700):
        rows.append(fields.update(step, 1e-3 * (step == kicked_at), np.zeros(0))[0])
        propagator.advance()
    since = dt * (np.arange(700)[:, None] - kicked_at).clip(0)
    dipoles = 2 * 1e-3 * dt * np.sin(expected * since) / expected
    assert relative_error(np.array(rows)[:, DIPOLE], dipoles) < 5e-3
    assert relative_error(-by_profile(np.array(rows))[..., COUPLING], dipoles) < 5e-3
