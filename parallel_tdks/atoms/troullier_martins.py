"""The built-in pseudopotentials: Troullier and Martins, Phys. Rev. B 43, 1993 (1991),
in the separable form of Kleinman and Bylander, Phys. Rev. Lett. 48, 1425 (1982)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from ..aliases import Array
from ..functionals.names import Functional
from .all_electron import Atom, solve_atom
from .elements import atomic_number, valence_configuration
from .matching import derivatives, even_polynomial, matching_matrix, smooth_wells
from .pseudopotential import Pseudopotential, diagonal_projectors, resample
from .radial import LogMesh, RadialEquation
from .unscreening import unscreened


@dataclass(frozen=True)
class Recipe:
    valence: int
    radii: tuple[float, ...]  # cut-off radius of s, p, d in bohr
    core_correction: bool = False  # where core and valence overlap much
    relativistic: bool = False


# The radii lie near half the element's shortest common bond.
RECIPES = {
    "H": Recipe(1, (1.1,)),
    "He": Recipe(2, (1.2,)),
    "Li": Recipe(1, (2.4, 2.4), core_correction=True),
    "Be": Recipe(2, (1.9, 1.9), core_correction=True),
    "B": Recipe(3, (1.6, 1.6)),
    "C": Recipe(4, (1.4, 1.4)),
    "N": Recipe(5, (1.35, 1.35)),
    "O": Recipe(6, (1.35, 1.35)),
    "F": Recipe(7, (1.35, 1.35)),
    "Ne": Recipe(8, (1.5, 1.5)),
    "Na": Recipe(1, (2.7, 2.7), core_correction=True),
    "Mg": Recipe(2, (2.4, 2.4), core_correction=True),
    "Al": Recipe(3, (2.2, 2.2, 2.2)),
    "Si": Recipe(4, (2.0, 2.0, 2.0)),
    "P": Recipe(5, (1.8, 1.8, 1.8)),
    "S": Recipe(6, (1.7, 1.7, 1.7)),
    "Cl": Recipe(7, (1.6, 1.6, 1.6)),
    "Ar": Recipe(8, (1.6, 1.6, 1.6)),
    "Ag": Recipe(11, (2.4, 2.6, 2.2), relativistic=True),
}


@dataclass(frozen=True)
class Channel:
    """A nodeless orbital, equal to the atom's beyond `radius`, and the potential that gives it."""

    radius: float
    all_electron: Array
    orbital: Array
    screened_potential: Array


def pseudise(
    mesh: LogMesh, potential: Array, l: int, level: float, u: Array, radius: float
) -> Channel:
    """Inside the radius u = r^(l+1) exp p(r), with p even and of degree 12."""
    r = mesh.r
    at = int(np.searchsorted(r, radius))
    rc, u, k = float(r[at]), u * np.sign(u[at]), l + 1
    v0, v1, v2 = derivatives(r, potential, at, 3)
    p1 = derivatives(r, u, at, 2)[1] / u[at] - k / rc
    # The radial equation gives the higher derivatives of p.
    p2 = 2 * (v0 - level) - p1**2 - 2 * k * p1 / rc
    p3 = 2 * v1 + 2 * k * (p1 / rc**2 - p2 / rc) - 2 * p1 * p2
    p4 = 2 * v2 - 2 * k * (2 * p1 / rc**3 - 2 * p2 / rc**2 + p3 / rc) - 2 * p2**2 - 2 * p1 * p3
    matched = np.array([np.log(u[at] / rc**k), p1, p2, p3, p4])
    matrix, free = matching_matrix(rc, 7, 5), [0, 3, 4, 5, 6]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    nodes, weights = (nodes + 1) * rc / 2, weights * rc / 2
    norm = mesh.running_integral(u**2)[at]

    def exponent(c2: float) -> Polynomial:
        c = np.zeros(7)
        c[1:3] = c2, -(c2**2) / (2 * l + 5)  # no curvature of the potential at the origin
        c[free] = np.linalg.solve(matrix[:, free], matched - matrix @ c)
        return even_polynomial(c)

    def excess_norm(c2: float) -> float:
        return float(np.log(weights @ (nodes ** (2 * k) * np.exp(2 * exponent(c2)(nodes))) / norm))

    trials = np.linspace(-20, 20, 81) / rc**2
    crossings = np.flatnonzero(np.diff(np.sign([excess_norm(c2) for c2 in trials])))
    smoothest = crossings[np.argmin(np.abs(trials[crossings] + trials[crossings + 1]))]
    p = exponent(brentq(excess_norm, trials[smoothest], trials[smoothest + 1], xtol=1e-14))

    inner, slope = r[:at], p.deriv()(r[:at])
    orbital, screened = u.copy(), potential.copy()
    orbital[:at] = inner**k * np.exp(p(inner))
    screened[:at] = level + k * slope / inner + (p.deriv(2)(inner) + slope**2) / 2
    return Channel(rc, u, orbital, screened)


def reference_atom(symbol: str, functional: Functional) -> Atom:
    return solve_atom(atomic_number(symbol), functional, RECIPES[symbol].relativistic)


def cutoff_radii(symbol: str, spacing: float) -> tuple[float, ...]:
    """A core must span three grid spacings to be resolved; it may grow by 30% to do so."""
    return tuple(max(radius, min(3 * spacing, 1.3 * radius)) for radius in RECIPES[symbol].radii)


def channels(symbol: str, functional: Functional, spacing: float = 0.0) -> list[Channel]:
    """An empty channel is built from the scattering state at the highest occupied level."""
    recipe, atom = RECIPES[symbol], reference_atom(symbol, functional)
    shells = {l: (n, l) for n, l in valence_configuration(atomic_number(symbol), recipe.valence)}
    built = []
    for l, radius in enumerate(cutoff_radii(symbol, spacing)):
        if l in shells:
            level, u = atom.levels[shells[l]], atom.orbitals[shells[l]]
        else:
            level = max(atom.levels.values())
            equation = RadialEquation(atom.mesh, atom.potential, l, recipe.relativistic)
            u = equation.scattering_state(level, 2 * radius)
        built.append(pseudise(atom.mesh, atom.potential, l, level, u, radius))
    return built


def _local_potential(atom: Atom, built: list[Channel]) -> Array:
    """Return a smooth well.

    Only projectors can be filtered without harm, so they get all that is hard.

    A ghost state appears where ⟨u|V_l − V_local|u⟩ nears zero; the well's depth moves off that.
    """
    r, radius = atom.mesh.r, min(channel.radius for channel in built)

    def worst_cancellation(local: Array) -> float:
        parts = [(channel.screened_potential - local) * channel.orbital**2 for channel in built]
        return min(abs(part @ r) / (np.abs(part) @ r) for part in parts)

    wells = smooth_wells(r, atom.potential, radius, sorted(np.arange(-2, 2.1, 0.25), key=abs))
    return max(wells, key=lambda well: min(worst_cancellation(well), 0.6))


@cache
def generate(symbol: str, functional: Functional = "pz", spacing: float = 0.0) -> Pseudopotential:
    recipe, atom = RECIPES[symbol], reference_atom(symbol, functional)
    mesh, r, built = atom.mesh, atom.mesh.r, channels(symbol, functional, spacing)
    electrons = valence_configuration(atomic_number(symbol), recipe.valence)
    orbitals = {(n, l): built[l].orbital for n, l in electrons}
    screened = _local_potential(atom, built)
    local, core = unscreened(
        atom, screened, orbitals, functional, 0 if recipe.core_correction else None
    )

    momenta = range(len(built))
    betas = [(channel.screened_potential - screened) * channel.orbital for channel in built]
    coupling = np.diag([1 / mesh.integrate(betas[l] * built[l].orbital) for l in momenta])
    return Pseudopotential(
        symbol,
        recipe.valence,
        functional,
        local=local,
        projectors=diagonal_projectors(momenta, [resample(r, beta) for beta in betas], coupling),
        core_density=core,
        relativistic=recipe.relativistic,
    )
