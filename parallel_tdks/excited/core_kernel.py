"""What the cores of first-row atoms add to the kernel of a triplet.

Near a nucleus a pseudo-orbital has no node and the density has a hole, so the spin kernel is too
strong there. As in the projector-augmented wave method (Blöchl, Phys. Rev. B 50, 17953 (1994)),
each orbital is expanded there in the atom's 2s and 2p. The kernel of that expansion on the grid is
taken away, and the kernel of the true orbitals with the 1s core is added.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erfc

from ..aliases import Array
from ..atoms.all_electron import solve_atom
from ..atoms.elements import atomic_number
from ..atoms.pseudo_atom import solve_pseudo_atom
from ..atoms.pseudopotential import Pseudopotential
from ..atoms.sampling import interpolate
from ..functionals.names import Functional, form_of
from ..functionals.pointwise import Form, evaluate, second_derivatives
from ..functionals.slopes import REACH, Slopes
from ..kohn_sham.empty_states import OrbitalSet
from ..kohn_sham.systems import Model, Molecule

_CORE, _EDGE = 1.3, 0.4  # in bohr: the sphere in which the kernel is replaced, and its soft edge
_Y00 = (4 * np.pi) ** -0.5


class _Samples(NamedTuple):
    """Functions at the points of a quadrature, each as [value or gradient, point]."""

    weights: Array
    products: Array  # [pair of 2s and 2p, ...]
    core: Array


def _weight(r: Array) -> Array:
    return erfc((r - _CORE) / _EDGE) / 2


def _pseudo_waves(pseudo: Pseudopotential, functional: Functional, offsets: Array) -> Array:
    """Return 2s and the three 2p at offsets [axis, point], positive in their tails."""
    r = np.linalg.norm(offsets, axis=0).clip(1e-9)
    states = solve_pseudo_atom(pseudo, functional).states
    tables = [next(state for state in states if state.l == l).radial_function for l in (0, 1)]
    s, p = (interpolate(table * np.sign(table[200]), r) for table in tables)
    return _Y00 * np.vstack([s, np.sqrt(3) * p * offsets / r])


def _on_the_grid(pseudo: Pseudopotential, model: Model, position: Array) -> _Samples:
    h = model.box.spacing
    half = int((_CORE + 2.5 * _EDGE) / h) + REACH + 1
    shifts = (np.array([model.box.axis(axis)[0] for axis in range(3)]) - position + h / 2) % h
    offsets = h * (np.indices(shape := (2 * half + 1,) * 3).reshape(3, -1) - half - 0.5)
    offsets += shifts[:, None]
    slopes, r = Slopes(shape, h, lambda _: None), np.linalg.norm(offsets, axis=0)
    near = r < _CORE + 2.5 * _EDGE

    def with_gradient(values: Array) -> Array:
        gradient = slopes.gradients(values.reshape(1, *shape))[0].reshape(3, -1)
        return np.vstack([values, gradient])[:, near]

    waves = _pseudo_waves(pseudo, model.functional, offsets)
    core = 0 * r if pseudo.core_density is None else interpolate(pseudo.core_density, r)
    products = np.array([with_gradient(a * b) for a in waves for b in waves])
    return _Samples(h**3 * _weight(r[near]), products, with_gradient(core))


def _with_all_electrons(number: int, functional: Functional) -> _Samples:
    atom, (cosines, shares) = solve_atom(number, functional), np.polynomial.legendre.leggauss(8)
    logs = np.arange(np.log(2e-3), np.log(_CORE + 2.5 * _EDGE), 0.05)
    r, z, angle = (a.ravel() for a in np.meshgrid(np.exp(logs), cosines, np.arange(16) * np.pi / 8))
    unit = np.array([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])

    def radial(shell: tuple[int, int]) -> Array:
        spline = CubicSpline(atom.mesh.r, _Y00 * atom.orbitals[shell] / atom.mesh.r)
        return np.vstack([spline(r), spline(r, 1) * unit])

    def times(a: Array, b: Array) -> Array:
        return np.vstack([a[0] * b[0], a[0] * b[1:] + b[0] * a[1:]])

    directions = (
        np.vstack([along, (axis[:, None] - along * unit) / r])
        for along, axis in zip(unit, np.eye(3), strict=True)
    )
    waves = [radial((2, 0)), *(np.sqrt(3) * times(radial((2, 1)), d) for d in directions)]
    weights = np.interp(z, cosines, shares) * np.pi / 8 * 0.05 * r**3 * _weight(r)
    products = np.array([times(a, b) for a in waves for b in waves])
    return _Samples(weights, products, 2 * times(radial((1, 0)), radial((1, 0))))


def _spin_kernel(samples: _Samples, density_matrix: Array, form: Form) -> Array:
    """Return ∂²E/∂t∂t' for the spin densities n/2 ± (t g + t' g')/2, with g and g' products."""
    g = samples.products
    half = (np.tensordot(density_matrix.ravel(), g, 1) + samples.core) / 2
    spins, changes, sigmas = np.array([half[0]] * 2), [g[:, 0] / 2, -g[:, 0] / 2], None
    kernel = np.zeros((len(g),) * 2)
    if form.uses_gradient:
        sigmas = np.array([np.square(half[1:]).sum(axis=0)] * 3)
        of_sigma = np.einsum("ap,gap->gp", half[1:], g[:, 1:])
        changes += [of_sigma, 0 * of_sigma, -of_sigma]
        slope = [0.5, -0.5, 0.5] @ evaluate(form, spins, sigmas).by_sigma
        kernel += np.tensordot(g[:, 1:] * slope * samples.weights, g[:, 1:], ((1, 2), (1, 2)))
    for first, row in zip(changes, second_derivatives(form, spins, sigmas), strict=True):
        kernel += first * samples.weights @ sum(map(np.multiply, row, changes)).T  # type: ignore[union-attr]
    return kernel


class CoreKernel:
    """All ranks make it together, and each can then apply all of it."""

    def __init__(self, model: Model, orbitals: OrbitalSet, rest: Form | None = None) -> None:
        """`rest` is the semi-local part of a hybrid."""
        self._atoms: list[tuple[Array, Array, Array]] = []
        if not isinstance(molecule := model.system, Molecule):
            return
        grid = orbitals.occupied.grid.whole
        for pseudo, position in zip(molecule.species, molecule.positions, strict=True):
            number = atomic_number(pseudo.symbol)
            if not (number == pseudo.valence + 2 <= 10 and all(pseudo.electrons()[:2])):
                continue
            radius = max(_CORE, 2 * grid.box.spacing)
            offsets, values = orbitals.occupied.near(position, radius)
            waves = _pseudo_waves(pseudo, model.functional, offsets.T)
            functions = np.vstack([waves, values, orbitals.empty.near(position, radius)[1]])
            window = 1 - np.square(offsets).sum(axis=1) / radius**2
            sums = grid.integrate_sums(functions * window @ waves.T)
            parts = sums[4:] @ np.linalg.inv(sums[:4])
            occupied, empty = np.split(parts, [len(orbitals.occupied)])
            matrix, own = 2 * occupied.T @ occupied, form_of(model.functional)
            on_grid, form = _on_the_grid(pseudo, model, position), rest or own
            true = _spin_kernel(_with_all_electrons(number, model.functional), matrix, form)
            sampled = _spin_kernel(on_grid, matrix, own)
            if rest:  # which replaces PBE for the valence electrons alone
                valence = on_grid._replace(core=0 * on_grid.core)
                sampled += _spin_kernel(valence, matrix, rest) - _spin_kernel(valence, matrix, own)
            self._atoms.append((occupied, empty, true - sampled))

    def couple(self, weights: Array) -> Array:
        """Return the correction of K times weights [vector, occupied, empty]."""
        found = np.zeros(weights.shape)
        for occupied, empty, kernel in self._atoms:
            pairs = (occupied.T @ weights @ empty).reshape(len(weights), -1)
            found += occupied @ (pairs @ kernel).reshape(-1, 4, 4) @ empty.T
        return found
