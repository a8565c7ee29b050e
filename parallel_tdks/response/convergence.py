"""The spectra that must converge in a solve, and the estimate of their error."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..aliases import Array
from ..kohn_sham.observables import COUPLING, DIPOLE, FORCE, TORQUE, by_profile
from ..kohn_sham.systems import Model, Molecule
from .absorption import dispersion_coefficient
from .line_shapes import Damped, LineShape
from .poles import SLOWEST_RESOLVED, Chain, Poles
from .preconditioner import MOST_STIFFNESS
from .tolerance import error_scales

Curves = list[tuple[Array, Any]]  # complex values, and the size that their error is measured by
_MESH_POINTS = 1500
# The error that a residual of one leaves, in the window and at zero frequency; and the share of the
# preconditioner's error that outlasts its correction. tools/calibration.py tests them.
OF_RESIDUAL, OF_STATIC_RESIDUAL = 0.05, 0.15
LEFT_BY_SKETCHES, LEFT_BY_NEXT_ORDER = 0.04, 0.6
TORQUE_MARGIN = 2.0  # A torque feels weak lines, which appear late, more than a force does.


@dataclass(frozen=True)
class ConvergenceTarget:
    shape: LineShape
    frequencies: Array  # the window lies between the lowest and the highest
    tolerance: float
    judges_mass: ClassVar[bool] = True  # or else the caller measures the preconditioner's error

    def curves(self, poles: Poles) -> Curves:
        raise NotImplementedError

    def sensitivity(self, curves: Curves) -> float:
        """Return by how much these curves amplify the error of the response."""
        return 1.0

    def meshes(self) -> list[Array]:
        """Return the whole window, so that other energies come free; and the few that were asked
        for."""
        low, high = self.frequencies.min(), self.frequencies.max()
        count = min(2 + int(1.5 * (high - low) / self.shape.width), _MESH_POINTS)
        return [np.linspace(low, high, count), self.frequencies][
            : 1 + (len(self.frequencies) < 2 * count)
        ]

    def likely_iterations(self, threshold: float, lines: float) -> int:
        """Guess the cost. `lines` says how crowded a window up to the ionisation threshold is."""
        highest = self.frequencies.max() + self.shape.width
        crowding = min(lines * (highest / threshold) ** 2, 0.5 * highest / self.shape.width)
        return max(12, int(np.log(1 / self.tolerance) * self.cutoff() / highest * crowding))

    def first_cutoff(self, top: float, model: Model) -> float:
        """Return the cutoff for a spectrum that reaches `top`.

        A jellium is smooth, and its lines fall less. Those of a d band fall more.
        """
        factor = 0.9
        if isinstance(model.system, Molecule):
            in_d_shells = sum(sum(each.electrons()[2:3]) for each in model.system.species)
            factor = 1.15 if in_d_shells > model.electrons / 2 else 1
        return max(self.cutoff() * factor, top / MOST_STIFFNESS)

    def cutoff(self) -> float:
        """A line at ω falls by about 0.009 ω³ / cutoff^2.3 under the preconditioner."""
        highest = max(self.frequencies.max() + self.shape.width, 0.12)
        allowed = (
            5 * self.tolerance * self.shape.width
        )  # a tenth stays, and takes half the tolerance
        # Beyond the visible, the lines reach further into the atoms' stiff modes.
        least = highest * (3 + np.clip(9 * (highest - 0.14), 0, 1.5))
        return float(max(least, (0.009 * highest**3 / allowed) ** (1 / 2.3)))


@dataclass(frozen=True)
class ForceTarget(ConvergenceTarget):
    turns: Array  # exp(i (phase of each profile − that of the driving one))

    def sensitivity(self, curves: Curves) -> float:
        """A small torque is what is left of large ones, and feels lines that the force does not."""
        on_parts = error_scales(*(values for values, _ in curves[:3])).torque_on_parts
        return max(1.0, float(on_parts / curves[1][1]))

    def means(self, poles: Poles, frequencies: Array) -> Array:
        """Return [frequency, quantity]; the real parts are means over time."""
        return self.turns @ by_profile(poles.at(self.shape, frequencies)) / 2

    def curves(self, poles: Poles) -> Curves:
        curves: Curves = []
        for mesh in self.meshes():
            means = self.means(poles, mesh)
            values = means[:, FORCE], means[:, TORQUE], means[:, COUPLING]
            force, torque, coupling, on_parts = error_scales(*values)
            margin = 1 if torque == on_parts else TORQUE_MARGIN  # if it does not vanish by symmetry
            curves += zip(values, (force, torque / margin, coupling), strict=True)
        return curves


@dataclass(frozen=True)
class OpticsTarget(ConvergenceTarget):
    axis: int
    c6_cutoff: float = 0.0  # the least, if C6 is wanted: that feels the whole spectrum

    def cutoff(self) -> float:
        return max(super().cutoff(), self.c6_cutoff)

    def curves(self, poles: Poles) -> Curves:
        dipoles = Poles(poles.frequencies, poles.weights[:, DIPOLE])
        curves = [(static := dipoles.static(), abs(static[self.axis]))]
        if self.c6_cutoff:  # a quarter of the true mass's change stays in it, so it is held tighter
            c6 = dispersion_coefficient(dipoles.frequencies, dipoles.weights[:, self.axis])
            curves.append((np.array(c6), c6 / 3))
        for mesh in self.meshes():
            alpha = dipoles.at(self.shape, mesh)
            strength = mesh * alpha[:, self.axis]
            size = max(strength.imag.max(), 0.05 * np.abs(strength).max())
            curves += [(alpha, np.abs(alpha[:, self.axis]).max()), (strength, size)]
        return curves


def _distance(ours: Curves, other: Curves) -> float:
    pairs = zip(ours, other, strict=True)
    return max(float((np.abs(a - b) / (size + 1e-300)).max()) for (a, size), (b, _) in pairs)


def share_left(chain: Chain, frequency: float) -> float:
    """Return the share of the preconditioner's error that outlasts its correction."""
    if chain.cutoff < 2.5 * frequency:
        return 1.0
    return LEFT_BY_SKETCHES + LEFT_BY_NEXT_ORDER * (frequency / chain.cutoff) ** 2


class ErrorEstimator:
    """The errors of one chain for one target."""

    def __init__(self, chain: Chain, target: ConvergenceTarget) -> None:
        self._chain, self._target = chain, target
        self._curves: dict[int, Curves] = {}

    @staticmethod
    def lengths(most: int) -> list[int]:
        """Return the lengths at which a chain is judged."""
        lengths = [2]
        while (longer := lengths[-1] + max(2, lengths[-1] // 25)) <= most:
            lengths.append(longer)
        return lengths

    def _after(self, length: int) -> Curves:
        if length not in self._curves:
            poles = self._chain.preconditioned_poles(length).of(np.array(self._chain.rows))
            self._curves[length] = self._target.curves(poles)
        return self._curves[length]

    def iteration_error(self, too_much: float = np.inf) -> float:
        """Return the most that the spectra have changed over the last ninth of the chain.

        They can also rest for a while before a weak line appears, which the residual gives away.
        That is quicker to find, and is returned alone if it is `too_much`.
        """
        length = len(self._chain.alphas)
        if self._chain.is_exhausted or length < 10:
            return 0.0 if self._chain.is_exhausted else 1.0
        residual, shape = self._chain.residual(), self._target.shape
        in_window = np.abs(residual.at(shape, self._target.meshes()[0])).max() / shape.height()
        blurred = Damped(3 * SLOWEST_RESOLVED * self._chain.cutoff)  # for open shells
        static = OF_STATIC_RESIDUAL * abs(residual.at(blurred, np.zeros(1))[0, 0])
        if (least := max(static, OF_RESIDUAL * in_window)) > too_much:
            return float(least)
        earlier = [n for n in self.lengths(length) if n >= length - max(4, length // 9)]
        change = max(_distance(self._after(length), self._after(n)) for n in earlier)
        in_window *= OF_RESIDUAL * self._target.sensitivity(self._after(length))
        return float(max(change, static, in_window))

    def mass_error(self, poles: Poles) -> float:
        """Return the preconditioner's error. `poles` are the corrected ones of the chain's rows."""
        if not self._target.judges_mass:
            return 0.0
        if not (left := share_left(self._chain, self._target.frequencies.max())) < 1:
            return 1.0
        return left * _distance(self._target.curves(poles), self._after(len(self._chain.alphas)))
