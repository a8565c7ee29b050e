"""The ten densities Φ(r) Y_lm that products of an atom's s and p orbitals make (Eq. 3.4, B.1),
with their Coulomb interaction and their overlaps with external fields.

A vector over them is [atom, density], or that flattened.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from ...aliases import Array
from ...atoms.all_electron import solve_atom
from ...atoms.sampling import real_harmonics

# Each density's radial function, among ss, pp, sp and pp again, and its l.
_RADIAL = np.array([0, 1, 2, 2, 2, 3, 3, 3, 3, 3])
_RADIAL_L = np.array([0, 0, 1, 2])
_L = _RADIAL_L[_RADIAL]
_K_MAX = 25.0
_DIRECTIONS, _SOLID_ANGLES = lebedev_rule(23)  # exact for every product of harmonics here
_ANGULAR = np.vstack([real_harmonics(l, _DIRECTIONS.T) for l in _RADIAL_L])


def _product_weights() -> Array:
    """Return [α, β, density]: orbital α times orbital β as a sum of densities."""
    orbitals = np.vstack([np.ones(len(_SOLID_ANGLES)), np.sqrt(3) * _DIRECTIONS]) / np.sqrt(
        4 * np.pi
    )
    weights = np.einsum("an,bn,cn->abc", orbitals, orbitals, _ANGULAR * _SOLID_ANGLES)
    weights[1:, 1:, 0] = weights[0, 0, 1] = 0
    return weights


PRODUCTS = _product_weights()


@cache
def _shells(number: int) -> tuple[Array, Array]:
    """Radii, and r² Φ dr for the four radial functions of the LDA atom."""
    atom, every = solve_atom(number), 3
    used = slice(np.searchsorted(atom.mesh.r, 1e-3), np.searchsorted(atom.mesh.r, 20), every)
    r, s, p = atom.mesh.r[used], atom.orbitals[2, 0][used], atom.orbitals[2, 1][used]
    return r, np.array([s * s, p * p, s * p, p * p]) * r * every * atom.mesh.step


def _form_factors(number: int, k: Array) -> Array:
    """∫ Φ j_l(kr) r² dr as [radial function, k]."""
    r, shells = _shells(number)
    return np.array(
        [
            spherical_jn(l, np.outer(k, r)) @ shell
            for l, shell in zip(_RADIAL_L, shells, strict=True)
        ]
    )


def _gaunt(first: int, second: int) -> Array:
    """Return [density, m, m']: ∫ Y_density Y_first,m Y_second,m'."""
    harmonics = (real_harmonics(l, _DIRECTIONS.T) for l in (first, second))
    return np.einsum("cn,mn,kn->cmk", _ANGULAR * _SOLID_ANGLES, *harmonics)


class SiteDensities:
    def __init__(self, numbers: Array, positions: Array) -> None:
        """`positions` are measured from the centre of the multipoles."""
        self.numbers, self.positions, self.size = numbers, positions, 10 * len(numbers)
        self._apart = positions[:, None] - positions
        self._distances = np.linalg.norm(self._apart, axis=2)
        # The trapezoid rule in k is exact while 2π/dk exceeds the distance between two tails.
        self._dk = 2 * np.pi / (self._distances.max() + 40)
        self._k = np.arange(0.5, _K_MAX / self._dk) * self._dk

    def _two_site_matrix(self, radial: Callable[[int, int, int, Array], Array]) -> Array:
        """16π² Σ_L i^(l − l' + L) Gaunt · Y_L(R) · radial(Z, Z', L, R)[4, 4, pair] (Eq. B.4)."""
        count = len(self.numbers)
        matrix = np.zeros((count, count, 10, 10))
        for first in set(self.numbers):
            for second in set(self.numbers):
                pairs = np.outer(self.numbers == first, self.numbers == second)
                for order in range(5):
                    gaunt = np.einsum(
                        "an,bn,mn->mab",
                        _ANGULAR,
                        _ANGULAR * _SOLID_ANGLES,
                        real_harmonics(order, _DIRECTIONS.T),
                    )
                    gaunt *= (1j ** (_L[:, None] - _L + order)).real
                    angular = np.tensordot(real_harmonics(order, self._apart[pairs]).T, gaunt, 1)
                    sizes = radial(first, second, order, self._distances[pairs])
                    matrix[pairs] += (
                        angular * np.moveaxis(sizes, 2, 0)[:, _RADIAL[:, None], _RADIAL]
                    )
        return 16 * np.pi**2 * matrix.transpose(0, 2, 1, 3).reshape(self.size, self.size)

    def plane_wave_products(self, q: float) -> Array:
        """Return the mean over directions of ρ_a(q)* ρ_b(q)."""

        def radial(first: int, second: int, order: int, distances: Array) -> Array:
            left, right = (_form_factors(number, np.array([q])) for number in (first, second))
            return (left * right.T)[..., None] * spherical_jn(order, q * distances)

        return self._two_site_matrix(radial)

    def coulomb(self) -> Array:
        """(2/π) ∫ dq of the plane-wave products."""
        table = np.arange(0, self._distances.max() + 0.2, 0.04)
        factors = {number: _form_factors(number, self._k) for number in set(self.numbers)}

        def radial(first: int, second: int, order: int, distances: Array) -> Array:
            integrals = (
                factors[first][:, None]
                * factors[second]
                @ spherical_jn(order, np.outer(self._k, table))
            )
            return CubicSpline(table, 2 / np.pi * self._dk * integrals, axis=2)(distances)

        return self._two_site_matrix(radial)

    def spherical_coulomb(self, order: int) -> Array:
        """Return the part 8 ∫dk Σ_M j_J(kr) Y_JM j_J(kr') Y_JM of 1/|r − r'|, which is all that
        acts on the multipole J of a sphere (appendix A)."""
        radii = np.linalg.norm(self.positions, axis=1)
        factors = {number: _form_factors(number, self._k)[_RADIAL] for number in set(self.numbers)}
        overlaps = np.zeros((len(radii), 10, 2 * order + 1, len(self._k)))
        for site in range(max(order - 2, 0), order + 3):
            gaunt = _gaunt(site, order) * (1j ** (_L + site - order)).real[:, None, None]
            angular = np.einsum("cmk,mi->ick", gaunt, real_harmonics(site, self.positions))
            overlaps += (
                angular[..., None] * spherical_jn(site, np.outer(radii, self._k))[:, None, None]
            )
        overlaps *= 4 * np.pi * np.array([factors[number] for number in self.numbers])[:, :, None]
        flat = overlaps.reshape(self.size, -1)
        return 8 * self._dk * flat @ flat.T

    def overlaps(self, function: Callable[[Array], Array]) -> Array:
        """∫ density · function, as [..., atom, density], for a function of points [3, ...]."""
        rows = []
        for number, position in zip(self.numbers, self.positions, strict=True):
            r, shells = (values[..., ::6] for values in _shells(number))
            values = function(position[:, None, None] + _DIRECTIONS[:, None] * r[:, None])
            rows.append(
                6
                * np.einsum(
                    "...rc,cr->...c", values @ (_ANGULAR * _SOLID_ANGLES).T, shells[_RADIAL]
                )
            )
        return np.stack(rows, axis=-2)

    def multipole_fields(self, order: int) -> Array:
        """r^L Y_LM, or r² for L = 0, as [M, atom, density]. M = 0 comes first."""
        if order == 0:
            return self.overlaps(lambda points: np.square(points).sum(axis=0))[None]
        # About an atom, the part l of a harmonic polynomial grows as r^l, so one sphere tells all.
        points = (self.positions[:, None] + _DIRECTIONS.T).reshape(-1, 3)
        values = real_harmonics(order, points) * np.linalg.norm(points, axis=1) ** order
        parts = values.reshape(2 * order + 1, len(self.numbers), -1) @ (_ANGULAR * _SOLID_ANGLES).T
        moments = [
            (shells * r ** _RADIAL_L[:, None]).sum(axis=1)
            for r, shells in map(_shells, self.numbers)
        ]
        return parts * np.array(moments)[:, _RADIAL]
