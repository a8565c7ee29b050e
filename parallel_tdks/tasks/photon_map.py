"""How each excited state couples to a scanned tip or dipole: the image of its luminescence."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..grid.grid import Grid
from ..imaging.beside_metal import Surroundings
from ..imaging.scanning import Scanning
from ..kohn_sham.states import Levels
from ..run.results import Result, columns
from ..run.session import Session
from ..units import ANGSTROM, EV
from .planner import GridPlanner
from .setup.light import refuse_own_pulses, refuse_retardation
from .setup.light_schema import TimedDipole, TimedUniform
from .setup.scanning import find_places, plan_scanning, shifts_of
from .setup.schema import GridSettings
from .stages.limits import warn_of_permittivity
from .stages.survey import shared_out

_Settings = TypeVar("_Settings", bound=GridSettings)
_TOLERANCE = 0.005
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
    planner.needs_memory(0, 200.0 * len(places.positions) * (states + 4), mend)
    planner.notes.show("photon map", f"{len(places.positions):,} positions")
    physics, light = dict(planner.notes.physics), planner.lighting(0, shifts_of(settings, places))
    surroundings = planner.setup, planner.context, planner.notes
    scanning = plan_scanning(settings, [light.sources()], places, np.zeros(0), *surroundings)
    planner.notes.physics = physics  # nothing that is saved depends on the scan
    return PhotonMap(scanning)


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

        def at(position: Array) -> Array:
            """[state, coupling or self-energy]"""
            if not scene.has_metal:
                return np.outer(charges @ scene.incident(position, points)[0], [1, 0])
            around = Surroundings(scene, position, points, unchanging)
            own = (around.energies(w, q[None]) for w, q in zip(frequencies, charges, strict=True))
            return np.array([[lit[0], np.sum(echo)] for lit, echo in own])

        def compute(positions: Array) -> Array:
            parts = shared_out(lambda some: [*map(at, some)], session, positions)
            return np.reshape([own for part in parts for own in part], (-1, len(charges), 2))

        def is_close(values: Array, errors: Array) -> bool:
            sizes = np.abs(values).max(axis=0)
            return bool(
                (np.abs(errors) <= _TOLERANCE * np.maximum(sizes, 0.01 * sizes.max(axis=0))).all()
            )

        values = places.cover(compute, is_close, ranks)
        if ranks.is_root:
            self._tabulate(values.swapaxes(0, 1).reshape(-1, 2), frequencies, result)

    def _tabulate(self, values: Array, frequencies: Array, result: Result) -> None:
        positions, scene, states = (
            self.scanning.places.positions,
            self.scanning.scenes[0],
            len(frequencies),
        )
        table = result.tables["photon_map"] = {
            "state": np.repeat(np.arange(states) + 1, len(positions)),
            "energy_eV": np.repeat(frequencies / EV, len(positions)),
            **columns("source_{}_A", np.tile((positions / ANGSTROM).round(10), (states, 1))),
            "coupling_meV": 1e3 * np.abs(values[:, 0]) / EV,
        }
        if scene.has_metal:
            table["shift_meV"] = 1e3 * values[:, 1].real / EV
            table["width_meV"] = -2e3 * values[:, 1].imag / EV
        warn_of_permittivity(result, scene, frequencies, "states")
