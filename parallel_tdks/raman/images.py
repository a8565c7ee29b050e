"""What both methods of imaging modes share: the map at rest, and the values at all positions."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..drivers.grid_run import RunContext
from ..drivers.map_solver import MapSolver, cover_scan
from ..errors import ComputationError
from ..imaging.imager import Imager
from ..imaging.refinement import MapRefinement
from ..ions.modes import Modes
from ..ions.surface import Point, Surface
from ..kohn_sham.spin import total
from ..reports.limits import warn_of_ionisation, warn_of_permittivity
from ..response.lanczos import Lanczos
from ..run.results import Result, columns
from ..timing import stopwatch
from ..units import ANGSTROM, EV, PER_CM
from .slopes import InfraredSlopes, RamanSlopes, evaluate_modes
from .stokes import Stokes, zero_point_amplitudes

_DEGENERATE = 1.0 * PER_CM
_TOLERANCE = 0.01  # of the interpolation between positions
_WEAKEST = 0.01  # per Å of the atom that moves most: a smaller change of V χ V counts as none
_TRIED = 3  # positions, at which the light is found at every mode's frequency


def _report_errors(chosen: list[int], errors: Array, noise: Array, result: Result) -> None:
    """A lower tolerance lessens the `errors`, and not the `noise`."""
    result.summary |= {"imaged_modes": chosen, "image_errors": (errors + noise).tolist()}
    if count := np.count_nonzero(errors > 0.1):
        others = f", and those of {count - 1} more by over 10%" if count > 1 else ""
        result.warn(
            f"the Raman image of mode {chosen[errors.argmax()]} is uncertain by "
            f"{min(errors.max(), 1):.0%}{others}; lower spectrum.tolerance and --resume"
        )
    if count := np.count_nonzero((errors <= 0.1) & (errors + noise > 0.1)):
        result.warn(
            f"of the Raman images, {count} of {len(chosen)} are so weak that they may be over "
            "10% off; image_errors tells which"
        )


class MapAtRest(NamedTuple):
    imager: Imager
    refinement: MapRefinement  # the root's
    strongest: float  # V χ V

    def electrons(self, surface: Surface, point: Point) -> Array:
        """Return those on the nodes at another geometry, where an ion counts as missing ones."""
        grid, molecule = surface.hamiltonian.grid, surface.hamiltonian.model.molecule
        density = total(point.densities) - molecule.smeared_charge(grid)
        return grid.integrate_sums(self.imager.nodes.lattice.sums(density, grid))


@dataclass(frozen=True)
class ModeImages:
    solver: MapSolver
    modes: list[int]
    stokes: Stokes

    def solve_at_rest(self, lanczos: Lanczos, run: RunContext, result: Result) -> MapAtRest:
        imager, values, refinement = self.solver.converge(lanczos, run, result)
        result.summary["seconds_map"] = run.seconds()
        strongest = run.session.ranks.on_root(lambda: np.abs(values["means"]["coupling"]).max())
        return MapAtRest(imager, refinement, 2 * strongest)

    def chosen(self, modes: Modes) -> list[int]:
        """Return those that were asked for, with their degenerate partners."""
        if not (wanted := [n for n in self.modes if n < len(modes.frequencies)]):
            raise ComputationError(
                f"vibrations.modes: the structure is bent, and has only {len(modes.frequencies)}; "
                "name one of those and --resume"
            )
        apart = np.abs(modes.frequencies[:, None] - modes.frequencies[wanted])
        return np.flatnonzero((apart < _DEGENERATE).any(axis=1)).tolist()

    def infrared(self, rest: MapAtRest, modes: Modes, electrons: Array) -> InfraredSlopes:
        """It is on the root. `electrons` are the derivatives [chosen mode, node]."""
        basis, places = rest.refinement.basis, self.solver.scanning.places
        return InfraredSlopes.of(
            rest.imager,
            places.positions[places.sample[:_TRIED]],
            modes.frequencies[self.chosen(modes)],
            basis.sites.gather(basis.nodes.neutral(electrons)),
        )

    def report(
        self,
        rest: MapAtRest,
        modes: Modes,
        slopes: tuple[RamanSlopes, InfraredSlopes],
        run: RunContext,
        result: Result,
    ) -> None:
        moves = np.linalg.norm(modes.shapes[self.chosen(modes)], axis=2).max(axis=1)
        floors = _WEAKEST * rest.strongest * moves / ANGSTROM
        evaluate = partial(evaluate_modes, rest.imager, *slopes, self.solver.target.frequencies[0])

        def excess(values: Array, errors: Array) -> float:
            infrared = 1e-3 * np.abs(values["infrared"]).max() + 1e-300
            least = {"raman": floors, "infrared": infrared, "field_squared": 1e-300}
            shares = (
                np.abs(errors[name]) / np.maximum(np.abs(values[name]).max(axis=0), floor)
                for name, floor in least.items()
            )
            return float(max(map(np.max, shares)) / _TOLERANCE)

        with stopwatch("map"):
            values = cover_scan(self.solver.scanning.places, evaluate, excess, run.session)

        def finish() -> None:
            largest = np.maximum(np.abs(values["raman"]).max(axis=0), floors)
            errors = np.abs(values["errors"]).max(axis=(0, 2)) / largest + slopes[0].unseen_error
            noise = slopes[0].noise / _WEAKEST * floors / largest
            self._tabulate(rest, values, modes, run, result)
            _report_errors(self.chosen(modes), errors, noise, result)

        run.session.ranks.on_root(finish)

    def _tabulate(
        self, rest: MapAtRest, values: Array, modes: Modes, run: RunContext, result: Result
    ) -> None:
        frequencies = modes.frequencies[chosen := self.chosen(modes)]
        positions = self.solver.scanning.places.positions
        raman, infrared, field_squared = (
            np.abs(values[name]).T for name in ("raman", "infrared", "field_squared")
        )
        zero_point = zero_point_amplitudes(frequencies)[:, None]
        couplings = 1e3 * raman / 4 * zero_point / EV
        result.tables["vibration_map"] = {
            "mode": np.repeat(chosen, len(positions)),
            "frequency_per_cm": np.repeat(frequencies / PER_CM, len(positions)),
            **columns(
                "source_{}_A", np.tile((positions / ANGSTROM).round(10) + 0.0, (len(chosen), 1))
            ),
            "raman_coupling_meV": couplings.ravel(),
            "raman_A4_per_u": (raman / (field_squared + 1e-300) / ANGSTROM**2).ravel() ** 2,
            "infrared_coupling_meV": (1e3 * infrared * zero_point / EV).ravel(),
            "stokes_meV2": (couplings**2 * self.stokes.factors(frequencies)[:, None]).ravel(),
        }
        warn_of_permittivity(result, rest.imager.scenes[0], np.abs(frequencies), "modes")
        if result.summary["raman_A4_per_u"] is None:
            energies = (self.solver.target.frequencies / EV).tolist()
            warn_of_ionisation(
                result, run.levels, "photons", energies, "lower vibrations.photon_energy"
            )
