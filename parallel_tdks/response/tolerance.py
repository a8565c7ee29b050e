"""What `spectrum.tolerance` means, in spectra and in images alike.

It is the largest error of a quantity over that quantity's largest value in the spectrum or image.
The floors below are part of that definition, and not estimates.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import Array

_LEAST_MEAN = 0.1  # of the amplitude: at resonance a mean is the small real part of a large one
_NO_FORCE = 1e-4  # of the coupling, per bohr; less is what the grid leaves of a symmetry
_NO_TORQUE = 0.03  # of the torques on the system's parts, likewise


class Scales(NamedTuple):
    """The sizes by which errors are measured."""

    force: Array
    torque: Array
    coupling: Array
    torque_on_parts: Array  # which cancel on a round system, and so make its torque sensitive


def error_scales(force: Array, torque: Array, coupling: Array) -> Scales:
    """The first axis runs along a spectrum or over an image; a vector's last is x, y and z."""
    largest_force, largest_torque = (
        np.maximum(np.abs(vector.real), _LEAST_MEAN * np.abs(vector)).max(axis=(0, -1))
        for vector in (force, torque)
    )
    energy = np.abs(coupling).max(axis=0) + 1e-200
    largest_force = np.maximum(largest_force, _NO_FORCE * energy)
    parts = np.maximum(3 * largest_force, 0.3 * energy)  # with levers of about a bond
    vanishes = np.all(largest_torque < _NO_TORQUE * parts)
    least = parts if vanishes else _NO_TORQUE * parts
    return Scales(largest_force, np.maximum(largest_torque, least), energy, parts)


def unresolved_torque(force: Array, torque: Array, coupling: Array) -> float:
    """Return the torque over its scale if that is small, though it seems to be more than noise."""
    scales = error_scales(force, torque, coupling)
    share = float((np.abs(torque.real).max(axis=(0, -1)) / scales.torque).max())
    return share * (_NO_TORQUE / 5 < share < _NO_TORQUE)
