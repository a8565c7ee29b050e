"""A norm-conserving pseudopotential in separable form, whatever its origin."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..aliases import Array

RADIAL_STEP = 0.01
RADII = RADIAL_STEP * np.arange(2001)  # every pseudopotential is tabulated on these
MAX_ANGULAR_MOMENTUM = 3


@dataclass(frozen=True, eq=False)
class Projector:
    """The term strength · Σ_m |β Y_lm⟩⟨β Y_lm|, with ∫ (r β)² dr = 1."""

    l: int
    strength: float
    r_beta: Array


@dataclass(frozen=True, eq=False)
class Pseudopotential:
    symbol: str
    valence: float
    functional: str  # "pz", "pw", or the file's name for any other
    local: Array
    projectors: tuple[Projector, ...]
    core_density: Array | None = None
    relativistic: bool = False  # recorded in files; it changes nothing on the grid

    def digest(self) -> str:
        """Identifies the numbers, and ignores differences in rounding between machines."""
        core = 0 * RADII if self.core_density is None else self.core_density
        sizes = [
            self.valence,
            *self.local[:300:50],
            core[50],
            *(p.strength for p in self.projectors),
        ]
        text = " ".join(f"{size:.4f}" for size in sizes)
        return hashlib.sha256(text.encode()).hexdigest()[:12]


def resample(r: Array, values: Array) -> Array:
    """Values on RADII, zero beyond the table's end."""
    return np.where(r[-1] >= RADII, CubicSpline(r, values)(np.minimum(RADII, r[-1])), 0.0)


def resample_local(r: Array, values: Array, valence: float) -> Array:
    """Far out a table holds only its generator's noise on top of −Z/r."""
    far = min(r[-1], 10.0) < RADII
    local = resample(r, values)
    local[far] = -valence / RADII[far]
    return local


def diagonal_projectors(
    angular_momenta: Sequence[int], r_betas: Sequence[Array], coupling: Array
) -> tuple[Projector, ...]:
    """Σ_ij |β_i⟩ coupling_ij ⟨β_j| as a sum over orthonormal projectors."""
    projectors = []
    for l in sorted(set(angular_momenta)):
        members = np.flatnonzero(np.array(angular_momenta) == l)
        basis, triangle = np.linalg.qr(np.array(r_betas)[members].T)
        block = triangle @ coupling[np.ix_(members, members)] @ triangle.T * RADIAL_STEP
        strengths, vectors = np.linalg.eigh(block)
        projectors += [
            Projector(l, float(strength), basis @ vector / np.sqrt(RADIAL_STEP))
            for strength, vector in zip(strengths, vectors.T, strict=True)
            if abs(strength) > 1e-10
        ]
    return tuple(projectors)
