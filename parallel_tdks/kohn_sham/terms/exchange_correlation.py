from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...aliases import Array
from ...functionals.lb94 import tail_correction
from ...functionals.names import form_of
from ...functionals.pointwise import second_derivatives
from ...functionals.slopes import REACH, Slopes
from ...grid.borders import Borders
from ...grid.grid import Grid
from ...timing import stopwatch
from ..systems import Model


class ExchangeCorrelation:
    """E = ∫ e(n, σ), where n = ρ + ρ_core and σ = |∇n|²"""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid, self._form = grid, form_of(model.functional)
        self._core = model.system.core_density(grid)

    @cached_property
    def _slopes(self) -> Slopes:
        return Slopes(self._grid.shape, self._grid.box.spacing, Borders(self._grid, REACH))

    def energy(self, density: Array) -> float:
        n = self._with_core(density)
        sigma = self._slopes.gradient(n)[1] if self._form.uses_gradient else None
        return self._grid.integrate(n, self._form(n, sigma, with_energy=True).energy)

    def potential(self, density: Array) -> Array:
        """∂e/∂n − 2 ∇·(∂e/∂σ ∇n)"""
        with stopwatch("exchange-correlation"):
            n = self._with_core(density)
            if not self._form.uses_gradient:
                return self._form(n, None).by_density
            gradient, sigma = self._slopes.gradient(n)
            _, by_density, by_sigma = self._form(n, sigma)
            return self._slopes.less_divergence(by_density, by_sigma, gradient)

    def response(self, density: Array) -> Callable[[Array], Array]:
        n = self._with_core(density)
        if not self._form.uses_gradient:
            (kernel,) = second_derivatives(self._form, n, None)
            return lambda change: kernel * change
        gradient, sigma = map(np.copy, self._slopes.gradient(n))
        by_sigma = self._form(n, sigma).by_sigma
        by_n_n, by_n_sigma, by_sigma_sigma = second_derivatives(self._form, n, sigma)

        def respond(change: Array) -> Array:
            flux = self._slopes.gradient(change)[0]
            of_sigma = 2 * np.einsum("a...,a...->...", gradient, flux)
            flux *= by_sigma
            flux += (by_n_sigma * change + by_sigma_sigma * of_sigma) * gradient
            return self._slopes.less_divergence(by_n_n * change + by_n_sigma * of_sigma, 1.0, flux)

        return respond

    def lb94_correction(self, density: Array) -> Array:
        n, hole = self._with_core(density), density / self._grid.integrate(density)
        return tail_correction(n, self._slopes.gradient(n)[1], -self._grid.poisson.solve(hole))

    def _with_core(self, density: Array) -> Array:
        return density if self._core is None else density + self._core
