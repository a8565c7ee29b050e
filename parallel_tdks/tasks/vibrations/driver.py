"""From the ground state to the modes and their intensities."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.displacements import (
    Displaced,
    Found,
    Light,
    central_slopes,
    compute_all,
    displaced_atoms,
)
from ...drivers.geometry import FINER, egg_box
from ...drivers.grid_run import Driver, RunContext
from ...drivers.setup import Setup
from ...errors import TdksError
from ...ions.modes import STRAIGHT, Modes, internal_motions, normal_modes, raman_invariants
from ...ions.surface import Point, Surface
from ...kohn_sham.forces import ion_forces
from ...kohn_sham.ground_state import Convergence
from ...kohn_sham.states import Levels, ground_densities
from ...kohn_sham.symmetry import Operation, Turning, of_forces, of_tensors
from ...raman.activities import Polarizabilities, SolvedPolarizabilities
from ...raman.methods import AtRest, ImageMethod
from ...raman.stokes import Stokes, out_of_plane, zero_point_amplitudes
from ...reports.limits import warn_of_ionisation
from ...run.corrections import Doubt
from ...run.results import Result, add_doubt
from ...run.session import Session
from ...units import ANGSTROM, EV, IN_KM_PER_MOL, PER_CM
from ..ground_state import report_forces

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
    images: ImageMethod | None
    stokes: Stokes
    share: slice
    given_modes: Modes | None  # by another program

    def _jobs(self, purpose: Array) -> list[Displaced]:
        return displaced_atoms(self.setup.model.molecule.positions, self.moves, self.step, purpose)

    def _slopes_of(self, found: list[Found], name: str, turn: Turning) -> Array:
        return central_slopes(self.group, self.moves, self.step, [f[name] for f in found], turn)

    def follow(self, run: RunContext, result: Result) -> TdksError | None:
        session, (hamiltonian, ground) = run.session, run.hand_over()
        forces = ion_forces(hamiltonian, ground, ground_densities(ground))
        report_forces(forces, ground.levels.free_energy(self.convergence.temperature), result)
        self._warn_of_forces(forces, session, result)
        if session.starts_again(result):
            return None
        optics: Polarizabilities = SolvedPolarizabilities(self.light, self.group, run)
        start = AtRest(
            setup=self.setup,
            hamiltonian=hamiltonian,
            ground=ground,
            group=self.group,
            run=run,
            solved=optics,
            jobs=lambda purpose: self._jobs(purpose)[self.share],
            is_part=self.share.step > 1,
        )
        if images := self.images and self.images.begin(start, result):
            optics = images.optics
        spent = run.seconds() - result.summary.get("seconds_map", 0)
        surface = Surface(hamiltonian, self.convergence, ground)
        del ground, start

        def measure(_: Displaced, point: Point) -> Found:
            return {"forces": point.forces, "dipole": point.dipole} | optics.measure(surface, point)

        with closing(optics):
            jobs = self._jobs(optics.purpose)
            found = compute_all(jobs, measure, surface, run, result, wanted=self.share)
        if found is None:
            result.summary["status"] = "part"
            return None
        modes = session.ranks.on_root(partial(self._report, found, optics, run.levels, result))
        if session.starts_again(result):
            return None
        if images:
            spent += images.seconds - run.seconds()
            images.image(modes, partial(self._slopes_of, found), surface, result)
            if imaged := result.summary.get("imaged_modes"):
                result.summary["seconds_per_image"] = (spent + run.seconds()) / len(imaged)
        return None

    def _warn_of_forces(self, forces: Array, session: Session, result: Result) -> None:
        positions = self.setup.model.molecule.positions
        internal = internal_motions(positions, np.ones(len(forces)), self.free)
        largest = np.linalg.norm(
            (internal @ (forces.ravel() @ internal)).reshape(-1, 3), axis=1
        ).max()
        if largest > _AT_REST and not self.given_modes:
            text = (
                f"the structure is not at a minimum: a force is {largest * ANGSTROM / EV:.2g} eV/Å"
            )
            session.log().write(f"vibrations: {text}")
            result.warn(f"{text}. Run the task relax first, with the same [system] and [grid]")
        if noise := egg_box(forces, self.setup.model):
            add_doubt(result, noise)

    def _own_modes(self, stiffness: Array, result: Result) -> Modes:
        modes = normal_modes(
            stiffness, self.setup.model.molecule.positions, self.setup.masses, self.free
        )
        if modes.bend > STRAIGHT:
            result.warn(
                "the structure is taken as linear, though an atom lies "
                f"{modes.bend / ANGSTROM:.2g} Å off its axis, which can split its bends; "
                "straighten it, or lower relax.max_force"
            )
        return modes

    def _check_skew(self, stiffness: Array, levels: Levels, result: Result) -> None:
        moves = self.free.any(axis=1)
        stiffness = stiffness[moves][:, :, moves]
        skew = np.abs(stiffness - stiffness.transpose(2, 3, 0, 1)).max() / np.abs(stiffness).max()
        if skew <= 0.02:
            return
        finding = f"the force constants are uncertain by {skew:.0%} of the largest"
        if len(self.group) > 1 and levels.is_open_shell:
            result.warn(
                f"{finding}: the electrons may have less symmetry than the atoms; set "
                "vibrations.symmetry = false"
            )
        else:
            finding += ": the grid is too coarse"
            add_doubt(result, Doubt("spacing", finding, "lower grid.spacing", factor=FINER))

    def _report(
        self, found: list[Found], optics: Polarizabilities, levels: Levels, result: Result
    ) -> Modes:
        slopes_of = partial(self._slopes_of, found)
        stiffness = slopes_of("forces", of_forces(self.group))
        modes = self.given_modes or self._own_modes(stiffness, result)
        self._check_skew(stiffness, levels, result)
        dipoles = modes.along(slopes_of("dipole", of_tensors(self.group, 1)))
        infrared = IN_KM_PER_MOL * np.square(dipoles).sum(axis=1)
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
            alpha, slopes = optics.tensor_and_slopes(found, slopes_of)
            tensors = modes.along(slopes) / ANGSTROM**2
            table["raman_A4_per_u"], table["depolarisation"] = raman_invariants(tensors)
            squares = (zero_point_amplitudes(modes.frequencies) / ANGSTROM) ** 2
            table["stokes_A6"] = (
                table["raman_A4_per_u"] * squares * self.stokes.factors(modes.frequencies)
            )
            result.summary["raman_A4_per_u"] = table["raman_A4_per_u"].tolist()
            result.geometry["raman_tensors"] = (tensors + tensors.mT) / 2
            self._warn_of_light(self.light, alpha, levels, result)
        if count := np.count_nonzero(modes.frequencies < -_IMAGINARY):
            result.warn(
                f"the structure is not at a minimum: {count} of its frequencies are imaginary; "
                "move it along mode 0 of modes.xyz, and relax it"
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
