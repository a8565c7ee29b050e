"""Optimised norm-conserving potentials with two projectors for each of s, p and d.

The method is Hamann's, Phys. Rev. B 88, 085117 (2013), with polynomials for his Bessel functions.
What it makes least is the kinetic energy that the filter of a grid would remove.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from scipy.linalg import null_space
from scipy.optimize import brentq
from scipy.special import spherical_jn

from ..aliases import Array
from ..errors import ComputationError
from ..functionals.names import Functional
from ..units import ANGSTROM
from .all_electron import Atom, solve_atom
from .elements import Shell, atomic_number, valence_configuration
from .filtering import transmission
from .matching import derivatives, smooth_wells
from .pseudo_atom import channel_hamiltonian
from .pseudopotential import (
    RADIAL_STEP,
    RADII,
    Projector,
    Pseudopotential,
    diagonal_projectors,
    resample,
)
from .radial import RadialEquation
from .unscreening import unscreened

_TERMS = 8
# In hartree, and tried in turn until no channel has a ghost state:
_SECOND_ENERGIES = (1.0, 2.5, 4.0, 6.0)  # above the first, in a channel without a second shell
_HEIGHTS = (0, 1.5, -1.5, 3, -3, 6)  # added to the middle of the local well
_STRONGEST = 20.0


@dataclass(frozen=True)
class Recipe:
    valence: int
    radius: float  # in bohr
    spacing: float  # in Å; the grid for which it is made smooth
    core_radius: float | None = None  # of a core correction, where no semicore shell serves
    momenta: int = 3
    local_radius: float | None = None  # by default the same
    relativistic: bool = True
    p_radius: float | None = None  # A 2p orbital has no node, and so allows a smaller one.


def _row(
    symbols: str, valence: int, radius: float, spacing: float, core: float | None = None
) -> dict[str, Recipe]:
    """Neighbours in the table, from the first one's valence on."""
    return {s: Recipe(valence + n, radius, spacing, core) for n, s in enumerate(symbols.split())}


RECIPES = {
    "H": Recipe(1, 1.0, 0.27, momenta=1, local_radius=0.85, relativistic=False),
    "C": Recipe(4, 1.4, 0.23, momenta=2),
    **{s: Recipe(5 + n, 1.5, 0.2, momenta=2) for n, s in enumerate("NO")},
    "F": Recipe(7, 1.35, 0.18, momenta=2),
    "Ne": Recipe(8, 1.25, 0.16, momenta=2),
    **_row("K Ca", 9, 2.0, 0.24),
    **_row("Sc Ti V Cr Mn Fe Co Ni", 11, 1.7, 0.16),
    **_row("Cu", 11, 1.85, 0.16, 0.9),
    **_row("Zn", 12, 1.65, 0.16, 0.8),
    **_row("Ga", 13, 2.1, 0.18, 1.1),
    **_row("Ge As Se Br Kr", 4, 2.0, 0.28, 1.4),
    **_row("Rb Sr", 9, 2.3, 0.28),
    **_row("Y Zr Nb Mo Tc Ru Rh", 11, 1.9, 0.2),
    **_row("Pd", 10, 2.2, 0.22, 1.4),
    **_row("Cd In", 12, 2.2, 0.2, 1.4),
    **_row("Sn Sb Te I Xe", 4, 2.3, 0.32, 1.6),
    **_row("Cs Ba", 9, 2.3, 0.3),
    **_row("Hf Ta W Re Os Ir", 12, 2.0, 0.22),
    **_row("Pt Au Hg Tl Pb Bi", 10, 2.2, 0.23, 1.4),
}
# Cores that overlap in a short bond lower its frequency by several per cent. These barely do.
HARD = {
    "H": Recipe(1, 0.8, 0.2, momenta=1, local_radius=0.6, relativistic=False),
    "C": Recipe(4, 1.2, 0.155, momenta=2, local_radius=1.1),
    "N": Recipe(5, 1.2, 0.135, momenta=2, local_radius=1.1),
    "O": Recipe(6, 1.3, 0.135, momenta=2, local_radius=1.15),
    # Its other potential leaves a hole in the density, whose place on the grid a GGA feels.
    "Ag": Recipe(11, 2.2, 0.165, 1.4),
}
# For projectors that are built on site. A lone pair is a hybrid of 2s and 2p, which feels the 1s
# core in the functional, and its d part feels the local potential. Without the core correction and
# the narrower well, lines that start from it lie 0.08 eV low. A sharper core than these would make
# them depend on the atom's place between the points. Fluorine's 2p shell is so compact that it
# also needs smaller radii.
TIGHT = {
    "C": replace(HARD["C"], local_radius=0.8),
    "N": replace(HARD["N"], core_radius=0.55, local_radius=0.8),
    "O": replace(HARD["O"], core_radius=0.47, local_radius=0.8),
    "F": Recipe(7, 0.9, 0.11, 0.42, momenta=2, local_radius=0.7, p_radius=0.7),
}


class _State(NamedTuple):
    energy: float
    edge: Array
    coefficients: Array
    orbital: Array
    potential_times_orbital: Array  # (ε − T) φ, inside the radius
    is_inside: Array


def _least_on_sphere(matrix: Array, vector: Array, square: float) -> Array:
    """Return the x with |x|² = square that makes x·matrix·x + 2 vector·x least."""
    values, axes = np.linalg.eigh(matrix)
    pull, gaps = axes.T @ vector, values - values[0]

    def excess(log_shift: float) -> float:
        return float(np.sum((pull / (gaps + np.exp(log_shift))) ** 2) - square)

    return -axes @ (pull / (gaps + np.exp(brentq(excess, -60, 60, xtol=1e-14))))


class _Channel:
    """The smooth functions of one angular momentum, as coefficients of an orthonormal basis."""

    def __init__(self, atom: Atom, l: int, recipe: Recipe) -> None:
        self._atom, self._l, r = atom, l, atom.mesh.r
        self._at = int(np.searchsorted(r, (l == 1 and recipe.p_radius) or recipe.radius))
        self._radius = rc = float(r[self._at])
        x = Polynomial([0, 1], [-rc, rc])
        plain = [x ** (l + 1) * Legendre.basis(k)(2 * x**2 - 1) for k in range(_TERMS)]
        overlaps = [[(a * b).integ()(rc) for a in plain] for b in plain]
        rows = np.linalg.inv(np.linalg.cholesky(overlaps))
        self._basis = [sum((c * p for c, p in zip(row, plain, strict=True)), 0 * x) for row in rows]
        self._matching = np.array([[p.deriv(n)(rc) for p in self._basis] for n in range(4)])
        spacing = recipe.spacing * ANGSTROM
        k = (scaled := np.arange(0.02, 4, 0.02)) * np.pi / spacing
        self._radii = RADII[: int((rc + 4) / RADIAL_STEP)]
        # The small second term gives a shape to functions that any grid resolves.
        weights = k**2 * np.sqrt(1 - transmission(k, spacing) + 0.01 * scaled.clip(0, 1) ** 4)
        self._unresolved = (
            weights[:, None] * spherical_jn(l, np.outer(k, self._radii)) * self._radii
        )

    def _at_radius(self, energy: float, u: Array) -> Array:
        """u and three derivatives. The radial equation gives the last two."""
        r, rc, barrier = self._atom.mesh.r, self._radius, self._l * (self._l + 1)
        (value, slope), (v, v_slope) = (
            derivatives(r, f, self._at, 2) for f in (u, self._atom.potential)
        )
        q, q_slope = 2 * (v - energy) + barrier / rc**2, 2 * v_slope - 2 * barrier / rc**3
        return np.array([value, slope, q * value, q * slope + q_slope * value])

    def smooth(self, energy: float, u: Array, first: _State | None = None) -> _State:
        """It keeps u's norm, and its overlap with the channel's first state."""
        mesh, radii, rc = self._atom.mesh, self._radii, self._radius
        edge = self._at_radius(energy, u)
        conditions, wanted = [*self._matching], [*edge]
        if first:
            # By the Wronskian, which keeps the operator Hermitian for a relativistic atom too.
            wronskian = edge[0] * first.edge[1] - edge[1] * first.edge[0]
            conditions.append(first.coefficients)
            wanted.append(wronskian / (2 * (energy - first.energy)))
        fixed, free = np.linalg.lstsq(conditions, wanted)[0], null_space(conditions)
        if (square := mesh.running_integral(u**2)[self._at] - fixed @ fixed) <= 0:
            raise ComputationError(f"no smooth orbital with l = {self._l} keeps the atom's norm")
        inside = np.array([p(radii) * (radii < rc) for p in self._basis]).T
        tail = (
            resample(mesh.r, u)[: len(radii)] * (radii >= rc) * np.exp(-(((radii - rc) / 2) ** 4))
        )
        moves, rest = self._unresolved @ inside @ free, self._unresolved @ (inside @ fixed + tail)
        found = fixed + free @ _least_on_sphere(moves.T @ moves, moves.T @ rest, square)
        shape = sum((c * p for c, p in zip(found, self._basis, strict=True)), 0 * self._basis[0])
        r, is_inside = np.minimum(mesh.r, rc), mesh.r < rc
        times = (energy - self._l * (self._l + 1) / (2 * r**2)) * shape(r) + shape.deriv(2)(r) / 2
        return _State(
            energy, edge, found, np.where(is_inside, shape(r), u), times * is_inside, is_inside
        )


def _pairs(atom: Atom, shells: list[Shell], l: int, recipe: Recipe) -> list[list[_State]]:
    """Choices of two states: the channel's shells, and scattering states where it lacks them."""
    channel = _Channel(atom, l, recipe)
    equation = RadialEquation(atom.mesh, atom.potential, l, recipe.relativistic)

    def scattering(energy: float) -> tuple[float, Array]:
        return energy, equation.scattering_state(energy, recipe.radius + 4.5)

    bound = [(atom.levels[shell], atom.orbitals[shell]) for shell in shells]
    first = channel.smooth(*(bound[0] if bound else scattering(max(atom.levels.values()))))
    seconds = bound[1:] or [scattering(first.energy + step) for step in _SECOND_ENERGIES]
    pairs = [[first, channel.smooth(*second, first)] for second in seconds]
    return pairs if bound else [*pairs, [first]]


def _projectors(atom: Atom, l: int, states: list[_State], well: Array) -> tuple[Projector, ...]:
    """Σ |χ_i⟩ (B⁻¹)_ij ⟨χ_j|, with χ = (ε − T − V) φ and B_ij = ⟨φ_i|χ_j⟩."""
    mesh = atom.mesh
    chis = [s.potential_times_orbital - well * s.orbital * s.is_inside for s in states]
    overlaps = np.array([[mesh.integrate(s.orbital * chi) for chi in chis] for s in states])
    betas = [resample(mesh.r, chi) for chi in chis]
    return diagonal_projectors([l] * len(chis), betas, np.linalg.inv((overlaps + overlaps.T) / 2))


def _is_sound(screened: Pseudopotential, l: int, levels: dict[Shell, float]) -> bool:
    """Return whether it has no ghost state, and no strength that tells of a nearly singular B."""
    if max(abs(projector.strength) for projector in screened.projectors) > _STRONGEST:
        return False
    least = [level for (_, of_shell), level in levels.items() if of_shell == l]
    least = [*least, max(levels.values()) - 0.03]
    found = np.linalg.eigvalsh(channel_hamiltonian(screened, 0 * RADII, l))[: len(least)]
    return bool((found > np.array(least) - 0.01).all())


@cache
def generate(symbol: str, functional: Functional, recipe: Recipe) -> Pseudopotential:
    number = atomic_number(symbol)
    atom = solve_atom(number, functional, recipe.relativistic)
    levels = {shell: atom.levels[shell] for shell in valence_configuration(number, recipe.valence)}
    shells = [[shell for shell in levels if shell[1] == l] for l in range(recipe.momenta)]
    r, choices = atom.mesh.r, [_pairs(atom, shell, l, recipe) for l, shell in enumerate(shells)]
    for well in smooth_wells(r, atom.potential, recipe.local_radius or recipe.radius, _HEIGHTS):
        screened = Pseudopotential(symbol, recipe.valence, functional, resample(r, well), ())
        orbitals: dict[Shell, Array] = {}
        projectors: tuple[Projector, ...] = ()
        for l, pairs in enumerate(choices):
            for states in pairs:
                projectors_of_l = _projectors(atom, l, states, well)
                if _is_sound(replace(screened, projectors=projectors_of_l), l, levels):
                    orbitals |= {
                        s: state.orbital for s, state in zip(shells[l], states, strict=False)
                    }
                    projectors += projectors_of_l
                    break
        if len({projector.l for projector in projectors}) == recipe.momenta:
            local, core = unscreened(atom, well, orbitals, functional, recipe.core_radius)
            return replace(
                screened,
                local=local,
                projectors=projectors,
                core_density=core,
                relativistic=recipe.relativistic,
                screening=screened.local - local,
            )
    raise ComputationError(f"the potential of {symbol} has a ghost state with this functional")
