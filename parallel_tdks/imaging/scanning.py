"""Light at the positions of a scan, and the lattice that resolves it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..aliases import Array
from ..grid.grid import Grid
from ..grid.lattice import Lattice
from ..kohn_sham.states import Levels
from .nodes import LatticeDensity
from .positions import ScanPositions
from .scene import Scene
from .sites import Sites, choose_sites
from .tip_forces import TipForces

MOST_NODES = 40_000
CONTACT_ERROR = 0.4
_FOR_CONTACT = 0.5  # of the tolerance


@dataclass(frozen=True)
class Scanning:
    scenes: Sequence[Scene]
    places: ScanPositions
    spacing: float  # of a lattice that resolves it at the atoms
    z_of_contact: float  # where the gap vanishes
    gives_forces: bool  # or else only the couplings must converge
    tip_forces: TipForces | None

    def nodes(self, grid: Grid, density: Array, levels: Levels, tolerance: float) -> LatticeDensity:
        """Finer, where dipoles lie in the density's tail."""
        spacing = max(
            self.spacing, finest := float(np.prod(grid.box.lengths) / MOST_NODES) ** (1 / 3)
        )
        nearest, scene = self.places.positions[self.places.sample[:1]], self.scenes[0]
        while True:
            lattice = Lattice.with_spacing(grid.box, spacing)
            nodes = LatticeDensity(lattice, lattice.electrons(density, grid))
            light = scene.widened(nodes.least_width).incident(nearest[0], lattice.nodes)[0]
            # Its coupling, from the sum rule and a mean excitation of three binding energies.
            size = np.vdot(light, nodes.metric @ light).real / 2 / (3 * levels.energies[-1]) ** 2
            lost = 2.5 * abs(
                nodes.lost_to_widening(scene, nearest)["coupling"][0]
            )  # a force loses more
            is_fine = CONTACT_ERROR * lost <= _FOR_CONTACT * tolerance * size
            if grid.ranks.broadcast(is_fine) or spacing <= finest:
                return nodes
            spacing = max(0.8 * spacing, finest)

    def settled(self, frequencies: Array) -> "Scanning":
        nearest = self.places.positions[self.places.sample[0]]
        return replace(self, scenes=[scene.settled(nearest, frequencies) for scene in self.scenes])

    def on_sites(self, nodes: LatticeDensity, tolerance: float) -> tuple[Sites, list[Scene]]:
        """Return the sites, and the scenes with an environment that is resolved for them."""
        if not (first := self.scenes[0]).environment:
            return Sites.everywhere(nodes), [*self.scenes]
        first = first.widened(nodes.least_width)
        sites = choose_sites(nodes, first, self.places, 0.2 * tolerance)
        positions = self.places.outermost
        if self.tip_forces:
            positions = np.vstack(
                [positions, np.add(positions[-10:], [0, 0, self.tip_forces.lifts.max()])]
            )
        environment = first.resolved(positions, sites.points, sites.electrons).environment
        return sites, [replace(scene, environment=environment) for scene in self.scenes]
