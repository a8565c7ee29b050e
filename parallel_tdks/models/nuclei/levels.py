"""Woods-Saxon levels in a spherical box of 20 fm, and their BCS occupations."""

from dataclasses import dataclass

import numpy as np
from scipy import constants
from scipy.optimize import brentq
from scipy.special import expit

from ...aliases import Array
from ...atoms.pseudo_atom import bessel_basis
from ...atoms.pseudopotential import RADIAL_STEP, RADII

MAGIC = (2, 8, 20, 28, 50, 82, 126, 184)
_NUCLEON = (
    constants.value("proton mass energy equivalent in MeV")
    + constants.value("neutron mass energy equivalent in MeV")
) / 2
_HBAR2_OVER_2M = constants.value("reduced Planck constant times c in MeV fm") ** 2 / (2 * _NUCLEON)
_EVERY = 5  # of the basis's radii are enough for a nuclear surface


@dataclass(frozen=True)
class Well:
    depth: float
    radius: float  # r₀, of r₀ ∛A
    diffuseness: float
    spin_orbit: float  # in units of depth · r₀²


@dataclass(frozen=True)
class Channel:
    l: int
    j: float
    levels: Array
    functions: Array  # r R √dr, as [level, r]


def channels(well: Well, nucleons: int, highest_l: int) -> tuple[list[Channel], Array]:
    """All states of the box, and the slope dv/dr of the central potential."""
    r = RADII[_EVERY::_EVERY]
    shape = expit((well.radius * nucleons ** (1 / 3) - r) / well.diffuseness)
    slope = well.depth * shape * (1 - shape) / well.diffuseness
    found = []
    for l in range(highest_l + 1):
        wave_numbers, basis = bessel_basis(l)
        basis = basis[:, _EVERY::_EVERY] * r * np.sqrt(_EVERY * RADIAL_STEP)
        for j in (l - 0.5, l + 0.5)[l == 0 :]:
            l_dot_s = (j * (j + 1) - l * (l + 1) - 0.75) / 2
            potential = -well.depth * shape - well.spin_orbit * well.radius**2 * l_dot_s * slope / r
            levels, vectors = np.linalg.eigh(
                np.diag(_HBAR2_OVER_2M * wave_numbers**2) + basis * potential @ basis.T
            )
            found.append(Channel(l, j, levels, vectors.T @ basis))
    return found, slope


@dataclass(frozen=True)
class Filling:
    """It holds the occupations of every level of every channel, in one row."""

    occupations: Array  # v²
    energies: Array  # of the quasiparticles
    highest_level: float
    shell_gap: float  # the least at the magic numbers between which it pairs


def fill(levels: Array, degeneracies: Array, protons: int, gap: float) -> Filling:
    """Only the levels between the neighbouring magic numbers pair (Eq. 2.18-2.19)."""
    order = np.argsort(levels)
    after = np.empty(len(levels))
    after[order] = np.cumsum(degeneracies[order])
    before = after - degeneracies
    low, high = max(n for n in (0, *MAGIC) if n <= protons), min(n for n in MAGIC if n >= protons)
    paired, last = (after > low) & (before < high), float(levels[before < protons].max())
    occupations = (after <= low).astype(float)
    fermi = (last + levels[before >= protons].min()) / 2
    if paired.any():

        def occupy(level: float) -> Array:
            offsets = levels[paired] - level
            return (1 - offsets / np.hypot(offsets, gap)) / 2

        in_shell = protons - occupations @ degeneracies
        fermi = brentq(
            lambda level: occupy(level) @ degeneracies[paired] - in_shell, last - 1e4, last + 1e4
        )
        occupations[paired] = occupy(fermi)
    gaps = (levels[after > n].min() - levels[before < n].max() for n in {low, high} - {0})
    return Filling(occupations, np.hypot(levels - fermi, gap * paired), last, float(min(gaps)))
