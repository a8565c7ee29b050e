"""From the ground state to the modes and their intensities."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ...aliases import Array
from ...drivers.displacements import Displaced, Found, Light, compute_all
from ...drivers.geometry import egg_box, stop_check
from ...drivers.grid_run import Driver, RunContext
from ...drivers.limits import warn_of_ionisation
from ...errors import TdksError
from ...inputs.model import Setup
from ...ions.modes import STRAIGHT, Modes, internal_motions, normal_modes, raman_invariants
from ...ions.polarizability import polarizability
from ...ions.stokes import Stokes, out_of_plane, zero_point_amplitudes
from ...ions.surface import Point, Surface
from ...kohn_sham.forces import ion_forces
from ...kohn_sham.ground_state import Convergence
from ...kohn_sham.states import Levels, ground_densities
from ...kohn_sham.symmetry import Operation, slopes
from ...response.lanczos import Lanczos
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM, EV, IN_KM_PER_MOL, PER_CM
from ..ground_state import report_forces
from .imaging import ModeImages

_AT_REST = 0.05 * EV / ANGSTROM
_IMAGINARY = 30 * PER_CM  # below which the grid decides the sign


@dataclass(frozen=True)
class Vibrations(Driver):
    setup: Setup
    convergence: Convergence
    free: Array  # [atom, axis]
    group: list[Operation]
    moves: list[tuple[int, Array]]
    step: float
    light: Light | None
    images: ModeImages | None
    stokes: Stokes
    share: slice

    def _jobs(self) -> list[Displaced]:
        target, jobs = self.light and self.light.target, []
        purpose = [target.frequencies[0], target.shape.width, target.tolerance] if target else []
        for (number, (atom, direction)), sign in product(enumerate(self.moves, 1), (1, -1)):
            positions = self.setup.model.molecule.positions.copy()
            positions[atom] += sign * self.step * direction
            name = f"displacement_{number}_{'forth' if sign > 0 else 'back'}"
            jobs.append(Displaced(name, positions, np.array(purpose)))
        return jobs

    def follow(self, run: RunContext, result: Result) -> TdksError | None:
        session, (hamiltonian, ground) = run.session, run.hand_over()
        forces = ion_forces(hamiltonian, ground, ground_densities(hamiltonian, ground))
        report_forces(forces, ground.levels.free_energy(self.convergence.temperature), result)
        self._warn_of_forces(forces, session, result)
        solved = None
        if self.images and self.share.step == 1:
            solved = self.images.solve_at_rest(Lanczos(hamiltonian, ground), run, result)
        surface = Surface(hamiltonian, self.convergence, ground)
        del ground
        measure = partial(self._measure, surface, run)
        if (found := compute_all(self._jobs(), self.share, measure, surface, run, result)) is None:
            result.summary["status"] = "part"
            return None
        modes = session.ranks.on_root(partial(self._report, found, run.levels, result))
        if solved:
            solved.image(modes, self.setup, surface, run, result)
        return None

    def _measure(self, surface: Surface, run: RunContext, _: Displaced, point: Point) -> Found:
        found = {"forces": point.forces, "dipole": point.dipole}
        if self.light:
            with stopwatch("response"):
                lanczos = Lanczos(surface.hamiltonian, point.state, run.levels)
                target = self.light.target
                check_stop = stop_check(surface, run.session)
                found["polarizability"] = polarizability(
                    lanczos, target, self.light.max_iterations, check_stop
                )
        return found

    def _warn_of_forces(self, forces: Array, session: Session, result: Result) -> None:
        positions = self.setup.model.molecule.positions
        internal = internal_motions(positions, np.ones(len(forces)), self.free)
        largest = np.linalg.norm(
            (internal @ (forces.ravel() @ internal)).reshape(-1, 3), axis=1
        ).max()
        if largest > _AT_REST:
            text = (
                f"the structure is not at a minimum: a force is {largest * ANGSTROM / EV:.2g} eV/Å"
            )
            session.log().write(f"vibrations: {text}")
            result.warn(f"{text}. Run the task relax first, with the same [system] and [grid]")
        if warning := egg_box(forces, self.setup.model):
            result.warn(warning)

    def _report(self, found: list[Found], levels: Levels, result: Result) -> Modes:
        def slopes_of(name: str, kind: str) -> Array:
            pairs = zip(found[::2], found[1::2], strict=True)
            changes = [(forth[name] - back[name]) / (2 * self.step) for forth, back in pairs]
            return slopes(self.group, self.moves, changes, kind)

        stiffness = slopes_of("forces", "forces")
        modes = normal_modes(
            stiffness, self.setup.model.molecule.positions, self.setup.masses, self.free
        )
        if modes.bend > STRAIGHT:
            result.warn(
                "the structure is taken as linear, though an atom lies "
                f"{modes.bend / ANGSTROM:.2g} Å off its axis, which can split its bends; "
                "straighten it, or lower relax.max_force"
            )
        moves = self.free.any(axis=1)
        stiffness = stiffness[moves][:, :, moves]
        infrared = IN_KM_PER_MOL * np.square(modes.along(slopes_of("dipole", "vector"))).sum(axis=1)
        table = result.tables["vibrations"] = {
            "mode": np.arange(len(infrared)),
            "frequency_per_cm": modes.frequencies / PER_CM,
            "infrared_km_per_mol": infrared,
            "out_of_plane": out_of_plane(
                modes, self.setup.model.molecule.positions, self.setup.masses
            ),
        }
        result.summary |= {
            "frequencies_per_cm": table["frequency_per_cm"].tolist(),
            "infrared_km_per_mol": infrared.tolist(),
            "raman_A4_per_u": None,
        }
        result.geometry["modes"] = modes.shapes
        if self.light:
            tensors = modes.along(slopes_of("polarizability", "tensor")) / ANGSTROM**2
            table["raman_A4_per_u"], table["depolarisation"] = raman_invariants(tensors)
            squares = (zero_point_amplitudes(modes.frequencies) / ANGSTROM) ** 2
            table["stokes_A6"] = (
                table["raman_A4_per_u"] * squares * self.stokes.factors(modes.frequencies)
            )
            result.summary["raman_A4_per_u"] = table["raman_A4_per_u"].tolist()
            result.geometry["raman_tensors"] = (tensors + tensors.mT) / 2
            self._warn_of_light(self.light, found[0]["polarizability"], levels, result)
        if count := np.count_nonzero(modes.frequencies < -_IMAGINARY):
            result.warn(
                f"the structure is not at a minimum: {count} of its frequencies are imaginary; "
                "move it along mode 0 of modes.xyz, and relax it"
            )
        if (
            skew := np.abs(stiffness - stiffness.transpose(2, 3, 0, 1)).max()
            / np.abs(stiffness).max()
        ) > 0.02:
            result.warn(
                f"the force constants are uncertain by {skew:.0%} of the largest: the grid is too "
                "coarse, or the electrons have less symmetry than the atoms. Lower grid.spacing, "
                "or set vibrations.symmetry = false"
            )
        return modes

    @staticmethod
    def _warn_of_light(light: Light, alpha: Array, levels: Levels, result: Result) -> None:
        energy = float(light.target.frequencies[0] / EV)
        warn_of_ionisation(result, levels, "photons", [energy], "lower vibrations.photon_energy")
        if np.abs(alpha.imag).max() > 0.1 * np.abs(alpha).max():
            result.warn(
                "the light is resonant: the Raman activities are the slopes of a damped "
                "polarizability, without vibronic structure, and depend on spectrum.damping"
            )
