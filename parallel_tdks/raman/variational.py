"""The images of all modes, from the displaced ground states that the force constants need."""

from dataclasses import dataclass
from functools import partial
from time import perf_counter

import numpy as np

from ..aliases import Array
from ..drivers.displacements import Found
from ..drivers.files.arrays import load_arrays, save_arrays
from ..drivers.grid_run import RunContext
from ..imaging.imager import POTENTIAL
from ..imaging.lattice_turns import LatticeTurns
from ..ions.modes import Modes
from ..ions.surface import Point, Surface
from ..kohn_sham.states import GroundState
from ..kohn_sham.symmetry import Operation
from ..response.convergence import ConvergenceTarget
from ..response.lanczos import Lanczos
from ..response.orbital_changes import Solving, solve_changes
from ..response.stationary_form import StationaryForm
from ..run.ownership import POINTS
from ..run.results import Result
from ..timing import stopwatch
from .activities import Polarizabilities, SlopesOf
from .closed_basis import (
    UNIFORM,
    ClosedBasis,
    closed_basis,
    share_left_out,
    uniform_potentials,
)
from .direct import Direct
from .images import MapAtRest, ModeImages
from .methods import AtRest, Images
from .slopes import InfraredSlopes, VariationalSlopes

_FILE, _KIND = f"{POINTS}/closed_basis.h5", "closed basis"
# The images err at first order in both what the basis leaves out and what the solves do.
_LEFT_OUT, _OF_A_SOLVE = 4.0, 1e-2  # times spectrum.tolerance
_LOOSEST = 100  # times that, for the potentials of which the light has least
# A weak mode is a small difference of the atoms' slopes, which differ more among atoms that are
# alike in the molecule and not on the grid. Set on C₂H₄, and on a turned H₂CO.
_NOISE, _NOISE_OFF_THE_GRID = 1.5e-3, 4e-3


def _light(plan: ModeImages, rest: MapAtRest, run: RunContext) -> Array:
    """Return the local potentials at a sample of the positions: real, on the root's nodes."""
    solver = plan.solver
    places, photon = solver.scanning.places, solver.target.frequencies
    parts = run.session.share_out(
        lambda some: rest.imager.evaluate(some, photon, POTENTIAL).potentials[:, 0, 0],
        places.positions[places.sample],
    )
    light = np.concatenate(parts)
    light = np.vstack([light.real, light.imag]) if light.imag.any() else light.real
    return run.session.ranks.kept_on_root(lambda: rest.refinement.basis.sites.interpolate(light))


def _basis(
    plan: ModeImages, rest: MapAtRest, light: Array, turns: LatticeTurns, run: RunContext
) -> ClosedBasis:
    """A saved one serves if it is as good for this light, and so do its displacements."""
    nodes, solver = rest.imager.nodes, plan.solver
    slack = _LEFT_OUT * solver.target.tolerance
    basis = closed_basis(nodes, light, turns, slack, solver.max_solves)
    if not (folder := run.session.folder):
        return basis
    if (folder / _FILE).exists():
        arrays = load_arrays(folder / _FILE, _KIND)
        if tuple(arrays.pop("shape")) == nodes.lattice.shape:
            old, new = (share_left_out(nodes, light, b) for b in (ClosedBasis(**arrays), basis))
            if old < max(1.5 * new, min(2 * arrays["sizes"][-1], slack)):
                return ClosedBasis(**arrays)
    save_arrays(folder / _FILE, _KIND, vars(basis) | {"shape": np.array(nodes.lattice.shape)})
    return basis


@dataclass(frozen=True)
class Variational:
    plan: ModeImages

    def begin(self, start: AtRest, result: Result) -> Images | None:
        plan, run, levels = self.plan, start.run, start.ground.levels
        if (levels.occupations <= 0.9995 * levels.capacity).any():
            result.warn(
                "levels are partly filled, so the images take the direct method, which solves the "
                "map again for each mode"
            )
            return Direct(plan).begin(start, result)
        lanczos = Lanczos(start.hamiltonian, start.ground)
        rest = plan.solve_at_rest(lanczos, run, result)
        images = VariationalImages.of(plan, rest, lanczos, start.group, run)
        jobs, folder = start.jobs(images.purpose), run.session.folder
        is_done = run.session.ranks.on_root(lambda: folder and all(j.saved(folder) for j in jobs))
        if run.session.may_compute and not is_done:
            images.solve(lanczos, start.ground, run)
        return images


@dataclass
class VariationalImages:
    plan: ModeImages
    rest: MapAtRest
    basis: ClosedBasis
    turns: LatticeTurns
    is_group_of_the_grid: bool
    run: RunContext
    seconds: float = 0.0  # at the displaced geometries
    _form: StationaryForm | None = None

    @staticmethod
    def of(
        plan: ModeImages, rest: MapAtRest, lanczos: Lanczos, group: list[Operation], run: RunContext
    ) -> "VariationalImages":
        centre = lanczos.hamiltonian.model.molecule.positions.mean(axis=0)
        turns = LatticeTurns(rest.imager.nodes.lattice, group, centre, lanczos.mirrors)
        with stopwatch("map"):
            light = _light(plan, rest, run)
            basis = run.session.ranks.on_root(partial(_basis, plan, rest, light, turns, run))
        of_the_grid = all(np.abs(turn.matrix).max(axis=1).min() > 1 - 1e-6 for turn in group)
        return VariationalImages(
            plan, rest, basis, turns, is_group_of_the_grid=of_the_grid, run=run
        )

    @property
    def optics(self) -> Polarizabilities:
        """The stationary form gives the activities too."""
        return self

    @property
    def purpose(self) -> Array:
        """It tells the displacements that were measured for this light in this basis."""
        target, potentials = self.plan.solver.target, self.basis.potentials
        weights = self.rest.imager.nodes.metric @ np.cos(np.arange(potentials.shape[1]))
        marks = 1 + potentials @ weights / np.sqrt(weights @ np.cos(np.arange(len(weights))))
        return np.r_[
            -len(marks), target.frequencies[0], target.shape.width, target.tolerance, marks
        ]

    def solve(self, lanczos: Lanczos, ground: GroundState, run: RunContext) -> None:
        """Find and keep the orbitals' changes in each potential."""
        solver, hamiltonian = self.plan.solver, lanczos.hamiltonian
        photon, shape = float(solver.target.frequencies[0]), solver.target.shape
        # The preconditioner's bias is not corrected here, and a derivative feels it most.
        tolerance = solver.target.tolerance / (10 if photon else 1)
        cutoff = ConvergenceTarget(shape, np.array([photon]), tolerance).first_cutoff(
            lanczos.top, hamiltonian.model
        )
        solving = Solving(photon and complex(photon, shape.width), cutoff, solver.max_iterations)
        count, lattice = len(self.basis.sizes), self.rest.imager.nodes.lattice
        form = StationaryForm(
            hamiltonian,
            ground,
            count,
            has_partners=bool(photon),
            is_complex=bool(photon),
            scratch=run.session.folder,
        )
        tolerances = (
            _OF_A_SOLVE * solver.target.tolerance * (self.basis.sizes**-2).clip(1, _LOOSEST)
        )
        with stopwatch("response"):
            for n, on_nodes in enumerate(self.basis.potentials):
                potential = lattice.interpolate(on_nodes, hamiltonian.grid)
                changes = solve_changes(
                    lanczos, potential, solving, tolerances[n], form.inside, run.session.check_stop
                )
                form.add(n, changes, potential)
                if (n + 1) % 5 == 0:
                    run.session.log().write(f"images: potential {n + 1} of {count}")
        self._form = form

    def measure(self, surface: Surface, point: Point) -> Found:
        assert self._form
        began = perf_counter()
        with stopwatch("stationary form"):
            form = self._form.at(surface.hamiltonian, point.state, point.densities)
        self.seconds += perf_counter() - began
        return {"form": form, "electrons": self.rest.electrons(surface, point)}

    def close(self) -> None:
        if self._form:
            self._form.close()
            self._form = None

    def _duals(self) -> Array:
        return (self.rest.imager.nodes.metric @ self.basis.potentials.T).T

    def _within(self, slopes_of: SlopesOf) -> Array:
        matrices = self.turns.of_potentials(self.basis.potentials, self._duals())
        return slopes_of("form", lambda n, form: matrices[n] @ form @ matrices[n].T)

    def tensor_and_slopes(self, found: list[Found], slopes_of: SlopesOf) -> tuple[Array, Array]:
        """The map at rest begins with uniform light."""
        photon = self.plan.solver.target.frequencies[0]
        alpha = self.rest.imager.chi.matrix(photon).within[:UNIFORM, :UNIFORM]
        parts = uniform_potentials(self.rest.imager.nodes) @ self._duals().T
        return alpha, -parts @ self._within(slopes_of) @ parts.T

    def _fewer(self) -> tuple[int, int]:
        """Return how many potentials are left without the last eighth, and the last quarter.

        Those that the light has much of stay, since they tell nothing of what was left out.
        """
        count, slack = len(self.basis.sizes), _LEFT_OUT * self.plan.solver.target.tolerance
        strong = int(np.count_nonzero(self.basis.sizes > 3 * slack))
        first, second = (max(count - (count - UNIFORM) // share, strong) for share in (8, 4))
        return first, second

    @property
    def _error_of_solves(self) -> float:
        """The form has two changes, each of which errs by the root of its tolerance."""
        return 2 * float(np.sqrt(_OF_A_SOLVE * self.plan.solver.target.tolerance))

    def image(self, modes: Modes, slopes_of: SlopesOf, surface: Surface, result: Result) -> None:
        chosen, run = self.plan.chosen(modes), self.run

        def slopes() -> tuple[VariationalSlopes, InfraredSlopes]:
            within = modes.along(self._within(slopes_of))[chosen]
            electrons = modes.along(slopes_of("electrons", self.turns.of_charges))[chosen]
            duals = self.rest.refinement.basis.sites.gather(self._duals())
            noise = _NOISE if self.is_group_of_the_grid else _NOISE_OFF_THE_GRID
            raman = VariationalSlopes(duals, within, self._fewer(), self._error_of_solves, noise)
            return raman, self.plan.infrared(self.rest, modes, electrons)

        with stopwatch("map"):
            found = run.session.ranks.on_root(slopes)
        self.plan.report(self.rest, modes, found, run, result)
        result.summary["image_potentials"] = len(self.basis.sizes)
        if not self.is_group_of_the_grid and max(result.summary.get("image_errors", [0])) > 0.1:
            result.warn(
                "the grid lacks the structure's point group, which adds to the errors of weak "
                "Raman images; vibrations.symmetry = false avoids that"
            )
