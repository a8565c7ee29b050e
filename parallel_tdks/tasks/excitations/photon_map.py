"""How each excited state couples to a scanned tip or dipole: the image of its luminescence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.files.excited_states import ExcitedStates
from ...drivers.photon_maps import TOLERANCE, TRIED, Transitions, map_transitions
from ...drivers.planner import GridPlanner
from ...drivers.scans import plan_scan
from ...environment.base import Demand
from ...environment.tip import Tip
from ...grid.grid import Grid
from ...imaging.mixed_states import MixedStates, level_energies
from ...imaging.scanning import Scanning
from ...imaging.sites import Sites
from ...imaging.state_matrices import pairs_in_levels
from ...inputs.places import check_scanned
from ...inputs.schema import ImageSettings
from ...kohn_sham.states import Levels
from ...run.results import Result
from ...run.session import Session
from ...units import EV
from .states import STARK, density_name

_TO_OTHER_STATES = 3 * EV


def plan_photon_map(
    settings: ImageSettings,
    planner: GridPlanner,
    states: int,
    biased: Tip | None,
    spectra_at: Sequence[Sequence[float]],
) -> "PhotonMap":
    scanning = plan_scan(planner, settings, np.zeros(0)).scanning
    count = len(scanning.places.positions)
    check_scanned(spectra_at, "excitations.spectra_at", scanning.places)
    planner.needs_memory(
        0, 800.0 * count * (states + 4), "scan fewer positions, or ask for fewer states"
    )
    planner.notes.show("photon map", f"{count:,} positions")
    if biased:
        planner.notes.show("bias", f"{settings.bias.voltage:g} V, for Stark shifts of first order")
    return PhotonMap(scanning, biased)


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
        nodes = self.scanning.nodes(grid, states.densities[density_name(0, 0)], levels, TOLERANCE)
        sites, (scene,) = ranks.on_root(lambda: self.scanning.on_sites(nodes, TOLERANCE))
        names = [density_name(0, k + 1) for k in range(count)]
        energies = level_energies(states.energies)
        if static_at := self._static_potential(sites, session):
            pairs = np.transpose(pairs_in_levels(energies)) + 1
            names += [STARK + density_name(*pair) for pair in pairs]
        sums = np.array([nodes.lattice.sums(states.densities[name], grid) for name in names])
        charges, changes = np.split(sites.gather(nodes.neutral(grid.integrate_sums(sums))), [count])
        stark_at = (lambda position: changes @ static_at(position)) if static_at else None
        transitions = Transitions(states.energies, energies, sites.points, charges, stark_at)
        scene = scene.widened(nodes.least_width)
        mixed = map_transitions(self.scanning, scene, transitions, session, result)
        if static_at and ranks.is_root:
            potentials = [*map(static_at, places.positions[places.sample[:TRIED]])]
            _warn_of_second_order(potentials, sites.electrons, mixed, result)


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
