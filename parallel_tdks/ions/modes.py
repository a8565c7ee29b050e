"""Normal modes and their intensities. Masses are in u, and all else in atomic units."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..aliases import Array
from ..units import AMU

_STRAIGHT = 0.02  # an rms distance from an axis, below which atoms lie on it


@dataclass(frozen=True)
class Modes:
    frequencies: Array  # ascending; an imaginary one is negative
    shapes: Array  # [mode, atom, axis], with Σ mass · shape² = 1

    def along(self, slopes: Array) -> Array:
        """From derivatives [atom, axis, ...] to those by each normal coordinate."""
        return np.tensordot(self.shapes, slopes, 2)


def internal_motions(positions: Array, masses: Array) -> Array:
    """Orthonormal columns, weighted by √mass, that neither shift nor turn the structure."""
    offsets, roots = positions - np.average(positions, 0, masses), np.sqrt(masses)[:, None]
    axes = np.linalg.eigh((masses * offsets.T) @ offsets)[1].T
    rigid = [(roots * own).ravel() for axis in axes for own in (axis, np.cross(axis, offsets))]
    return null_space([own for own in rigid if own @ own > _STRAIGHT**2 * masses.min()])


def normal_modes(force_slopes: Array, positions: Array, masses: Array) -> Modes:
    """`force_slopes` is [moved atom, axis, atom, axis]."""
    count = len(masses)
    hessian = -(force_slopes + force_slopes.transpose(2, 3, 0, 1)) / 2
    # Shifting all atoms costs nothing. What the grid makes of that falls on the diagonal blocks.
    rest = hessian.sum(axis=2)
    hessian[range(count), :, range(count)] -= (rest + rest.mT) / 2
    scale, basis = np.repeat(masses**-0.5, 3), internal_motions(positions, masses)
    matrix = hessian.reshape(3 * count, -1) * np.outer(scale, scale)
    matrix += np.diag(np.tile([-1e-9, 0, 1e-9], count))  # gives degenerate modes the axes' parities
    squares, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
    shapes = (basis @ vectors).T * scale
    shapes *= np.sign(shapes @ np.cos(np.arange(3 * count)))[:, None]
    return Modes(np.sign(squares) * np.sqrt(np.abs(squares) / AMU), shapes.reshape(-1, count, 3))


def raman_invariants(tensors: Array) -> tuple[Array, Array]:
    """The activity 45 a² + 7 γ² and the depolarisation ratio, for slopes [mode, axis, axis]."""
    mean = np.abs(np.einsum("maa->m", tensors) / 3) ** 2
    anisotropy = 1.5 * (np.square(np.abs(tensors + tensors.mT) / 2).sum(axis=(1, 2)) - 3 * mean)
    ratio = 3 * anisotropy / (45 * mean + 4 * anisotropy + 1e-300)
    return 45 * mean + 7 * anisotropy, ratio
