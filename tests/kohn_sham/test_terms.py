import numpy as np
import pytest
from ase.build import molecule
from support import hamiltonian, tiny

ON_A_SMALL_GRID = {
    "task": "ground-state",
    "system": {"structure": "", "functional": "pw"},
    "grid": {"box": 7, "spacing": 0.35},
}


@pytest.mark.parametrize("system", ["jellium", "molecule"])
def test_each_potential_is_the_derivative_of_its_energy(system):
    h = (
        hamiltonian(tiny())
        if system == "jellium"
        else hamiltonian(ON_A_SMALL_GRID, molecule("LiH"))
    )
    density = h.model.system.neutral_density(h.grid) + 1e-6
    change = 1e-4 * density * np.random.default_rng(0).uniform(0, 1, density.shape)
    for term in h.terms:
        slope = (term.energy(density + change) - term.energy(density - change)) / 2
        assert slope == pytest.approx(h.grid.integrate(term.potential(density), change), rel=1e-7)
