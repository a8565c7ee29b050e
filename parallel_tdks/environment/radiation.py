"""The light that a small dipole sends far away, from above a substrate.

By reciprocity it is the mean intensity at the dipole of plane waves that come from all sides.
"""

import numpy as np

from ..aliases import Array
from ..units import LIGHT_SPEED

_ANGLES = 200
_TRANSPARENT = 0.01  # the most Im ε / Re ε of a substrate that light leaves through


def _fresnel(media: list[complex], thickness: float, along: Array) -> tuple[Array, Array]:
    """Return [s or p, wave]: the reflection and the transmission of E for s, and of H for p.

    The wave goes from the first medium through the second to the third. `along` is its wave number
    in their plane, and that and the thickness are in units of the vacuum's wave.
    """
    across = np.sqrt(np.array(media, complex)[:, None] - along**2)
    admittances = np.array([across, across / np.array(media)[:, None]])
    near, far = (
        (admittances[:, n] - admittances[:, n + 1]) / (admittances[:, n] + admittances[:, n + 1])
        for n in (0, 1)
    )
    phase = np.exp(1j * across[1] * thickness)
    echoes = 1 + near * far * phase**2
    return (near + far * phase**2) / echoes, (1 + near) * (1 + far) * phase / echoes


def rate_in_vacuum(frequency: float) -> float:
    """Return that of a unit transition dipole."""
    return 4 * frequency**3 / (3 * LIGHT_SPEED**3)


def rates_above(
    below: complex, layer: complex, thickness: float, height: float, frequency: float
) -> Array:
    """Return the rates of a unit transition dipole along x, y and z, at a height above a film.

    `below` and `layer` are the permittivities of the substrate and of the film.
    """
    cosines, weights = np.polynomial.legendre.leggauss(_ANGLES)
    cosines, weights, k = (cosines + 1) / 2, weights / 2, frequency / LIGHT_SPEED
    sines, lift, thickness = np.sqrt(1 - cosines**2), k * height, k * thickness
    s, p = _fresnel([1, layer, below], thickness, sines)[0] * np.exp(2j * lift * cosines)
    squares = np.abs([1 + s, cosines * (1 - p), sines * (1 + p)]) ** 2 @ weights
    if below.real > 0 and below.imag < _TRANSPARENT * below.real:
        along = (index := np.sqrt(below.real)) * sines
        across = np.sqrt(1 - along**2 + 0j)
        s, p = _fresnel([below.real, layer, 1], thickness, along)[1] * np.exp(1j * lift * across)
        squares += index * np.abs([s, index * across * p, index * along * p]) ** 2 @ weights
    parallel = 3 / 8 * (squares[0] + squares[1])
    return rate_in_vacuum(frequency) * np.array([parallel, parallel, 3 / 4 * squares[2]])
