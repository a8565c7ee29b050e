"""A PBE pseudopotential of a d metal, made to serve a hybrid.

A hybrid moves the atom's levels from PBE's, and does so differently in the true atom, whose d shell
has exact exchange with the core beside it. The projectors get that difference, at first order.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erf, eval_legendre

from ..aliases import Array
from ..functionals.hybrids import Hybrid
from ..functionals.names import form_of
from .all_electron import solve_atom
from .elements import atomic_number
from .pseudo_atom import solve_pseudo_atom
from .pseudopotential import RADIAL_STEP, RADII, Pseudopotential, diagonal_projectors

_STEP = 0.02  # in ln r
_R = np.exp(np.arange(np.log(1e-4), np.log(19), _STEP))
_COSINES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class _Shell(NamedTuple):
    l: int
    electrons: float
    u: Array  # r R on the radii _R


def _multipoles(hybrid: Hybrid) -> list[Array]:
    """Return the Legendre components [r, r′] of the hybrid's interaction."""
    (alpha, beta, omega), r = hybrid.exchange, _R[:, None]
    apart = np.sqrt((r**2 + _R**2)[..., None] - 2 * (r * _R)[..., None] * _COSINES)
    smooth, ratio = beta * erf(omega * apart) / apart, np.minimum(r, _R) / np.maximum(r, _R)
    return [
        alpha * ratio**k / np.maximum(r, _R)
        + smooth @ ((k + 0.5) * _WEIGHTS * eval_legendre(k, _COSINES))
        for k in range(7)
    ]


def _rise(
    own: _Shell,
    shells: list[_Shell],
    hybrid: Hybrid,
    multipoles: list[Array],
    core: Array | float = 0.0,
) -> float:
    """Return ⟨own| the hybrid's exchange and correlation − PBE's |own⟩."""
    exchange = 0.0
    for l, electrons, u in shells:
        pair, angular = own.u * u * _R * _STEP, eval_legendre(own.l, _COSINES)
        angular = angular * eval_legendre(l, _COSINES) * _WEIGHTS / 2
        for k, kernel in enumerate(multipoles):
            exchange += (
                electrons / 2 * (angular @ eval_legendre(k, _COSINES)) * pair @ kernel @ pair
            )

    def semi_local(added: float) -> float:
        charge = sum(each.electrons * each.u**2 for each in shells) + added * own.u**2
        charge += 4 * np.pi * _R**2 * core
        density = charge / (4 * np.pi * _R**2)
        sigma = (np.gradient(density, _STEP) / _R) ** 2
        rest, pbe = (
            f(density, sigma, with_energy=True).energy for f in (hybrid.rest, form_of("pbe"))
        )
        return float((rest - pbe) * charge @ _R * _STEP)

    return (semi_local(0.01) - semi_local(-0.01)) / 0.02 - exchange


@lru_cache(maxsize=32)
def for_hybrid(pseudo: Pseudopotential, hybrid: Hybrid) -> Pseudopotential:
    """It corrects the highest level of each l, for an element with d electrons in its valence."""
    if not pseudo.electrons()[2]:
        return pseudo
    atom, multipoles = solve_atom(atomic_number(pseudo.symbol), "pbe", True), _multipoles(hybrid)
    true = [
        _Shell(l, electrons, np.interp(_R, atom.mesh.r, atom.orbitals[n, l]))
        for (n, l), electrons in sorted(atom.occupations.items())
        if electrons
    ]
    states = solve_pseudo_atom(pseudo, "pbe").states
    smooth = [
        _Shell(s.l, s.electrons, _R * CubicSpline(RADII, s.radial_function)(_R)) for s in states
    ]
    core = (
        0.0 if pseudo.core_density is None else CubicSpline(RADII, pseudo.core_density)(_R).clip(0)
    )
    momenta = np.array([each.l for each in pseudo.projectors])
    betas = np.array([each.r_beta for each in pseudo.projectors])
    coupling = np.diag([each.strength for each in pseudo.projectors])
    for l, n in {state.l: n for n, state in enumerate(states)}.items():
        highest = [shell for shell in true if shell.l == l][-1]
        lacking = _rise(highest, true, hybrid, multipoles)
        lacking -= _rise(smooth[n], smooth, hybrid, multipoles, core)
        overlaps = (momenta == l) * (betas @ (states[n].radial_function * RADII)) * RADIAL_STEP
        if overlaps.any():
            coupling += lacking * np.outer(overlaps, overlaps) / (overlaps @ overlaps) ** 2
    return replace(pseudo, projectors=diagonal_projectors(momenta.tolist(), [*betas], coupling))
