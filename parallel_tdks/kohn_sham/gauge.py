"""Rotations among equally occupied orbitals, which keep each near its own ground orbital φ.

They change no observable. But light gives an orbital a phase, and mixes it with those of nearly the
same level, without a force that would turn it back. Rounding acts on that part of the change χ for
as long as it lasts, and so would make a false response at low frequencies.
"""

import numpy as np
from scipy.linalg import expm

from ..aliases import Array
from ..grid.orbitals import OrbitalSpace
from ..timing import stopwatch

_NEAR, _LEAST_INTERVAL = 0.03, 25  # in hartree, and in steps


class Gauge:
    """`duals` are the ground orbitals times the points' weights. The other arrays count the
    orbitals of all groups."""

    def __init__(
        self,
        space: OrbitalSpace,
        ground: Array,
        duals: Array,
        levels: Array,
        occupations: Array,
        parities: Array,
    ) -> None:
        self._space, self._ground, self._duals = space, ground, duals
        self.interval = max(_LEAST_INTERVAL, len(levels))  # Its cost grows as their square.
        self._may_mix = (np.abs(levels[:, None] - levels) < _NEAR) & (parities[:, None] == parities)
        self._may_mix &= np.abs(occupations[:, None] - occupations) < 1e-9

    def turn_back(self, real: Array, imaginary: Array) -> None:
        """χ becomes (φ + χ) U − φ, where U undoes the antihermitian part of ⟨φ|χ⟩."""
        space = self._space
        with stopwatch("gauge"):
            first, second = space.overlaps(self._duals, [real, imaginary], self._may_mix.shape)
            generator = self._may_mix * (first.T - first - 1j * (second + second.T)) / 2
            change, before = expm(generator) - np.eye(len(generator)), real + self._ground
            space.mix(imaginary, -change.imag, add_to=real)
            space.mix(imaginary, np.eye(len(change)) + change.real)
            space.mix(before, change.real, add_to=real)
            space.mix(before, change.imag, add_to=imaginary)
