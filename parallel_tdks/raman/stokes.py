"""Stokes intensities at a temperature, and how far each mode leaves the structure's plane."""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..ions.modes import Modes
from ..units import AMU, ANGSTROM, PER_CM

_SOFTEST = 10 * PER_CM
_FLAT = 0.5 * ANGSTROM


def zero_point_amplitudes(frequencies: Array) -> Array:
    """They are those of the normal coordinates, in bohr √u."""
    return (2 * AMU * np.abs(frequencies).clip(_SOFTEST)) ** -0.5


@dataclass(frozen=True)
class Stokes:
    photon: float
    temperature: float

    def factors(self, frequencies: Array) -> Array:
        """Return (n + 1) (1 − ω/ω_L)⁴, with Bose's n. Static light has no second factor."""
        w = np.abs(frequencies).clip(_SOFTEST)
        quanta = -1 / np.expm1(-w / self.temperature) if self.temperature else np.ones(len(w))
        return quanta * (1 - w / self.photon).clip(0) ** 4 if self.photon else quanta


def out_of_plane(modes: Modes, positions: Array, masses: Array) -> Array:
    """Return each mode's share of kinetic energy across the plane of a flat structure, or else
    along z, which is a substrate's normal."""
    offsets = positions - positions.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T
    thickness, width, _ = np.ptp(offsets @ axes.T, axis=0)
    return (modes.shapes @ (axes[0] if thickness < _FLAT < width else np.eye(3)[2])) ** 2 @ masses
