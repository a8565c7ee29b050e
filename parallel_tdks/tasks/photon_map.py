"""How each excited state couples to a scanned tip or dipole: the image of its luminescence."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from ..aliases import Array
from ..drivers.limits import warn_of_permittivity
from ..drivers.map_solver import shared_out
from ..drivers.planner import GridPlanner
from ..errors import InputError
from ..grid.grid import Grid
from ..imaging.in_environment import Surroundings
from ..imaging.mixed_states import MixedStates, diagonalise, level_energies, mixing_groups
from ..imaging.scanning import Scanning
from ..inputs.light import refuse_own_pulses, refuse_retardation
from ..inputs.light_schema import TimedDipole, TimedUniform
from ..inputs.scanning import find_places, plan_scanning, shifts_of
from ..inputs.schema import GridSettings
from ..kohn_sham.states import Levels
from ..run.results import Result, columns
from ..run.session import Session
from ..units import ANGSTROM, EV

_Settings = TypeVar("_Settings", bound=GridSettings)
_TOLERANCE = 0.005
_TRIED = 40  # positions, at which it is found which states mix
_ALONG_THE_TIP = TimedUniform.model_validate(
    {"kind": "uniform", "polarization": [0, 0, 1], "intensity": 1e7}
)


def with_default_source(settings: _Settings) -> _Settings:
    """A tunnelling current drives a tip along its axis."""
    if settings.source or not is_scanned(settings):
        return settings
    if settings.tip:
        return settings.model_copy(update={"source": [_ALONG_THE_TIP]})
    scan = settings.scan
    if not (scan.z or scan.positions):
        raise InputError("scan.z: is missing; add the height of the tip, or a [[source]]")
    dipole = {"kind": "dipole", "position": [0, 0, 0], "moment": [0, 0, 1]}
    return settings.model_copy(update={"source": [TimedDipole.model_validate(dipole)]})


def is_scanned(settings: GridSettings) -> bool:
    scan = settings.scan
    return bool(scan.x or scan.y or scan.z or scan.positions or settings.tip)


def plan_photon_map(settings: GridSettings, planner: GridPlanner, states: int) -> "PhotonMap":
    refuse_retardation(settings.source, "source", "remove retarded")
    refuse_own_pulses(settings.source, "remove it")
    places = find_places(settings, planner.setup, takes_axes=True)
    mend = "scan fewer positions, or ask for fewer states"
    planner.needs_memory(0, 300.0 * len(places.positions) * (states + 4), mend)
    planner.notes.show("photon map", f"{len(places.positions):,} positions")
    physics, light = dict(planner.notes.physics), planner.lighting(0, shifts_of(settings, places))
    surroundings = planner.setup, planner.context, planner.notes
    scanning = plan_scanning(settings, [light.sources()], places, np.zeros(0), *surroundings)
    planner.notes.physics = physics  # nothing that is saved depends on the scan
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
        unchanging = Surroundings.unchanging(scene, places.positions[0], points)

        energies = level_energies(frequencies)

        def at(position: Array, groups: list[Array]) -> Array:
            """The couplings, and then the self-energies within each group, row by row."""
            if not scene.has_metal:
                return charges @ scene.incident(position, points)[0]
            around = Surroundings(scene, position, points, unchanging)
            couplings, blocks = np.zeros(len(charges), complex), []
            for group in groups:
                block = np.zeros((len(group),) * 2, complex)
                for energy in np.unique(energies[group]):
                    rows, (lit, echo) = (
                        energies[group] == energy,
                        around.energies(energy, charges[group]),
                    )
                    couplings[group[rows]], block[rows] = lit[rows], echo[rows]
                blocks.append((block + block.T) / 2)
            return np.concatenate([couplings, *blocks], axis=None)

        def compute(positions: Array, groups: list[Array]) -> Array:
            parts = shared_out(lambda some: [at(own, groups) for own in some], session, positions)
            return np.array([own for part in parts for own in part])

        def is_close(values: Array, errors: Array) -> bool:
            sizes = np.abs(values).max(axis=0)
            for kind in np.split(sizes, [count]):
                np.maximum(kind, 0.01 * kind.max(initial=0), out=kind)
            return bool((np.abs(errors) <= _TOLERANCE * sizes).all())

        count, groups = len(charges), []
        if scene.has_metal:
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
        positions, scene, states = (
            self.scanning.places.positions,
            self.scanning.scenes[0],
            len(frequencies),
        )
        table = result.tables["photon_map"] = {
            "state": np.repeat(np.arange(states) + 1, len(positions)),
            "energy_eV": np.repeat(frequencies / EV, len(positions)),
            **columns("source_{}_A", np.tile((positions / ANGSTROM).round(10), (states, 1))),
            "coupling_meV": 1e3 * mixed.couplings.T.ravel() / EV,
        }
        if scene.has_metal:
            table["shift_meV"] = 1e3 * mixed.self_energies.real.T.ravel() / EV
            table["width_meV"] = -2e3 * mixed.self_energies.imag.T.ravel() / EV
        warn_of_permittivity(result, scene, frequencies, "states")
