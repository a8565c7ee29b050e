"""How each excited state couples to a scanned tip or dipole: the image of its luminescence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.files.excited_states import ExcitedStates
from ...drivers.junction import report_junction, retardation_warnings
from ...drivers.limits import warn_of_permittivity
from ...drivers.map_solver import cover_scan
from ...drivers.planner import GridPlanner
from ...drivers.scans import plan_scan
from ...environment.base import Demand
from ...environment.tip import Tip
from ...grid.grid import Grid
from ...imaging.mixed_states import MixedStates, diagonalise, level_energies, mixing_groups
from ...imaging.scanning import Scanning
from ...imaging.scene import Scene
from ...imaging.sites import Sites
from ...imaging.values import as_numbers
from ...inputs.schema import ImageSettings
from ...kohn_sham.states import Levels
from ...run.results import Result, columns
from ...run.session import Session
from ...units import ANGSTROM, EV
from .states import STARK, density_name

_TOLERANCE = 0.005
_TRIED = 40  # positions, at which it is found which states mix
_TO_OTHER_STATES = 3 * EV


def plan_photon_map(
    settings: ImageSettings, planner: GridPlanner, states: int, biased: Tip | None
) -> "PhotonMap":
    scanning = plan_scan(planner, settings, np.zeros(0)).scanning
    count = len(scanning.places.positions)
    planner.needs_memory(
        0, 400.0 * count * (states + 4), "scan fewer positions, or ask for fewer states"
    )
    planner.notes.show("photon map", f"{count:,} positions")
    if biased:
        planner.notes.show("bias", f"{settings.bias.voltage:g} V, for Stark shifts of first order")
    return PhotonMap(scanning, biased)


class _Matrices:
    """They are smooth over a scan, and the mixed states are not. So these are interpolated."""

    def __init__(self, scene: Scene, points: Array, charges: Array, energies: Array) -> None:
        self._charges, self._energies = charges, energies
        self._incident_at, self._reaction_at = scene.incident_light(points), None
        if scene.environment:
            self._reaction_at, background = (
                scene.reactions(points),
                scene.environment.background(points),
            )
            self._fixed = {
                w: charges @ background.potentials(w, charges).T for w in np.unique(energies)
            }

    def at(self, position: Array, groups: list[Array]) -> Array:
        """Return the couplings, and then the self-energies within each group, row by row."""
        couplings, blocks = self._charges @ self._incident_at(position)[0], []
        reaction = self._reaction_at(position) if self._reaction_at else None
        for group in groups if reaction else ():
            assert reaction
            block, energies = np.zeros((len(group),) * 2, complex), self._energies[group]
            for energy in np.unique(energies):
                rows = energies == energy
                scattered, self_energy = reaction.energies(energy, self._charges[group])
                couplings[group[rows]] += scattered[rows]
                block[rows] = self_energy[rows] + self._fixed[energy][group[rows, None], group]
            blocks.append((block + block.T) / 2)
        return np.concatenate([couplings, *blocks], axis=None)


def _mixed(values: Array, stark: Array, energies: Array, groups: list[Array]) -> MixedStates:
    """`stark` is [position, pair], for the pairs within each level."""
    edges = np.cumsum([len(energies), *(len(group) ** 2 for group in groups)])
    couplings, *blocks = np.split(values, edges, axis=1)
    mixed = MixedStates(np.abs(couplings), 0 * couplings, np.zeros(couplings.shape))
    numbers = np.full((len(energies),) * 2, -1)
    if stark.size:
        pairs = _pairs_in_levels(energies)
        numbers[pairs] = numbers.T[pairs] = range(stark.shape[1])
    stark = np.column_stack([stark.real, np.zeros(len(values))])
    for group, block in zip(groups, blocks, strict=False):
        matrices = (
            block.reshape(-1, len(group), len(group)),
            stark[:, numbers[group[:, None], group]],
        )
        found = diagonalise(energies[group], couplings[:, group], *matrices)
        for whole, part in zip(mixed, found, strict=True):
            whole[:, group] = part
    return mixed


def _pairs_in_levels(energies: Array) -> tuple[Array, ...]:
    return np.nonzero(np.triu(energies[:, None] == energies))


@dataclass(frozen=True)
class PhotonMap:
    scanning: Scanning
    biased: Tip | None

    def _static_potential(self, sites: Sites, session: Session) -> Callable[[Array], Array] | None:
        """Return that of the voltage on the sites, as a function of the position."""
        if not self.biased:
            return None
        positions = self.scanning.places.outermost
        demand = Demand(
            positions, sites.points, sites.electrons, np.zeros((len(positions), 0, 3)), 1
        )
        tip = session.ranks.on_root(partial(self.biased.resolved, demand))
        reaction_at = tip.reactions(sites.points, positions[0])
        return lambda position: reaction_at(position, []).potential(0).real

    def report(
        self, grid: Grid, levels: Levels, states: ExcitedStates, session: Session, result: Result
    ) -> None:
        ranks, places, count = session.ranks, self.scanning.places, len(states.energies)
        nodes = self.scanning.nodes(grid, states.densities[density_name(0, 0)], levels, _TOLERANCE)
        sites, (scene,) = ranks.on_root(lambda: self.scanning.on_sites(nodes, _TOLERANCE))
        energies, groups = level_energies(states.energies), list[Array]()
        names = [density_name(0, k + 1) for k in range(count)]
        if static_at := self._static_potential(sites, session):
            names += [
                STARK + density_name(*pair) for pair in np.transpose(_pairs_in_levels(energies)) + 1
            ]
        sums = np.array([nodes.lattice.sums(states.densities[name], grid) for name in names])
        charges, changes = np.split(sites.gather(nodes.neutral(grid.integrate_sums(sums))), [count])
        matrices = _Matrices(scene.widened(nodes.least_width), sites.points, charges + 0j, energies)

        def evaluate(groups: list[Array], positions: Array) -> Array:
            length = count + sum(len(group) ** 2 for group in groups)
            values = np.zeros(
                len(positions), [("light", complex, (length,)), ("stark", complex, (len(changes),))]
            )
            for row, position in zip(values, positions, strict=True):
                row["light"] = matrices.at(position, groups)
                row["stark"] = changes @ static_at(position) if static_at else 0
            return values

        def excess(values: Array, errors: Array) -> float:
            sizes = np.abs(as_numbers(values)).max(axis=0)
            for kind in np.split(sizes, [count, values["light"].shape[1]]):
                np.maximum(kind, 0.01 * kind.max(initial=0), out=kind)
            return float((np.abs(as_numbers(errors)) / (sizes + 1e-300)).max() / _TOLERANCE)

        if scene.environment:
            tried = places.positions[places.sample[:_TRIED]]
            near = np.concatenate(session.share_out(partial(evaluate, [np.arange(count)]), tried))
            largest = ranks.on_root(lambda: np.abs(near["light"][:, count:]).max(axis=0))
            groups = mixing_groups(energies, largest.reshape(count, -1))
        values = cover_scan(places, partial(evaluate, groups), excess, session)

        def finish() -> None:
            mixed = _mixed(values["light"], values["stark"], energies, groups)
            self._tabulate(mixed, states.energies, result)
            if static_at:
                _warn_of_second_order([*map(static_at, tried)], sites.electrons, mixed, result)

        ranks.on_root(finish)

    def _tabulate(self, mixed: MixedStates, frequencies: Array, result: Result) -> None:
        positions = self.scanning.places.positions
        scene = self.scanning.scenes[0]
        states = len(frequencies)
        table = result.tables["photon_map"] = {
            "state": np.repeat(np.arange(states) + 1, len(positions)),
            "energy_eV": np.repeat(frequencies / EV, len(positions)),
            **columns("source_{}_A", np.tile((positions / ANGSTROM).round(10) + 0.0, (states, 1))),
            "coupling_meV": 1e3 * mixed.couplings.T.ravel() / EV,
        }
        if scene.environment:
            table["shift_meV"] = 1e3 * mixed.self_energies.real.T.ravel() / EV
            table["width_meV"] = -2e3 * mixed.self_energies.imag.T.ravel() / EV
        if self.biased:
            table["stark_meV"] = 1e3 * mixed.stark_shifts.T.ravel() / EV
        warn_of_permittivity(result, scene, frequencies, "states")
        report_junction(self.scanning, frequencies, result)
        for warning in retardation_warnings(scene.environment, frequencies):
            result.warn(warning)


def _warn_of_second_order(
    potentials: list[Array], electrons: Array, mixed: MixedStates, result: Result
) -> None:
    """Second order is the potential's variance, over the distance to the states it mixes in."""
    estimate = (
        max(float(np.cov(each, aweights=electrons, ddof=0)) for each in potentials)
        / _TO_OTHER_STATES
    )
    result.summary["stark_second_order_meV"] = 1e3 * estimate / EV
    if estimate > 0.2 * (largest := np.abs(mixed.stark_shifts).max()):
        result.warn(
            f"the Stark shifts are of first order, and reach {1e3 * largest / EV:.2g} meV; second "
            f"order can add some {1e3 * estimate / EV:.1g} meV. The task absorption has all "
            "orders, with the tip at one position"
        )
