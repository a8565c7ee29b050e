"""The Fock operator F = H_PBE + (the hybrid's local potential − PBE's) − exact exchange.

The hybrid replaces PBE for the valence electrons alone. The cores stay with PBE, for
which the pseudopotentials are made.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...aliases import Array
from ...functionals.hybrids import Hybrid
from ...grid.folded.operator import FoldedOperator
from ...grid.folded.orbitals import Orbitals
from ...grid.folded.pair_potentials import Interaction, PairPotentials
from ..hamiltonian import Hamiltonian
from ..states import GroundState
from ..terms.exchange_correlation import SemiLocalRest
from .exchange import Exchange

# In 1/bohr. Pair densities have little beyond the first, which serves lines and levels to 0.01 eV;
# total energies need the second.
_FOR_LINES, _FOR_ENERGIES = 3.1, 7.0


class FockBuilder:
    """It holds what does not depend on the orbitals. `state` gives PBE's potentials."""

    def __init__(self, hamiltonian: Hamiltonian, hybrid: Hybrid, state: GroundState) -> None:
        self.hamiltonian, self.hybrid, self.potentials = hamiltonian, hybrid, state.potentials
        model, grid = hamiltonian.model, state.orbitals[0].grid
        self.rest = SemiLocalRest(model, hamiltonian.grid, hybrid.rest)
        limit = max(np.pi / 2 / model.box.spacing, _FOR_LINES)
        limit = max(limit, _FOR_ENERGIES) if hybrid.gives_energy else limit
        self.pair_potentials = PairPotentials(grid, Interaction(*hybrid.exchange), limit)
        self.of_pbe = [hamiltonian.operator(grid, *each) for each in enumerate(state.potentials)]
        self.filling = 2 / model.spins

    def densities(self, orbitals: Sequence[Orbitals]) -> Array:
        return np.array([each.density(np.full(len(each), self.filling)) for each in orbitals])

    def at(self, orbitals: Sequence[Orbitals]) -> list["Fock"]:
        """Return the operator of each spin, for these occupied orbitals."""
        densities = self.densities(orbitals)
        local = self.hamiltonian.potential(densities) + self.rest.potential(densities)
        return [
            Fock(
                occupied=each,
                of_pbe=operator,
                extra=each.grid.parts(change, [0])[0].astype(np.float32),
                exchange=Exchange(self.pair_potentials, each),
            )
            for each, operator, change in zip(
                orbitals, self.of_pbe, local - self.potentials, strict=True
            )
        ]


def builder_of(hamiltonian: Hamiltonian, state: GroundState) -> FockBuilder:
    """Return that of a hybrid's finished ground state."""
    assert hamiltonian.model.hybrid
    hybrid = hamiltonian.model.hybrid.with_omega(state.levels.range_separation)
    return FockBuilder(hamiltonian, hybrid, state)


@dataclass(frozen=True)
class Fock:
    """It is that of one spin."""

    occupied: Orbitals
    of_pbe: FoldedOperator
    extra: Array  # the local potential beyond PBE's, as a row
    exchange: Exchange

    def local_part(self, functions: Orbitals, shifts: Array | None = None) -> Orbitals:
        applied = self.of_pbe.apply(functions, shifts)
        applied.rows[...] += self.extra * functions.rows
        return applied

    def apply(self, functions: Orbitals) -> Orbitals:
        applied = self.local_part(functions)
        applied.rows[...] -= self.exchange.on(functions).rows
        return applied

    @cached_property
    def pbe_levels(self) -> Array:
        """Return ⟨φ|H_PBE|φ⟩."""
        return self.of_pbe.expectations(self.occupied, np.zeros(len(self.occupied)))[0]


def inner(first: Sequence[Orbitals], second: Sequence[Orbitals]) -> float:
    """Return the product of two vectors that have a set of functions for each spin."""
    return float(sum(a.dots(b).sum() for a, b in zip(first, second, strict=True)))


def solve_roughly(
    apply: Callable[[list[Orbitals]], list[Orbitals]], source: list[Orbitals], steps: int
) -> list[Orbitals]:
    """Take a few conjugate gradients towards apply(x) = source."""
    solution, size = [each.blank() for each in source], inner(source, source)
    residual, direction = ([each.holding(each.rows.copy()) for each in source] for _ in range(2))
    for _ in range(steps):
        applied = apply(direction)
        if not source[0].grid.ranks.broadcast((curvature := inner(direction, applied)) > 1e-30):
            break
        for x, r, d, image in zip(solution, residual, direction, applied, strict=True):
            x.rows[...] += np.float32(size / curvature) * d.rows
            image.rows[...] *= np.float32(size / curvature)
            r.rows[...] -= image.rows
        before, size = size, inner(residual, residual)
        for r, d in zip(residual, direction, strict=True):
            d.rows[...] *= np.float32(size / before)
            d.rows[...] += r.rows
    return solution
