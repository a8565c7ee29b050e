"""The potentials (a/r)^(l+1) P_lm(cos θ) {cos, sin}(mφ) outside a sphere of radius a = 1.

P_lm carries √((l − m)! / (l + m)!) and no sign. Amplitudes are arrays [cosine or sine, m, l].
"""

import numpy as np
from scipy.special import gammaln

from ..aliases import Array


def outer_harmonics(offsets: Array, orders: int, degrees: int) -> Array:
    """Return [cosine or sine, m, l, point] for m < orders and l < degrees, at offsets [point,
    axis]."""
    inverse = 1 / np.square(offsets).sum(axis=1)
    x, y, z = offsets.T * inverse
    table, diagonal = np.zeros((degrees + 1, 2, orders, len(x))), np.sqrt(inverse) + 0j
    for l in range(degrees):
        m = np.arange(below := min(l, orders))[:, None]
        size, row = np.sqrt(l**2 - m**2), table[l, :, :below]
        np.multiply(table[l - 1, :, :below], (2 * l - 1) / size * z, out=row)
        row -= table[l - 2, :, :below] * (np.sqrt((l - 1) ** 2 - m**2) / size * inverse)
        if l < orders:
            table[l, :, l] = diagonal.real, diagonal.imag
            diagonal = diagonal * (x + 1j * y) * np.sqrt((2 * l + 1) / (2 * l + 2))
    return table[:-1].transpose(1, 2, 0, 3)


def _ladder(orders: int, degrees: int) -> tuple[Array, Array, Array]:
    """Return the coefficients that lead from (m, l) to l + 1, and m − 1, m or m + 1."""
    m, l = np.ogrid[:orders, :degrees]
    lower = np.sqrt((l - m + 1) * (l - m + 2)) / 2
    level = -np.sqrt(((l + 1) ** 2 - m**2).clip(0))
    return lower, level, -np.sqrt((l + m + 1) * (l + m + 2)) / (1 + (m > 0))


def with_gradient(amplitudes: Array) -> Array:
    """Return the amplitudes of the potential and of its derivatives along x, y and z, with one
    more m and l."""
    _, orders, degrees = amplitudes.shape
    (lower, level, upper), turned = _ladder(orders, degrees), amplitudes[::-1] * [[[1]], [[-1]]]
    result = np.zeros((4, 2, orders + 1, degrees + 1), amplitudes.dtype)
    result[0, :, :-1, :-1], result[3, :, :-1, 1:] = amplitudes, level * amplitudes
    result[1:3, :, 1:, 1:] = upper * [amplitudes, -turned]
    result[1:3, :, :-2, 1:] += (lower * [amplitudes, turned])[:, :, 1:]
    return result


def gradients_at(harmonics: Array) -> Array:
    """Return [axis, cosine or sine, m, l] from the harmonics at one point, with one m and l
    fewer."""
    _, orders, degrees = harmonics[:, 1:, 1:].shape
    (lower, level, upper), after = _ladder(orders, degrees), harmonics[:, :, 1:]
    turned = after[::-1] * [[[1]], [[-1]]]
    sideways = upper * np.array([after, turned])[:, :, 1:]
    sideways[:, :, 1:] += lower[1:] * np.array([after, -turned])[:, :, :-2]
    sideways[:, 1, 0] = 0
    return np.array([*sideways, level * after[:, :-1]])


def mirror_coupling(height: float, orders: int, degrees: int) -> Array:
    """Return [m, l, l']: the amplitude of r^l inside the sphere that the mirror image of l' has,
    in a plane `height` below the centre."""
    m, l, k = np.ogrid[:orders, :degrees, :degrees]
    norms = sum(gammaln(np.abs(n + sign * m) + 1) for n in (l, k) for sign in (1, -1)) / 2
    sizes = np.exp(gammaln(l + k + 1) - norms - (l + k + 1) * np.log(2 * height))
    return (-1.0) ** (l + k) * sizes * (np.minimum(l, k) >= m)
