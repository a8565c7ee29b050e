"""What the light does at each position and frequency, and the sizes that errors are measured by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..response.tolerance import error_scales

# The real parts of the first three are means over time.
MEANS = np.dtype([("force", complex, 3), ("torque", complex, 3), ("coupling", complex)])
# What the system adds to the force on a tip; its gradient along z, and that over a swing.
TIP = np.dtype([("force", complex, 3), ("gradient", complex), ("mean_gradient", complex)])
VALUES = np.dtype(
    [
        ("means", MEANS),
        ("incident_coupling", complex),  # to the light as it would be without the system
        ("dipole", complex, 3),  # the induced one's amplitude
        ("remainder", MEANS),  # the estimated error, from the potentials that were not solved for
        ("tip", TIP),
    ]
)
_WEAKEST_IMAGE = 0.1  # An image is held to its own size down to this share of the strongest.


def as_numbers(records: Array) -> Array:
    """View complex records as a plain array with one more axis, for arithmetic on all fields."""
    return records[..., None].view(complex)


def as_records(numbers: Array, kind: np.dtype = MEANS) -> Array:
    return np.ascontiguousarray(numbers, complex).view(kind)[..., 0]


def magnitudes(means: Array) -> Array:
    """Return [..., force, torque or coupling], each by its largest component."""
    vectors = (np.abs(means[name]).max(axis=-1) for name in ("force", "torque"))
    return np.stack([*vectors, np.abs(means["coupling"])], axis=-1)


def sizes(values: Array) -> Array:
    """Return [scene, frequency, force, torque or coupling] for the images of those values."""
    scales = error_scales(*(values["means"][name] for name in ("force", "torque", "coupling")))
    each = np.stack([scales.force, scales.torque, scales.coupling], -1)
    return np.maximum(each, _WEAKEST_IMAGE * each.max(axis=1, keepdims=True))


def amplifications(values: Array) -> Array:
    """Return [scene, frequency]: by how much the means amplify a relative error of the response.

    At resonance the response is nearly imaginary, and a mean takes its real part.
    """
    return (magnitudes(values["means"]).max(axis=0) / sizes(values)).max(axis=-1)


def remainder_errors(values: Array, factors: Array | float = 1.0) -> Array:
    """Return each point's relative error; `factors` correct the estimate of each quantity."""
    return (factors * magnitudes(values["remainder"]) / sizes(values)).max(axis=-1)


def trapping_potential(values: Array) -> Array:
    """Return the mean energy of the system in the light."""
    return values["incident_coupling"].real / 2


class MapValues(NamedTuple):
    """Both are [position, scene, frequency, ...]."""

    values: Array
    lights: Array  # [..., light, site], if asked for; once for all frequencies, if they are alike

    @property
    def potentials(self) -> Array:
        return self.lights[..., 0, :]

    @staticmethod
    def joined(parts: Sequence["MapValues"]) -> "MapValues":
        return MapValues(*map(np.concatenate, zip(*parts, strict=True)))
