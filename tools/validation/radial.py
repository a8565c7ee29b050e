"""A jellium sphere in partial waves: the LDA of Perdew and Zunger, and its TDLDA response.

It shares no code with the package. Orbitals vanish at a spherical wall. Atomic units.
"""

from math import comb

import numpy as np
from scipy.constants import physical_constants
from scipy.linalg import eigh_tridiagonal
from scipy.special import expit

ANGSTROM = 1e-10 / physical_constants["Bohr radius"][0]
_SPACING = 0.05 * ANGSTROM


def _xc_potential(density: np.ndarray) -> np.ndarray:
    """Phys. Rev. B 23, 5048, appendix C, for r_s ≥ 1."""
    rs = np.cbrt(3 / (4 * np.pi * density))
    below = 1 + 1.0529 * np.sqrt(rs) + 0.3334 * rs
    correlation = -0.1423 * (1 + 7 / 6 * 1.0529 * np.sqrt(rs) + 4 / 3 * 0.3334 * rs) / below**2
    return correlation - np.cbrt(3 * density / np.pi)


def _three_j_squared(a: int, b: int, c: int) -> float:
    """With all m zero, for an even sum."""
    half = (a + b + c) // 2
    central = [comb(2 * n, n) for n in (half - a, half - b, half - c, half)]
    return central[0] * central[1] * central[2] / central[3] / (2 * half + 1)


class Sphere:
    """`shells` gives the number of filled shells of each l. Lengths in Å."""

    def __init__(self, shells: list[int], radius: float, width: float, wall: float) -> None:
        self._r = r = _SPACING * np.arange(1, round(wall * ANGSTROM / _SPACING))
        self._shells, volumes = shells, 4 * np.pi * r**2 * _SPACING
        background = expit((radius - r / ANGSTROM) / width)
        background *= sum((4 * l + 2) * n for l, n in enumerate(shells)) / (background @ volumes)
        self._density, change = background + 1e-20, 1.0
        while change > 1e-9:
            hartree = self._coulomb(0) @ ((self._density - background) * r**2 * _SPACING)
            self._potential = hartree + _xc_potential(self._density)
            charges = sum(
                (4 * l + 2) * np.square(self._states(l, count)[1]).sum(axis=1)
                for l, count in enumerate(shells)
            )
            change = np.abs(charges - self._density * volumes).sum()
            self._density += 0.05 * (charges / volumes - self._density)

    def _states(self, l: int, count: int = 0) -> tuple[np.ndarray, np.ndarray]:
        diagonal = _SPACING**-2 + self._potential + l * (l + 1) / (2 * self._r**2)
        beside = np.full(len(diagonal) - 1, -0.5 * _SPACING**-2)
        return eigh_tridiagonal(diagonal, beside, False, "i" if count else "a", (0, count - 1))

    def _coulomb(self, order: int) -> np.ndarray:
        inner, outer = np.minimum.outer(self._r, self._r), np.maximum.outer(self._r, self._r)
        return 4 * np.pi / (2 * order + 1) * (inner / outer) ** order / outer

    def levels(self) -> np.ndarray:
        """Of every occupied orbital, ascending."""
        own = (np.repeat(self._states(l, n)[0], 2 * l + 1) for l, n in enumerate(self._shells))
        return np.sort(np.concatenate([*own]))

    def polarizabilities(self, order: int, frequencies: np.ndarray) -> np.ndarray:
        """α_L at complex frequencies: the potential r^L P_L induces −α_L P_L / r^(L+1)."""
        gaps, pairs = [], []
        for l, count in enumerate(self._shells):
            for other in range(abs(order - l), order + l + 1, 2):
                weight = (2 * l + 1) * (2 * other + 1) * _three_j_squared(l, other, order) / np.pi
                filled = self._shells[other] if other < len(self._shells) else 0
                (holes, inner), (particles, outer) = self._states(l, count), self._states(other)
                for level, orbital in zip(holes, inner.T, strict=True):
                    gaps.append(particles[filled:] - level)
                    pairs.append(orbital[:, None] * outer[:, filled:] * np.sqrt(weight * gaps[-1]))
        squares, densities, n = np.hstack(gaps) ** 2, np.hstack(pairs), self._density
        slope = (_xc_potential(1.001 * n) - _xc_potential(0.999 * n)) / (0.002 * n)
        kernel = self._coulomb(order) + np.diag(slope / (self._r**2 * _SPACING))
        field, found = self._r**order, []
        for frequency in frequencies:
            free = densities / (squares - frequency**2) @ densities.T
            found.append(field @ np.linalg.solve(np.eye(len(n)) + free @ kernel, free @ field))
        return 4 * np.pi / (2 * order + 1) * np.array(found)


def force_of_a_dipole(
    sphere: Sphere, moment: float, distance: float, frequency: float, duration: float
) -> float:
    """The mean pull of a tangential dipole outside the wall, in a sin² pulse far from any line."""
    times = np.linspace(0, duration, 400)
    signal = np.sin(frequency * times) * np.sin(np.pi * times / duration) ** 2
    nodes = frequency + 2 * np.pi / duration * np.linspace(-2, 2, 9)
    weights = np.abs(np.exp(1j * np.outer(nodes, times)) @ signal) ** 2
    force = 0.0
    for order in range(1, 9):
        alpha = np.average(sphere.polarizabilities(order, nodes), weights=weights)
        force += alpha * order * (order + 1) * (order + 2) / (2 * distance ** (2 * order + 5))
    return float(force * moment**2 * np.trapezoid(signal**2, times) / duration)


def force_beside_a_sphere(
    own: np.ndarray, other: np.ndarray, distance: float, field: float, feedback: bool
) -> float:
    """The mean pull in light along the axis. `own` and `other` are α_L from L = 1."""
    a, b = np.ix_(np.arange(1, len(own) + 1), np.arange(1, len(other) + 1))
    # Each sphere's P_L is about the direction to the other.
    coupling = np.vectorize(comb, otypes=[float])(a + b, a) / distance ** (a + b + 1.0)
    on_own, on_other = -field * np.eye(len(own))[0], field * np.eye(len(other))[0]
    back = feedback * own[:, None] * (coupling * other) @ coupling.T
    mine = np.linalg.solve(np.eye(len(own)) - back, -own * (on_own - coupling @ (other * on_other)))
    theirs = -other * (on_other + feedback * mine @ coupling)
    return float(-(mine.conj() @ (coupling * (a + b + 1) / distance) @ theirs).real / 2)
