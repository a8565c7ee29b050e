"""How each excited state couples to a scanned tip or dipole: the image of its luminescence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.files.excited_states import ExcitedStates
from ...drivers.photon_maps import TOLERANCE, Transitions, map_transitions
from ...environment.base import Demand
from ...environment.tip import Tip
from ...imaging.positions import ScanPositions
from ...imaging.scanning import Scanning
from ...imaging.sites import Sites
from ...inputs.schema import ImageSettings
from ...kohn_sham.ground_state import Convergence
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.states import GroundState
from ...luminescence.mixed_states import level_energies
from ...luminescence.state_matrices import LambShiftChanges
from ...planning.groundwork import GridPlanner
from ...planning.scan.places import scanned_places
from ...planning.work.scans import plan_scan
from ...run.results import Result
from ...run.session import Session
from ...units import EV
from .stark import StarkSolver
from .states import StatesRequest, density_name


def plan_photon_map(
    settings: ImageSettings,
    planner: GridPlanner,
    states: int,
    biased: Tip | None,
    spectra_at: Sequence[Sequence[float]],
) -> "PhotonMap":
    scanning = plan_scan(planner, settings, np.zeros(0)).scanning
    count = len(scanning.places.positions)
    key = "excitations.spectra_at"
    planner.notes.fill(key, scanned_places(spectra_at, key, scanning.places, scanning.z_of_contact))
    planner.needs_memory(
        0, 800.0 * count * (states + 4), "scan fewer positions, or ask for fewer states"
    )
    planner.notes.show("photon map", f"{count:,} positions")
    if biased:
        planner.notes.show("bias", f"{settings.bias.voltage:g} V, for Stark shifts to second order")
    return PhotonMap(scanning, biased, planner.ground.convergence)


@dataclass(frozen=True)
class PhotonMap:
    scanning: Scanning
    biased: Tip | None
    convergence: Convergence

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
        self,
        request: StatesRequest,
        hamiltonian: Hamiltonian,
        ground: GroundState,
        states: ExcitedStates,
        session: Session,
        result: Result,
    ) -> None:
        ranks, grid, densities = session.ranks, hamiltonian.grid, states.densities
        nodes = self.scanning.nodes(grid, densities[density_name(0, 0)], ground.levels, TOLERANCE)
        scanning = ranks.on_root(partial(self.scanning.settled, states.energies))
        sites, (scene,) = ranks.on_root(lambda: scanning.on_sites(nodes, TOLERANCE))
        names = [density_name(0, k + 1) for k in range(len(states.energies))]
        sums = np.array([nodes.lattice.sums(densities[name], grid) for name in names])
        charges, stark_at = sites.gather(nodes.neutral(grid.integrate_sums(sums))), None
        levels = level_energies(states.energies)
        if static_at := self._static_potential(sites, session):
            solver = StarkSolver(
                request, self.convergence, hamiltonian, ground, states, nodes, session
            )
            lamb = LambShiftChanges(scene, sites.points, charges, levels)
            stark_at = _stark_shifts(solver, lamb, static_at, sites, scanning.places, result)
        transitions = Transitions(states.energies, levels, sites.points, charges, stark_at)
        map_transitions(scanning, scene.widened(nodes.least_width), transitions, session, result)


def _stark_shifts(
    solver: StarkSolver,
    lamb: LambShiftChanges,
    static_at: Callable[[Array], Array],
    sites: Sites,
    places: ScanPositions,
    result: Result,
) -> Callable[[Array], Array]:
    """Return their matrix within each level, as a function of the tip's position."""
    sample = np.array([*map(static_at, places.positions[places.sample])])
    first, second = sites.gather(solver.first_order), solver.second_order(sample, sites)
    largest = max(float(np.abs(second.at(potential)[: len(first)]).max()) for potential in sample)
    result.summary["stark_second_order_meV"] = 1e3 * largest / EV

    def shifts(position: Array) -> Array:
        potential = static_at(position)
        of_levels = first @ potential + second.at(potential)[: len(first)]
        return np.asarray(of_levels + lamb.at(position, second.change(potential)[len(first) :]))

    return shifts
