"""The calculation behind `cage-response`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...atoms.sampling import real_harmonics
from ...kohn_sham.occupations import filling_gap
from ...light.pulses import Pulse
from ...light.sources import Source
from ...run.plan import Outcome
from ...run.results import Result, Table, columns
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM, ATTONEWTON, EV
from .force import mean_forces
from .modes import Lines, excited_lines, merge_lines
from .pairs import Pairs
from .site_densities import SiteDensities
from .structure_factor import cross_section, structure_factor
from .tight_binding import Bands

_LINE_STEPS = 450  # of the recursion, which resolves the lines of C60 up to about 10 eV
_LINE_TOLERANCE, _WEAKEST_LINE = 2e-3 * EV, 1e-3
_TO_CARTESIAN = 4 * np.pi / 3  # z² = (4π/3) (r Y₁₀)²


@dataclass(frozen=True)
class ForcePlan:
    sources: Sequence[Source]
    pulses: list[Pulse]
    energies_eV: list[float]
    other: Table | None


@dataclass(frozen=True)
class LossPlan:
    beam: float
    angle: float
    cone: float
    momenta: Array


@dataclass(frozen=True)
class _Multipole:
    """The lines of each component M."""

    free: list[Lines]
    screened: list[Lines]


@dataclass(frozen=True)
class CageRun:
    numbers: Array
    positions: Array
    bands: Bands
    spherical: bool
    axis: tuple[float, float, float] | None
    multipoles: list[int]
    frequencies: Array  # ω + iη
    momenta: Array
    loss: LossPlan | None
    force: ForcePlan | None

    def execute(self, session: Session) -> Outcome:
        result, ranks = Result(), session.ranks
        with stopwatch("set-up"):
            pairs, sites = Pairs(self.bands), SiteDensities(self.numbers, self.positions)
            coulomb = sites.coulomb()

        def operator(interaction: Array) -> Callable[[Array], Array]:
            def apply(vectors: Array) -> Array:
                session.alone().check_stop()
                return pairs.screened(vectors, interaction)

            return apply

        def solve(order: int) -> _Multipole:
            interaction = sites.spherical_coulomb(order) if self.spherical else coulomb
            fields = pairs.from_sites(self._fields(sites, order))
            tested = np.append(self.frequencies, 0)
            screened = excited_lines(
                operator(interaction), fields, tested, _LINE_STEPS * (order == 1)
            )
            return _Multipole(
                [Lines(pairs.energies[pairs.active], u[pairs.active] ** 2) for u in fields],
                screened,
            )

        # The costliest first, dealt in turn. The dipole is always needed for the summary.
        orders = [1, *sorted(set(self.multipoles) - {1}, reverse=True)]
        with stopwatch("multipoles"):
            mine = ranks.together(
                lambda: {order: solve(order) for order in orders[ranks.rank :: ranks.size]}
            )
            solved = {order: found for part in ranks.gather(mine) for order, found in part.items()}
        if ranks.is_root:
            self._report_dipole(solved[1], result)
            self._report_multipoles(solved, result)
        if len(self.momenta) or self.loss:
            with stopwatch("structure factor"):
                self._scatter(pairs, sites, coulomb, session, result)
        if force := self.force:
            with stopwatch("force"):
                forces = ranks.on_root(
                    lambda: mean_forces(
                        pairs, sites, operator(coulomb), force.sources, force.pulses
                    )
                )
            _report_force(force, forces / ATTONEWTON, result)
        return result, None

    def _fields(self, sites: SiteDensities, order: int) -> Array:
        """All components; and, first, the one that is symmetric about the axis, if there is one."""
        fields = sites.multipole_fields(order)
        if self.axis is None:
            return fields
        direction = np.array([self.axis]) / np.linalg.norm(self.axis)
        # The addition theorem turns Y_L0 onto the axis.
        along = np.tensordot(real_harmonics(order, direction).T, fields, 1) * np.sqrt(
            4 * np.pi / (2 * order + 1)
        )
        return np.vstack([along, fields]) if order == 1 else along

    def _report_dipole(self, dipole: _Multipole, result: Result) -> None:
        levels, occupations = self.bands.levels, self.bands.occupations
        held = levels[occupations > 1e-3]
        result.summary |= {
            "gap_eV": filling_gap(levels, occupations.sum().round(6) / 2) / EV,
            "occupied_width_eV": float(np.ptp(held)) / EV,
        }
        result.tables["levels"] = {
            "level": np.arange(len(levels)) + 1,
            "energy_eV": levels / EV,
            "electrons": occupations,
        }
        for prefix, sets in (("free_", dipole.free[-3:]), ("", dipole.screened[-3:])):
            static = np.mean([lines.response(np.zeros(1)).real for lines in sets])
            result.summary[f"{prefix}polarizability_A3"] = float(
                _TO_CARTESIAN * static / ANGSTROM**3
            )
            result.summary[f"{prefix}oscillator_sum"] = float(
                _TO_CARTESIAN * np.mean([s.weights.sum() for s in sets])
            )
            merged = merge_lines(sets, _LINE_TOLERANCE, _WEAKEST_LINE / _TO_CARTESIAN)
            result.tables[f"{prefix}lines"] = {
                "energy_eV": merged.energies / EV,
                "oscillator_strength": _TO_CARTESIAN * merged.weights,
            }

    def _report_multipoles(self, solved: dict[int, _Multipole], result: Result) -> None:
        table = {"energy_eV": self.frequencies.real / EV}
        for order in self.multipoles:
            unit = EV / ANGSTROM ** (2 * (order or 2))
            for name, sets in (("free", solved[order].free), ("rpa", solved[order].screened)):
                shown = sets if self.axis is None else sets[:1]
                response = np.mean([lines.response(self.frequencies) for lines in shown], axis=0)
                table[f"{name}_{order}_A{2 * (order or 2)}_per_eV"] = response.imag / np.pi * unit
        result.tables["multipole_response"] = table

    def _scatter(
        self, pairs: Pairs, sites: SiteDensities, coulomb: Array, session: Session, result: Result
    ) -> None:
        momenta = np.append(self.momenta, self.loss.momenta if self.loss else [])
        energies = self.frequencies.real
        with session.log().progress("structure factor", 0, len(energies)) as show:

            def watch(done: int) -> None:
                session.check_stop()
                show(done)

            factor = structure_factor(
                pairs,
                sites,
                coulomb,
                frequencies=self.frequencies,
                momenta=momenta,
                ranks=session.ranks,
                watch=watch,
            )
        asked, for_loss = np.split(factor, [len(self.momenta)], axis=1)
        if asked.size:
            result.tables["structure_factor"] = {
                "energy_eV": np.repeat(energies, len(self.momenta)) / EV,
                "momentum_per_A": np.tile(self.momenta, len(energies)) * ANGSTROM,
                "structure_factor_per_eV": asked.ravel() * EV,
            }
        if loss := self.loss:
            section = cross_section(
                loss.beam, energies, loss.angle, loss.cone, loss.momenta, for_loss
            )
            result.tables["energy_loss"] = {
                "energy_eV": energies / EV,
                "cross_section_A2_per_sr_per_eV": section * EV / ANGSTROM**2,
            }


def _report_force(plan: ForcePlan, forces: Array, result: Result) -> None:
    result.summary |= {"energies_eV": plan.energies_eV, "mean_force_aN": forces.tolist()}
    result.tables["force_spectrum"] = {
        "energy_eV": np.array(plan.energies_eV),
        "strength": np.ones(len(forces)),
        **columns("force_{}_aN", forces),
    }
    if plan.other:
        result.tables["compared_force_spectrum"] = plan.other
