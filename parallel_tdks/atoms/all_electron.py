"""The spherical, spin-unpolarised atom with all its electrons."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..functionals.names import Functional
from ..mixing import PulayMixer
from .elements import Shell, configuration
from .exchange_correlation import Shells, screening_potential, xc_energy_per_electron
from .radial import LogMesh, RadialEquation


@dataclass(frozen=True)
class Atom:
    mesh: LogMesh
    occupations: dict[Shell, float]
    levels: dict[Shell, float]
    orbitals: dict[Shell, Array]  # u = r R
    potential: Array
    total_energy: float


def spherical_density(
    r: Array, orbitals: dict[Shell, Array], electrons: dict[Shell, float]
) -> Array:
    shells = sum((count * orbitals[shell] ** 2 for shell, count in electrons.items()), 0 * r)
    return shells / (4 * np.pi * r**2)


def shells_of(
    r: Array,
    orbitals: dict[Shell, Array],
    electrons: dict[Shell, float],
    levels: dict[Shell, float],
) -> Shells:
    occupied = ((shell, count) for shell, count in electrons.items() if count)
    return [(levels[shell], spherical_density(r, orbitals, {shell: n})) for shell, n in occupied]


@cache
def solve_atom(
    number: int,
    functional: Functional = "pz",
    relativistic: bool = False,
    added: tuple[tuple[Shell, float], ...] = (),
) -> Atom:
    """Electrons that are `added` to a shell, or taken from it, make an ion or an excited atom."""
    mesh = LogMesh(1e-6 / number, 60.0, 0.005)
    r, occupations = mesh.r, configuration(number)
    # A Thomas-Fermi-like start that leaves one charge unscreened.
    screening = (number - 1) * (1 - 1 / (1 + 0.6 * number ** (1 / 3) * r) ** 2) / r
    levels = {(n, l): -0.25 * (number / n**2) ** 2 for n, l in occupations}
    if added:
        ground = solve_atom(number, functional, relativistic)
        screening, levels = ground.potential + number / r, dict(ground.levels)
    for shell, electrons in added:
        occupations[shell] += electrons
    orbitals: dict[Shell, Array] = {}
    mixer = PulayMixer(r**2 * np.exp(-r / 4), fraction=0.3, history=6)
    for _ in range(200):
        potential = screening - number / r
        for n, l in occupations:
            equation = RadialEquation(mesh, potential, l, relativistic)
            levels[n, l], orbitals[n, l] = equation.bound_state(n - l - 1, levels[n, l])
        density = spherical_density(r, orbitals, occupations)
        hartree, charge = mesh.hartree(density), 4 * np.pi * r**2 * density
        returned = screening_potential(
            r, density, hartree, functional, shells_of(r, orbitals, occupations, levels)
        )
        if mesh.integrate(charge * np.abs(returned - screening)) < 1e-8 * number:
            per_electron = hartree / 2 + xc_energy_per_electron(r, density, functional) - screening
            energy = sum(occupations[shell] * level for shell, level in levels.items())
            energy += mesh.integrate(charge * per_electron)
            return Atom(mesh, occupations, levels, orbitals, potential, energy)
        screening = mixer.next_input(screening, returned)
    raise ComputationError(f"the all-electron atom with Z = {number} did not converge")
