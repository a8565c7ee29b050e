"""The potential with which a tip and a substrate answer the light and the electrons, step by step.

Their poles are stepped by the trapezoid rule, which keeps a passive system passive.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from ..aliases import Array
from ..grid.grid import Grid
from ..kohn_sham.observables import COUPLING, FORCE, PER_PROFILE, TORQUE
from ..kohn_sham.systems import JelliumSphere, Molecule
from .reduced_metal import ReducedMetal

SCATTERED, REACTION = -2, -1  # their places among the profiles of a row
_VALUE, _SLOPE, _ARM = range(3)
# Along x, y and z, for the gradient, and for the two terms of r × gradient.
_GRADIENT = np.eye(3, dtype=int) * _SLOPE
_TURNING = [
    np.roll(_GRADIENT, shift, 1) + _ARM * np.roll(_GRADIENT, -shift, 1) for shift in (-1, 1)
]
_KINDS = np.vstack([[_VALUE] * 3, _GRADIENT, *_TURNING])


class MetalInTime:
    """It measures like two more profiles, whose signals are one: the light that it scatters, and
    its reaction. Their couplings are ∫ V dρ so far, which is minus their work. All ranks use it
    together."""

    def __init__(
        self, reduced: ReducedMetal, grid: Grid, system: JelliumSphere | Molecule, time_step: float
    ) -> None:
        self.reduced, self._grid, self._system = reduced, grid, system
        axes = [grid.box.axis(a) - system.centre[a] for a in range(3)]
        self._splines = [
            make_interp_spline(*pair, 5) for pair in zip(axes, reduced.factors, strict=True)
        ]
        self._tables = self._sampled([axes[0][grid.planes], *axes[1:]])
        self._narrow = [
            table.reshape(len(table), 3 * table.shape[2]).astype(np.float32)
            for table in self._tables[1:]
        ]
        self._along_x = self._tables[0][:, _KINDS[:, 0]].transpose(1, 2, 0).astype(np.float32, "C")
        self._core, poles = (
            reduced.core.reshape(len(reduced.core), -1).astype(np.float32),
            reduced.poles,
        )
        half = poles.rates[:, None] * time_step / 2
        self._decay, self._gain = (1 + half) / (1 - half), time_step / 2 / (1 - half)
        count = len(self._core)
        self._inputs = slice(count + 1, None), slice(count + 1)  # the light, and the charges
        by_input = poles.matrices.transpose(1, 2, 0)
        self._matrices = [by_input[:, some].reshape(count, -1).copy() for some in self._inputs]
        inputs = poles.matrices.shape[2]
        self.state = {  # of the step before
            "oscillators": np.zeros((len(half), inputs), complex),
            "inputs": np.zeros(inputs),
            "amounts": np.zeros((2, len(self._core))),
            "couplings": np.zeros(2),
        }
        self._present, self.row = self.state, np.zeros(2 * PER_PROFILE)

    def _sampled(self, offsets: list[Array]) -> list[Array]:
        """Return [point, value or slope or arm, function] along each axis."""
        return [
            np.stack([spline(x), spline(x, 1), x[:, None] * spline(x)], axis=1)
            for spline, x in zip(self._splines, offsets, strict=True)
        ]

    def _sums(self, induced: Array) -> Array:
        """Return [kind, function]: this rank's sums of the density times each kind of product."""
        (y, z), (_, _, across, along) = self._narrow, self.reduced.core.shape
        along_z = induced.astype(np.float32).reshape(-1, len(z)) @ z
        flat = y.T @ along_z.reshape(len(induced), len(y), 3 * along)
        planes = flat.reshape(len(induced), 3, across, 3, along)[:, _KINDS[:, 1], :, _KINDS[:, 2]]
        return (self._along_x @ planes.reshape(len(_KINDS), len(induced), across * along)).reshape(
            len(_KINDS), -1
        )

    def _at_ions(self, positions: Array) -> Array:
        """Return [kind, atom, function]."""
        x, y, z = (
            table[:, kinds]
            for table, kinds in zip(
                self._sampled([*(positions - self._system.centre).T]), _KINDS.T, strict=True
            )
        )
        return np.einsum("nka,nkb,nkc->knabc", x, y, z).reshape(len(_KINDS), len(positions), -1)

    def answer(self, induced: Array, signals: Array, positions: Array | None) -> Array:
        """Return an electron's energy, and leave the measurements in `row`. `positions` are those
        of ions that move."""
        grid, before, poles, count = self._grid, self.state, self.reduced.poles, len(self._core)
        sums = self._sums(induced)
        if positions is not None and isinstance(self._system, Molecule) and grid.ranks.is_root:
            moved = self._at_ions(positions) - self._at_ions(self._system.positions)
            sums -= self._system.charges @ moved / grid.cell_volume
        overlaps = (sums @ self._core.T).astype(float)
        totals = grid.integrate_sums(np.append(overlaps, induced.sum()), "metal")
        overlaps = totals[:-1].reshape(overlaps.shape)
        inputs = np.concatenate([overlaps[0], totals[-1:], signals])
        oscillators = self._decay * before["oscillators"] + self._gain * (before["inputs"] + inputs)
        filtered = np.outer(inputs, poles.constants) + (oscillators.T @ poles.residues.T).real
        pairs = zip(self._matrices, self._inputs, strict=True)
        amounts = np.array([matrix @ filtered[some].ravel() for matrix, some in pairs])
        couplings = (
            before["couplings"]
            + (before["amounts"] + amounts) / 2 @ (inputs - before["inputs"])[:count]
        )
        self._present = {
            "oscillators": oscillators,
            "inputs": inputs,
            "amounts": amounts,
            "couplings": couplings,
        }
        felt, row = -amounts @ overlaps[1:].T, self.row.reshape(2, PER_PROFILE)
        row[:, FORCE], row[:, TORQUE], row[:, COUPLING] = (
            felt[:, :3],
            felt[:, 3:6] - felt[:, 6:],
            couplings,
        )
        return self._on_the_grid(_KINDS[0])

    def _on_the_grid(self, kinds: Array) -> Array:
        core = self._present["amounts"].sum(axis=0).astype(np.float32) @ self._core
        x, y, z = (table[:, kind].copy() for table, kind in zip(self._tables, kinds, strict=True))
        planes = (x @ core.reshape(x.shape[1], -1)).reshape(len(x), y.shape[1], z.shape[1])
        return ((y @ planes).reshape(-1, z.shape[1]) @ z.T).reshape(self._grid.shape)

    def field(self) -> Array:
        return np.array([*map(self._on_the_grid, _GRADIENT)])

    def forces(self, positions: Array) -> Array:
        """Return those on the ions."""
        assert isinstance(self._system, Molecule)
        core = self._present["amounts"].sum(axis=0) @ self._core
        return (self._system.charges * (self._at_ions(positions)[1:4] @ core)).T

    def force_on(self, density: Array) -> Array:
        """Return that on these electrons."""
        overlaps = self._grid.integrate_sums(
            (self._sums(density)[1:4] @ self._core.T).astype(float)
        )
        return np.asarray(-overlaps @ self._present["amounts"].sum(axis=0))

    def advance(self) -> None:
        self.state = self._present
