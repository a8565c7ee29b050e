"""What the light does at each position and frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..kohn_sham.observables import COUPLING, FORCE, TORQUE

# After force, torque and coupling, whose real parts are means: the coupling to the light that the
# system has not changed; the dipole's amplitude; and the magnitudes that the solves leave out.
BARE_COUPLING, INDUCED_DIPOLE, DOUBTS = 7, slice(8, 11), slice(11, 14)
_WEAKEST_IMAGE = 0.1  # that is held to its own size, as a share of the strongest
_NO_TORQUE = 0.003  # of the torques on its parts; less is what the grid leaves of a symmetry


def magnitudes(values: Array) -> Array:
    """[..., force, torque or coupling]"""
    parts = FORCE, TORQUE, slice(COUPLING, COUPLING + 1)
    return np.stack([np.abs(values[..., part]).max(axis=-1) for part in parts], axis=-1)


def _forces_and_torques(values: Array) -> tuple[Array, Array, Array]:
    """The largest force and torque, and the torques on parts of the system, which may cancel."""
    largest = np.maximum(magnitudes(values.real), 0.1 * magnitudes(values)).max(axis=0)
    energy = np.abs(values[..., COUPLING]).max(axis=0)
    force = np.maximum(largest[..., 0], 1e-4 * energy)
    return force, largest[..., 1], np.maximum(3 * force, 0.3 * energy)


def sizes(values: Array) -> Array:
    """What errors are measured by. What vanishes by symmetry takes the size of the rest."""
    force, torque, parts = _forces_and_torques(values)
    vanishes = (torque < _NO_TORQUE * parts).all(axis=1, keepdims=True)
    energy = np.abs(values[..., COUPLING]).max(axis=0)
    own = np.stack([force, np.where(vanishes, parts, torque), energy], -1)
    return np.maximum(own, _WEAKEST_IMAGE * own.max(axis=1, keepdims=True)) + 1e-300


def gains(values: Array) -> Array:
    """[scene, frequency]: how much a relative error of the response grows in the means.

    At resonance the response is nearly imaginary, and a mean takes its real part. On a round system
    the torque is a small difference of large ones.
    """
    own = magnitudes(values).max(axis=0)
    own[..., 1] = np.maximum(own[..., 1], _forces_and_torques(values)[2])
    return (own / sizes(values)).max(axis=-1)


def errors(values: Array, factors: Array | float = 1.0) -> Array:
    """Of what the solves leave out; `factors` correct the estimate of each quantity."""
    return (factors * np.abs(values[..., DOUBTS]) / sizes(values)).max(axis=-1)


def trapping_potential(values: Array) -> Array:
    """The mean energy of the system in the light."""
    return values[..., BARE_COUPLING].real / 2


@dataclass
class MapValues:
    """Each is [position, scene, frequency, ...]."""

    values: Array
    potentials: Array  # at the sites, if asked for; once for all frequencies, if they are alike

    @staticmethod
    def joined(parts: Sequence["MapValues"]) -> "MapValues":
        values, potentials = zip(*((part.values, part.potentials) for part in parts), strict=True)
        return MapValues(np.concatenate(values), np.concatenate(potentials))
