"""How each excited state couples to a scanned tip or dipole: the image of its luminescence."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.limits import warn_of_permittivity
from ...drivers.planner import GridPlanner
from ...drivers.scans import plan_scan
from ...grid.grid import Grid
from ...imaging.mixed_states import MixedStates, diagonalise, level_energies, mixing_groups
from ...imaging.scanning import Scanning
from ...inputs.schema import ImageSettings
from ...kohn_sham.states import Levels
from ...run.results import Result, columns
from ...run.session import Session
from ...units import ANGSTROM, EV

_TOLERANCE = 0.005
_TRIED = 40  # positions, at which it is found which states mix


def plan_photon_map(settings: ImageSettings, planner: GridPlanner, states: int) -> "PhotonMap":
    scanning = plan_scan(planner, settings, np.zeros(0)).scanning
    count = len(scanning.places.positions)
    planner.needs_memory(
        0, 300.0 * count * (states + 4), "scan fewer positions, or ask for fewer states"
    )
    planner.notes.show("photon map", f"{count:,} positions")
    return PhotonMap(scanning)


def _mixed(values: Array, energies: Array, groups: list[Array]) -> MixedStates:
    """Matrices are smooth over a scan and their eigenvalues are not, so this comes last."""
    edges = np.cumsum([len(energies), *(len(group) ** 2 for group in groups)])
    couplings, *blocks = np.split(values, edges, axis=1)
    mixed = MixedStates(np.abs(couplings), np.zeros(couplings.shape, complex))
    for group, block in zip(groups, blocks, strict=False):
        matrices = block.reshape(-1, len(group), len(group))
        for whole, part in zip(
            mixed, diagonalise(energies[group], couplings[:, group], matrices), strict=True
        ):
            whole[:, group] = part
    return mixed


@dataclass(frozen=True)
class PhotonMap:
    scanning: Scanning

    def report(
        self,
        grid: Grid,
        levels: Levels,
        densities: Iterable[Array],
        frequencies: Array,
        session: Session,
        result: Result,
    ) -> None:
        """The ground state's density comes first, and then that of each transition."""
        ranks, places, densities = session.ranks, self.scanning.places, iter(densities)
        nodes = self.scanning.nodes(grid, next(densities), levels, _TOLERANCE)
        sites, (scene,) = ranks.on_root(lambda: self.scanning.on_sites(nodes, _TOLERANCE))
        sums = np.array([nodes.lattice.sums(density, grid) for density in densities])
        charges = (sites.spread @ grid.integrate_sums(sums).T).T + 0j
        scene, points = scene.widened(nodes.least_width), sites.points
        if scene.environment:
            reaction_at = scene.reactions(places.positions[0], points)
            incident = charges @ scene.incident(places.positions[0], points)[0]
        energies = level_energies(frequencies)

        def at(position: Array, groups: list[Array]) -> Array:
            """Return the couplings, and then the self-energies within each group, row by row."""
            if not scene.environment:
                return charges @ scene.incident(position, points)[0]
            reaction, couplings, blocks = reaction_at(position), incident.copy(), []
            for group in groups:
                block = np.zeros((len(group),) * 2, complex)
                for energy in np.unique(energies[group]):
                    rows = energies[group] == energy
                    scattered, self_energy = reaction.energies(energy, charges[group])
                    couplings[group[rows]] += scattered[rows]
                    block[rows] = self_energy[rows]
                blocks.append((block + block.T) / 2)
            return np.concatenate([couplings, *blocks], axis=None)

        def compute(positions: Array, groups: list[Array]) -> Array:
            parts = session.share_out(lambda some: [at(place, groups) for place in some], positions)
            return np.array([row for part in parts for row in part])

        def is_close(values: Array, errors: Array) -> bool:
            sizes = np.abs(values).max(axis=0)
            for kind in np.split(sizes, [count]):
                np.maximum(kind, 0.01 * kind.max(initial=0), out=kind)
            return bool((np.abs(errors) <= _TOLERANCE * sizes).all())

        count, groups = len(charges), []
        if scene.environment:
            near = compute(places.positions[places.sample[:_TRIED]], [np.arange(count)])
            groups = ranks.on_root(
                lambda: mixing_groups(
                    energies, np.abs(near[:, count:]).max(axis=0).reshape(count, -1)
                )
            )
        values = places.cover(partial(compute, groups=groups), is_close, ranks)
        if ranks.is_root:
            self._tabulate(_mixed(values, energies, groups), frequencies, result)

    def _tabulate(self, mixed: MixedStates, frequencies: Array, result: Result) -> None:
        positions = self.scanning.places.positions
        scene = self.scanning.scenes[0]
        states = len(frequencies)
        table = result.tables["photon_map"] = {
            "state": np.repeat(np.arange(states) + 1, len(positions)),
            "energy_eV": np.repeat(frequencies / EV, len(positions)),
            **columns("source_{}_A", np.tile((positions / ANGSTROM).round(10), (states, 1))),
            "coupling_meV": 1e3 * mixed.couplings.T.ravel() / EV,
        }
        if scene.environment:
            table["shift_meV"] = 1e3 * mixed.self_energies.real.T.ravel() / EV
            table["width_meV"] = -2e3 * mixed.self_energies.imag.T.ravel() / EV
        warn_of_permittivity(result, scene, frequencies, "states")
