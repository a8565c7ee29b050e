"""Sources without metal, whose field is the same at all frequencies."""

import numpy as np

from ..aliases import Array
from ..kohn_sham.observables import COUPLING
from ..light.profiles import carrier_phases, profile_at
from .scene import Scene
from .susceptibility import ReducedSusceptibility
from .values import BARE_COUPLING, DOUBTS, magnitudes

_AT_ONCE = 16  # positions


class FreeSpace:
    def __init__(self, reduced: ReducedSusceptibility, frequencies: Array) -> None:
        self._reduced, self._points = reduced, np.ascontiguousarray(reduced.points.T)
        self._middles = [reduced.middle(frequency) for frequency in frequencies]
        charges, self._amounts = reduced.condensed(frequencies)
        self._charges = np.vstack([reduced.duals, charges]).astype(np.float32)

    def _observed(self, scene: Scene, position: Array, phases: list[float]) -> Array:
        """[profile, force, torque or coupling, node]: what multiplies the density in each."""
        sources, (x, y, z) = scene.placed(position), self._points
        arms, rows = (
            self._points - scene.centre[:, None],
            np.empty((len(phases), 7, len(x)), np.float32),
        )
        for own, phase in zip(rows, phases, strict=True):
            light = profile_at(sources, (x, y, z), scene.centre, 0, phase)
            own[:3], own[COUPLING] = -light[1:], light[0]
            for axis in range(3):
                a, b = (axis + 1) % 3, (axis + 2) % 3
                own[3 + axis] = arms[a] * own[b] - arms[b] * own[a]
        return rows

    def evaluate(self, scene: Scene, positions: Array, values: Array, potentials: Array) -> None:
        """Fill those of this scene."""
        phases, count = carrier_phases(scene.placed(positions[0])), len(self._reduced.duals)
        turns = np.exp(-1j * np.array(phases))
        for first in range(0, len(positions), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            rows = np.array([self._observed(scene, at, phases) for at in positions[some]])
            flat = rows.reshape(-1, rows.shape[-1]) @ self._charges.T
            felt = np.einsum("b,nbqj->nqj", turns.conj(), flat.reshape(*rows.shape[:3], -1))
            parts, drive = felt[..., :count], felt[:, COUPLING].conj()
            stiff = np.array([(self._reduced.metric @ own.T).T for own in rows[:, :, COUPLING]])
            products = rows @ stiff.astype(np.float32).mT[:, None]
            rest = np.einsum("a,naqb,b->nq", turns.conj(), products, turns)
            rest = (rest - np.einsum("nqk,nk->nq", parts, drive[:, :count])) / 2
            for n, (middle, amounts) in enumerate(zip(self._middles, self._amounts, strict=True)):
                induced = drive[:, :count] @ amounts
                mixed = drive[:, count:] @ amounts.T - drive[:, :count] @ middle.within
                means = np.einsum("nqj,nj->nq", felt, np.hstack([mixed, induced])) / 2
                means += middle.rest * rest
                values[some, n, :BARE_COUPLING], values[some, n, BARE_COUPLING] = (
                    means,
                    means[:, COUPLING],
                )
                values[some, n, DOUBTS] = middle.doubt * magnitudes(rest)
            if potentials.size:
                potentials[some, 0] = np.einsum("b,nbp->np", turns, rows[:, :, COUPLING])
