from collections.abc import Callable

import numpy as np

from ...aliases import Array
from ...atoms.sampling import Radial
from ...functionals import gllb
from ...functionals.lb94 import tail_correction
from ...functionals.names import form_of
from ...functionals.pointwise import Form, evaluate, second_derivatives
from ...grid.folded.orbitals import Orbitals
from ...grid.grid import Grid
from ...timing import stopwatch
from ..spin import total
from ..symmetry import Symmetry
from ..systems import Model, Molecule

# Each spin lends the other this share of its density. Where one vanishes, the kernel has no bound.
_LENT = 1e-5


def _lending(fields: Array) -> Array:
    """Mix the spins in place. It is its own transpose, and so serves the potentials too."""
    if len(fields) == 2:
        lent = fields[0] - fields[1]
        lent *= _LENT
        fields[0] -= lent
        fields[1] += lent
    return fields


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("a...,a...->...", first, second)


class ExchangeCorrelation:
    """E = ∫ e(n, σ), where n = ρ + ρ_core and σ = |∇n|²"""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid, self._form = grid, form_of(model.functional)
        self._core = model.system.core_density(grid)

    @staticmethod
    def breaks(model: Model, symmetry: Symmetry) -> bool:
        return False

    def energy(self, densities: Array) -> float:
        n = self._with_core(densities)
        sigmas = self._grid.slopes.gradients(n)[1] if self._form.uses_gradient else None
        return self._grid.integrate(total(n), evaluate(self._form, n, sigmas, True).energy)

    def potential(self, densities: Array) -> Array:
        """∂e/∂n − ∇·∂e/∂∇n"""
        with stopwatch("exchange-correlation"):
            n = self._with_core(densities)
            if not self._form.uses_gradient:
                return _lending(evaluate(self._form, n, None).by_density)
            slopes = self._grid.slopes
            gradients, sigmas = slopes.gradients(n)
            _, by_density, by_sigma = evaluate(self._form, n, sigmas)
            return _lending(slopes.less_divergence(by_density, slopes.fluxes(by_sigma, gradients)))

    def response(self, densities: Array) -> Callable[[Array], Array]:
        n, spins = self._with_core(densities), len(densities)
        if not self._form.uses_gradient:
            kernel = second_derivatives(self._form, n, None)
            return lambda changes: _lending(_times(kernel, [*_lending(changes.copy())]))
        slopes = self._grid.slopes
        gradients, sigmas = map(np.copy, slopes.gradients(n))
        by_sigma = evaluate(self._form, n, sigmas).by_sigma
        kernel = second_derivatives(self._form, n, sigmas)

        def respond(changes: Array) -> Array:
            moved = slopes.gradients(changes := _lending(changes.copy()))[0]
            of_sigmas = [2 * _dot(*pair) for pair in zip(gradients, moved, strict=True)]
            if spins == 2:
                of_sigmas.insert(1, _dot(gradients[0], moved[1]) + _dot(gradients[1], moved[0]))
            found = _times(kernel, [*changes, *of_sigmas])
            fluxes = slopes.fluxes(by_sigma, moved)
            fluxes += slopes.fluxes(found[spins:], gradients.copy())
            return _lending(slopes.less_divergence(found[:spins], fluxes))

        return respond

    def forces(self, densities: Array, molecule: Molecule) -> Array | float:
        if self._core is None:
            return 0.0
        return molecule.pulls(self._grid, self.potential(densities).mean(axis=0), molecule.cores)

    def _with_core(self, densities: Array) -> Array:
        if len(densities) == 1:
            return densities if self._core is None else densities + self._core
        return _lending(densities + (0 if self._core is None else self._core / 2))


class WithTail(ExchangeCorrelation):
    """LB94, whose potential is the slope of no energy."""

    def potential(self, densities: Array) -> Array:
        """Each spin has the correction of an unpolarised density twice its own."""
        grid, n, density = self._grid, len(densities) * self._with_core(densities), total(densities)
        hole = grid.poisson.solve(density) / -grid.integrate(density)
        correction = tail_correction(n, grid.slopes.gradients(n)[1][::2], hole)
        return super().potential(densities) + correction


class WithLevels(ExchangeCorrelation):
    """GLLB-SC, whose potential depends on the levels, and is the slope of no energy."""

    def __init__(self, model: Model, grid: Grid) -> None:
        super().__init__(model, grid)
        self._form, self._weighted = gllb.WITH_CORRELATION, np.zeros((model.spins, *grid.shape))

    def follow(self, spin: int, levels: Array, occupations: Array, orbitals: Orbitals) -> None:
        """The highest level is the last that whole occupations would fill."""
        filled = int(np.ceil(occupations.sum() * len(self._weighted) / 2 - 1e-6))
        weights = gllb.response_weights(levels[: len(occupations)], levels[max(filled, 1) - 1])
        self._weighted[spin] = orbitals.density(occupations * weights)

    def potential(self, densities: Array) -> Array:
        """Each spin has the screening of an unpolarised density twice its own."""
        n = self._with_core(densities)
        doubled = len(n) * n
        screening = gllb.screening(doubled, self._grid.slopes.gradients(doubled)[1][::2])
        return super().potential(densities) + screening + gllb.response(self._weighted, n)


class _WithCore(ExchangeCorrelation):
    def __init__(self, form: Form, grid: Grid, core: Array | None) -> None:
        self._grid, self._form, self._core = grid, form, core


class SemiLocalRest:
    """It is a hybrid's semi-local part less PBE, for the valence electrons.

    A d shell has no density at its nucleus, where a GGA's kernel would be unstable. So those atoms
    keep their core correction, and atoms/for_hybrids.py makes up for that.
    """

    def __init__(self, model: Model, grid: Grid, form: Form) -> None:
        self.form, self._grid, self._cores, core = form, grid, list[Radial | None](), None
        if isinstance(molecule := model.system, Molecule):
            pairs = zip(molecule.species, molecule.cores, strict=True)
            self._cores = [each if species.electrons()[2] else None for species, each in pairs]
            core = molecule.superpose(grid, self._cores) if any(self._cores) else None
        self._own, self._pbe = (_WithCore(f, grid, core) for f in (form, form_of(model.functional)))

    def energy(self, densities: Array) -> float:
        return self._own.energy(densities) - self._pbe.energy(densities)

    def potential(self, densities: Array) -> Array:
        return self._own.potential(densities) - self._pbe.potential(densities)

    def response(self, densities: Array) -> Callable[[Array], Array]:
        own, pbe = self._own.response(densities), self._pbe.response(densities)
        return lambda changes: own(changes) - pbe(changes)

    def forces(self, densities: Array, molecule: Molecule) -> Array:
        return molecule.pulls(self._grid, self.potential(densities).mean(axis=0), self._cores)


def _times(matrix: list[list[Array]], fields: list[Array]) -> Array:
    result = np.empty((len(matrix), *fields[0].shape))
    for target, row in zip(result, matrix, strict=True):
        np.multiply(row[0], fields[0], out=target)
        for factor, field in zip(row[1:], fields[1:], strict=True):
            target += factor * field
    return result
