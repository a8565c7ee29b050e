"""Chosen orbitals as fields, and the empty levels."""

import math
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..grid.grid import Grid
from ..inputs.orbitals import OrbitalsTable, orbital_name
from ..kohn_sham.empty_states import lowest_states
from ..kohn_sham.hamiltonian import Hamiltonian
from ..kohn_sham.hybrid.empty_levels import lowest_empty
from ..kohn_sham.hybrid.fock import builder_of
from ..kohn_sham.states import GroundState
from ..kohn_sham.systems import Model
from ..planning.work.layout import Memory
from ..run.results import Result
from ..run.session import Session
from ..timing import stopwatch
from ..units import ANGSTROM, EV

_OF_LEVELS = 0.002 * EV  # of a hybrid
SPINS = ("_up", "_down")


def add_orbital(name: str, field: Array, grid: Grid, result: Result) -> None:
    if (whole := grid.gather(field)) is not None:
        result.fields[f"{name}_per_root_A3"] = whole * ANGSTROM**1.5


def report_empty_levels(levels: list[Array], has_spin: bool, result: Result) -> None:
    """`levels` has those of each spin."""
    energies, counts = np.concatenate(levels) / EV, [*map(len, levels)]
    result.summary["empty_eigenvalues_eV"] = np.sort(energies).tolist()
    table = {"above_lumo": np.concatenate([*map(np.arange, counts)]), "energy_eV": energies}
    if has_spin:
        table["spin"] = np.repeat([1, -1][: len(counts)], counts)
    result.tables["empty_levels"] = table


@dataclass(frozen=True)
class ShownOrbitals:
    places: list[int]  # as `orbital_name` counts
    empty: int

    @staticmethod
    def of(table: OrbitalsTable, model: Model) -> "ShownOrbitals":
        places = table.places
        empty = max([table.empty_levels, *(place + 1 for place in places)])
        occupied = math.ceil(model.electrons / 2)
        if -min(places, default=0) > (model.electrons if model.spins == 2 else occupied):
            raise InputError(
                f"output.orbitals: {model.electrons:g} electrons have no {orbital_name(places[0])}"
            )
        if empty and 20 * (occupied + empty) > np.diff(model.box.spans()).clip(0).sum():
            raise InputError("output: too many empty levels for this grid; ask for fewer")
        return ShownOrbitals(places, empty)

    def memory(self, model: Model, ranks: int) -> Memory:
        size, solved = (
            8.0 * model.box.points,
            math.ceil(model.electrons / 2) + 1.4 * self.empty + 12,
        )
        return Memory(
            on_each=3 * solved * size / ranks if self.empty else 0.0,
            on_root=size * len(self.places) * model.spins,
            hint="ask for fewer orbitals or empty levels",
        )

    def report(
        self, hamiltonian: Hamiltonian, ground: GroundState, session: Session, result: Result
    ) -> None:
        has_spin, found = ground.levels.spins is not None, []
        for channel in ground.channels if self.places or self.empty else ():
            occupied = count = len(channel.energies)
            if self.empty:
                with stopwatch("empty states"):
                    subspace, count = lowest_states(
                        hamiltonian, channel, occupied + self.empty, session.check_stop
                    )
                    levels, empty = subspace.levels[occupied:count], subspace.orbitals
                    empty = empty.chosen(np.arange(occupied, len(subspace.levels)))
                    if hamiltonian.model.hybrid:
                        fock = builder_of(hamiltonian, ground).at(ground.orbitals)[channel.spin]
                        levels, empty = lowest_empty(fock, empty, count - occupied, _OF_LEVELS)
                found.append(levels)
            suffix = SPINS[channel.spin] if has_spin else ""
            for place in (place for place in self.places if -occupied <= place < count - occupied):
                (field,) = (channel.orbitals if place < 0 else empty).fields([place])
                add_orbital(
                    f"orbital_{orbital_name(place)}{suffix}", field, hamiltonian.grid, result
                )
            if missing := [
                orbital_name(place) + suffix for place in self.places if place < -occupied
            ]:
                result.warn(f"output.orbitals: there is no {missing[0]}")
        if found:
            report_empty_levels(found, has_spin, result)
            if (unbound := np.concatenate(found) > 0).any():
                result.warn(
                    f"{unbound.sum()} empty levels lie above the vacuum, and are states of the box"
                )
