import numpy as np
import pytest

from parallel_tdks.atoms.all_electron import solve_atom
from parallel_tdks.atoms.elements import atomic_number, valence_configuration
from parallel_tdks.atoms.pseudo_atom import channel_hamiltonian, solve_pseudo_atom
from parallel_tdks.atoms.pseudopotential import RADII
from parallel_tdks.atoms.radial import RadialEquation
from parallel_tdks.atoms.troullier_martins import RECIPES, channels, generate, reference_atom
from parallel_tdks.units import EV

COARSE = 0.6  # a spacing at which the first row's radii are stretched
CASES = [(symbol, 0.0) for symbol in RECIPES] + [
    (symbol, COARSE) for symbol in ["H", "He", "B", "C", "N", "O", "F", "Ne", "Cl"]
]


@pytest.mark.parametrize(("symbol", "spacing"), CASES)
def test_norm_is_conserved(symbol, spacing):
    mesh = reference_atom(symbol, "pz").mesh
    for channel in channels(symbol, "pz", spacing):
        inside = mesh.r < channel.radius
        assert mesh.integrate(channel.orbital**2 * inside) == pytest.approx(
            mesh.integrate(channel.all_electron**2 * inside), abs=1e-6
        )
        assert (channel.orbital[inside] > 0).all()


@pytest.mark.parametrize(("symbol", "spacing"), CASES)
def test_levels_and_no_ghosts(symbol, spacing):
    """Whole spectra of the separable form, as generated and in a well that it was not made for."""
    recipe, atom, pseudo = (
        RECIPES[symbol],
        reference_atom(symbol, "pz"),
        generate(symbol, "pz", spacing),
    )
    solved = solve_pseudo_atom(pseudo, "pz")
    valence = valence_configuration(atomic_number(symbol), recipe.valence)
    levels = [atom.levels[shell] for shell in sorted(valence, key=lambda shell: shell[1])]
    assert [state.level for state in solved.states] == pytest.approx(levels, abs=1e-3 * EV)

    def well(r):
        return -0.3 * np.exp(-(((r - max(recipe.radii) - 2) / 0.8) ** 2))

    for l in range(3):
        in_core = sum(shell[1] == l and shell not in valence for shell in atom.occupations)
        equation = RadialEquation(
            atom.mesh, atom.potential + well(atom.mesh.r), l, recipe.relativistic
        )
        lowest = np.linalg.eigvalsh(channel_hamiltonian(pseudo, solved.screening + well(RADII), l))[
            0
        ]
        if lowest < -0.01 or l < len(recipe.radii) - 1:
            assert lowest == pytest.approx(equation.bound_state(in_core, -0.2)[0], abs=0.05 * EV)


def test_silver_is_relativistic():
    assert reference_atom("Ag", "pz").levels[5, 0] < solve_atom(47).levels[5, 0] - 0.3 * EV
