"""How a hybrid's excitation energies follow the atoms, without a solve at any other geometry.

With the relaxed density matrix P they change by Tr P δH, and through the kernel of a core that has
moved. Exact exchange does not depend on where the atoms are.
"""

import numpy as np

from ...aliases import Array
from ...grid.projectors import Site
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.terms.exchange_correlation import SemiLocalRest
from .relaxed import DensityMatrix, relaxed_matrices
from .states import HybridExcitations


def _of_projectors(matrix: DensityMatrix, site: Site) -> float:
    found, table = 0.0, None
    for term in matrix.terms:
        for of_spin in zip(*term, strict=True):
            amounts = []
            for functions in of_spin:
                offsets, values = functions.near(site.position, site.radius)
                if table is None:
                    table = site.evaluate(offsets) if len(offsets) else np.zeros((1, 0))
                sums = np.zeros((len(functions), len(site.strengths))) + values @ table.T
                amounts.append(functions.grid.whole.integrate_sums(sums))
            found += float((amounts[0] * amounts[1]).sum(axis=0) @ site.strengths)
    return found


class RelaxedForm:
    """All ranks use it together."""

    def __init__(self, states: HybridExcitations, levels: Array) -> None:
        self._pairs, self._relaxed = states.pairs, [*relaxed_matrices(states, levels)]
        self._positions = states.pairs.hamiltonian.model.molecule.positions
        self._form = states.space.pairs.builder.rest.form
        self._transitions = [*map(states.densities_of, range(len(levels)))]

    def at(self, moved: Hamiltonian) -> Array:
        """Return [state, state] within each level, up to what drops out of a central difference."""
        pairs, form = self._pairs, np.zeros((len(self._transitions),) * 2)
        rest = SemiLocalRest(moved.model, moved.grid, self._form)
        potentials = moved.potential(pairs.ground) + rest.potential(pairs.ground)
        kernel = pairs.operator.following_the_atoms(moved, pairs.ground.copy(), rest)
        sites = [s for s in moved.sites if np.abs(self._positions - s.position).max(1).min() > 1e-9]
        for k, l, matrix, densities in self._relaxed:
            felt = kernel.potentials(self._transitions[l])[: len(densities)]
            form[k, l] = form[l, k] = (
                moved.grid.integrate(densities, potentials)
                + pairs.filling * moved.grid.integrate(self._transitions[k], felt)
                + sum(_of_projectors(matrix, site) for site in sites)
            )
        return form
