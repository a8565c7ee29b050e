"""The radial Schrödinger equation on a logarithmic mesh, by Numerov's method."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dtbtrs
from scipy.ndimage import gaussian_filter1d

from ..aliases import Array
from ..errors import ComputationError
from ..units import LIGHT_SPEED


class LogMesh:
    def __init__(self, first: float, last: float, step: float) -> None:
        self.step = step
        self.x = np.arange(np.log(first), np.log(last), step)
        self.r = np.exp(self.x)

    def integrate(self, values: Array) -> float:
        """∫ values dr, for values that vanish at both ends."""
        return float(values @ self.r * self.step)

    def running_integral(self, values: Array) -> Array:
        return CubicSpline(self.x, values * self.r).antiderivative()(self.x)

    def hartree(self, density: Array) -> Array:
        shell = 4 * np.pi * self.r * density
        outside = self.running_integral(shell)
        return self.running_integral(shell * self.r) / self.r + outside[-1] - outside


def _numerov(factor: Array, first: float, second: float) -> Array:
    """y with y'' = q y from its first two values, where factor = 1 − step² q / 12."""
    bands = np.ones((3, len(factor)), order="F")
    bands[1] = 10 - 12 / factor
    bands[1, 0] = 0
    start = np.zeros((len(factor), 1))
    start[:2, 0] = first * factor[0], second * factor[1]
    return dtbtrs(bands, start, uplo="L")[0][:, 0] / factor


class RadialEquation:
    """One angular momentum in a spherical potential.

    With x = ln r and u = r R = √(r M) y it reads y'' = q y. The mass M is 1, or
    1 + (ε − V)/2c² in the scalar-relativistic form (Koelling and Harmon, 1977).
    """

    def __init__(self, mesh: LogMesh, potential: Array, l: int, relativistic: bool = False) -> None:
        self.mesh, self.potential, self.l, self.relativistic = mesh, potential, l, relativistic
        if relativistic:
            # Two derivatives of M enter q, and would feed a GGA's ripples back. Exact to 4th order.
            once = gaussian_filter1d(mesh.r * potential, 6, mode="nearest", truncate=7)
            twice = gaussian_filter1d(once, 6, mode="nearest", truncate=7)
            self._smooth_potential = (2 * once - twice) / mesh.r

    def _coefficients(self, energy: float) -> tuple[Array, Array]:
        r, step = self.mesh.r, self.mesh.step
        mass, curvature = np.ones_like(r), np.full_like(r, 0.25)
        if self.relativistic:
            mass += (energy - self._smooth_potential) / (2 * LIGHT_SPEED**2)
            slope = np.gradient(np.log(r / mass) / 2, step, edge_order=2)
            curvature = np.gradient(slope, step, edge_order=2) + slope**2
        return self.l * (self.l + 1) + 2 * mass * r**2 * (self.potential - energy) + curvature, mass

    def _outward(self, q: Array) -> Array:
        step = self.mesh.step
        return _numerov(1 - step**2 * q / 12, 1.0, np.exp(step * np.sqrt(abs(q[0]))))

    def scattering_state(self, energy: float, radius: float) -> Array:
        """Return the regular solution u out to `radius`, and zero beyond."""
        q, mass = self._coefficients(energy)
        inside = self.mesh.r <= radius
        u = np.zeros_like(q)
        u[inside] = self._outward(q[inside])
        u *= np.sqrt(self.mesh.r * mass)
        return u / np.sqrt(self.mesh.integrate(u**2))

    def bound_state(self, nodes: int, guess: float) -> tuple[float, Array]:
        """Return the level and its normalised u, positive in the tail."""
        r, step = self.mesh.r, self.mesh.step
        low, high, energy = -1e4, 1.0, guess
        for _ in range(200):
            q, mass = self._coefficients(energy)
            allowed = np.flatnonzero(q[:-8] < 0)
            turn = max(int(allowed[-1]), 2) if len(allowed) else 2
            y = self._outward(q[: turn + 1])
            found = np.count_nonzero(np.diff(np.signbit(y))) if len(allowed) else -1
            correction = np.inf if found < nodes else -np.inf
            if found == nodes:
                decay = np.cumsum(np.sqrt(np.abs(q[turn:]))) * step
                end = turn + max(4, int(np.searchsorted(decay, 40)))
                factor = 1 - step**2 * q[:end] / 12
                tail = _numerov(factor[: turn - 1 : -1], 0.0, 1.0)[::-1]
                y = np.concatenate([y[:-1] * tail[0] / y[-1], tail, np.zeros(len(r) - end)])
                y /= np.sqrt(self.mesh.integrate(r * mass * y**2))
                # First-order perturbation theory removes the kink where the two parts meet.
                w = factor * y[:end]
                kink = w[turn - 1] + w[turn + 1] + 10 * w[turn] - 12 * y[turn]
                correction = -kink * y[turn] / (2 * step)
                if abs(correction) < 1e-11 * max(1.0, abs(energy)):
                    return energy, y * np.sqrt(r * mass)
            low, high = (energy, high) if correction > 0 else (low, energy)
            energy = energy + correction if low < energy + correction < high else (low + high) / 2
        raise ComputationError(f"no radial state with l = {self.l} and {nodes} nodes was found")
