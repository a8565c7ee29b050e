"""A norm-conserving pseudopotential in separable form, whatever its origin."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..aliases import Array
from .elements import atomic_number, by_momentum, valence_configuration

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
    functional: str  # as in the input, or else the file's name for it
    local: Array
    projectors: tuple[Projector, ...]
    core_density: Array | None = None
    relativistic: bool = False  # recorded in files; it changes nothing on the grid

    stated: tuple[float, ...] = ()  # the electrons with each l, if the file says
    screening: Array | None = None  # of its atom, as its generator had it; a start for solving that

    def electrons(self) -> tuple[float, ...]:
        """Return the electrons with each l in the neutral atom.

        A file made for an ion is filled up.
        """
        usual = valence_configuration(atomic_number(self.symbol), self.valence)
        counts = list(self.stated) if 0 < sum(self.stated) < self.valence + 1e-3 else [0.0] * 4
        totals = by_momentum((l, count) for (_, l), count in usual.items())
        for l in range(4):
            counts[l] += max(0.0, min(totals[l] - counts[l], self.valence - sum(counts)))
        return tuple(round(count, 6) for count in counts)

    @property
    def core_radius(self) -> float:
        """The projectors are negligible beyond it."""
        outside = sum((np.cumsum(p.r_beta[::-1] ** 2)[::-1] for p in self.projectors), 0 * RADII)
        return float(RADII[np.argmax(outside < 1e-6)])

    def digest(self) -> str:
        """Identifies the numbers, and ignores differences in rounding between machines."""
        core = 0 * RADII if self.core_density is None else self.core_density
        few = [self.valence, *self.local[:300:50], core[50], *(p.strength for p in self.projectors)]
        # Every point enters these sums. Products are blind to how the projectors are combined.
        probes = np.sin(np.outer([1.3, 3.1, 7.9, 19.7], RADII) + 1) * RADIAL_STEP
        sums = [*self.electrons(), *probes @ self.local, *probes @ core]
        for l in range(MAX_ANGULAR_MOMENTUM + 1):
            terms = [p.strength * (probes @ p.r_beta) ** 2 for p in self.projectors if p.l == l]
            sums += [*sum(terms, np.zeros(len(probes)))]
        texts = " ".join(f"{x:.4f}" for x in few), " ".join(f"{round(x, 7) + 0:.7f}" for x in sums)
        return "-".join(hashlib.sha256(text.encode()).hexdigest()[:12] for text in texts)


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
