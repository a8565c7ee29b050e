"""H₀ along the path of ions that move.

It is found at their steps, and lies on a parabola through the last three in between. A jump would
excite the electrons, and so would a kink, if far less. Its potential is that of free atoms, plus
what the bonds add.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..grid.projectors import Projectors, Site
from ..kohn_sham.hamiltonian import Hamiltonian, potential_of
from ..kohn_sham.systems import Model
from ..kohn_sham.terms import StaticTerm
from ..kohn_sham.terms.exchange_correlation import ExchangeCorrelation
from ..kohn_sham.terms.hartree import Hartree
from ..kohn_sham.terms.ionic import Ionic
from .steppers import Stepper

_SKIN = 0.15  # bohr that an atom may move before its projectors need other points


class Parabola(NamedTuple):
    start: Array
    change: Array  # over this step of the ions
    bend: Array  # less that over the one before

    @staticmethod
    def through(*values: Array) -> "Parabola":
        """The last two are the ends of the step. Without one before them it is straight."""
        change = values[-1] - values[-2]
        return Parabola(
            values[-2], change, change - (values[-2] - values[0]) if len(values) > 2 else 0 * change
        )

    def at(self, share: float) -> Array:
        return self.start + share * (self.change + (share - 1) / 2 * self.bend)


def moving_sites(model: Model, positions: Array) -> list[Site]:
    sites = model.moved_to(positions).molecule.sites()
    return [replace(site, radius=site.radius + _SKIN) for site in sites]


def of_free_atoms(hamiltonian: Hamiltonian, positions: Array, terms: list[StaticTerm]) -> Array:
    """Return the potential of their superposed densities, in the LDA. The terms are at that
    place."""
    model, grid = replace(hamiltonian.model.moved_to(positions), functional="pz"), hamiltonian.grid
    ions = (term for term in terms if isinstance(term, Ionic))
    free: list[StaticTerm] = [Hartree(model, grid), ExchangeCorrelation(model, grid), *ions]
    return potential_of(free, model.molecule.neutral_density(grid)[None])


class MovingOperator:
    """It sets the operators of the steppers. All ranks use it together."""

    def __init__(
        self, hamiltonian: Hamiltonian, steppers: list[Stepper], positions: Array, potentials: Array
    ) -> None:
        self._model, self._space, self._steppers = hamiltonian.model, hamiltonian.space, steppers
        self._swept = [swept for stepper in steppers for swept in stepper.operators]
        self._anchors = np.full(positions.shape, np.inf)  # about which the projectors have points
        self._places: list[Array] = []  # These three lists run over the last steps.
        self._potentials: list[list[Array]] = []
        self._tables: list[list[Array]] = []
        self.aim_at(positions, potentials)
        self.arrive()

    def _sampled(self, positions: Array) -> list[Array]:
        sites = moving_sites(self._model, positions)
        return [operator.projectors.sample(own(sites)) for operator, own in self._swept]

    def aim_at(self, positions: Array, potentials: Array) -> None:
        """Take those at the end of the ions' next step."""
        if np.linalg.norm(positions - self._anchors, axis=1).max() > _SKIN:
            self._anchors, sites = positions, moving_sites(self._model, positions)
            for operator, own in self._swept:
                operator.projectors = Projectors(operator.space, own(sites), operator.shares, True)
            self._tables = [*map(self._sampled, self._places[-2:])]
            if self._places:  # Until the next step begins, H₀ stays that of the present positions.
                self.arrive()
        padded = (
            self._space.spread(potentials[each.spin], self._space.zeros())
            for each in self._steppers
        )
        swept = [each.as_swept(field) for each, field in zip(self._steppers, padded, strict=True)]
        self._places = [*self._places[-2:], positions]
        self._potentials = [*self._potentials[-2:], swept]
        self._tables = [*self._tables[-2:], self._sampled(positions)]
        if len(self._places) > 1:
            self.path = Parabola.through(*self._places)
            self._of_tables = [*map(Parabola.through, *self._tables)]
            self._of_potentials = [*map(Parabola.through, *self._potentials)]

    def _set(self, tables: list[Array], potentials: list[Array]) -> None:
        for (operator, _), table in zip(self._swept, tables, strict=True):
            operator.projectors.fill(table)
        for stepper, potential in zip(self._steppers, potentials, strict=True):
            for operator, _ in stepper.operators:
                operator.set_padded_potential(potential)

    def go_to(self, share: float) -> None:
        """Go to that share of the ions' step."""
        self._set(
            *([each.at(share) for each in part] for part in (self._of_tables, self._of_potentials))
        )

    def arrive(self) -> None:
        self._set(self._tables[-1], self._potentials[-1])
