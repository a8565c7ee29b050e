"""The images of modes: one map at rest, whose potentials are solved again with the atoms moved."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...aliases import Array
from ...drivers.displacements import Displaced, Found, compute_all
from ...drivers.geometry import stop_check
from ...drivers.grid_run import RunContext
from ...drivers.limits import warn_of_ionisation, warn_of_permittivity
from ...drivers.map_solver import MapSolver, cover_scan
from ...errors import ComputationError
from ...imaging.basis import GreedyBasis
from ...imaging.imager import Imager
from ...inputs.model import Setup
from ...ions.images import ModeDerivatives, evaluate_modes
from ...ions.modes import Modes
from ...ions.polarizability import amplitudes
from ...ions.stokes import Stokes, zero_point_amplitudes
from ...ions.surface import Point, Surface
from ...kohn_sham.spin import total
from ...kohn_sham.symmetry import of_the_cube
from ...response.lanczos import Lanczos, Probe
from ...response.poles import Chain
from ...run.results import Result, columns
from ...timing import stopwatch
from ...units import ANGSTROM, EV, PER_CM

_DEGENERATE = 1.0 * PER_CM
_STEP = 0.02 * ANGSTROM  # of the atom that moves most
_TOLERANCE = 0.01  # of the interpolation between positions
_WEAKEST = 0.01  # per Å: a smaller change of the coupling counts as none


def _is_as_long(chain: Chain, length: int) -> bool:
    return len(chain.alphas) >= length


@dataclass(frozen=True)
class ModeImages:
    solver: MapSolver
    modes: list[int]
    stokes: Stokes

    def solve_at_rest(self, lanczos: Lanczos, run: RunContext, result: Result) -> "SolvedMap":
        imager, values, refinement = self.solver.converge(lanczos, run, result)
        result.summary["seconds_map"] = run.seconds()
        ranks = run.session.ranks
        basis = ranks.kept_on_root(lambda: refinement.basis)
        potentials, chains, strongest = ranks.on_root(
            lambda: (
                basis.potentials,
                [
                    (chain.cutoff, len(chain.alphas))
                    for _, chain in sorted(refinement.chains.items())
                ],
                np.abs(values["means"]["coupling"]).max(),
            )
        )
        return SolvedMap(self, basis, imager, potentials, chains, 2 * strongest, lanczos.mirrors)


@dataclass(frozen=True)
class SolvedMap:
    plan: ModeImages
    basis: GreedyBasis  # the root's
    imager: Imager
    potentials: Array
    chains: list[tuple[float, int]]  # the cutoff and the length of each
    strongest: float  # V χ V
    mirrors: int

    def _flipped(self, charges: Array, axis: int) -> Array:
        cubes = charges.reshape(-1, *self.imager.nodes.lattice.shape)
        return np.flip(cubes, 1 + axis).reshape(charges.shape)

    def _parities(self, axis: int) -> Array:
        potentials = self.potentials
        return np.sum(potentials * self._flipped(potentials, axis), axis=1) / np.sum(
            potentials**2, axis=1
        )

    def _reversing_mirror(self, shape: Array, setup: Setup) -> int | None:
        """Return an axis whose mirror reverses the mode, and turns each potential into ± itself."""
        offsets = setup.model.molecule.positions - setup.model.box.centre
        for operation in of_the_cube(offsets, setup.numbers, 1e-4):
            axis = int(np.diag(operation.matrix).argmin())
            is_mirror = (
                np.diag(operation.matrix).tolist().count(1) == 2 and self.mirrors >> axis & 1
            )
            if (
                is_mirror
                and np.abs(operation.of_atoms(shape) + shape).max() < 1e-3 * np.abs(shape).max()
            ):
                return axis if np.abs(self._parities(axis)).min() > 1 - 1e-8 else None
        return None

    def _measure(self, surface: Surface, run: RunContext, job: Displaced, point: Point) -> Found:
        """Chains of one length at both geometries have errors that nearly cancel."""
        hamiltonian = surface.hamiltonian
        lattice = self.imager.nodes.lattice
        target = self.plan.solver.target
        grid, check_stop = hamiltonian.grid, stop_check(surface, run.session)
        log = run.session.log(speaks=grid.ranks.is_root)

        def on_nodes(density: Array) -> Array:
            return grid.integrate_sums(lattice.sums(density, grid))

        responses = np.zeros((2, *self.potentials.shape), complex)
        with stopwatch("response"):
            lanczos = Lanczos(hamiltonian, point.state, run.levels)
            for n in range(job.share[0], len(self.chains), job.share[1]):
                potential, (cutoff, length) = self.potentials[n], self.chains[n]
                probe = Probe(lattice.interpolate(potential, grid), lambda _: np.zeros(0), on_nodes)
                chain = lanczos.start(probe, cutoff)
                lanczos.converge(chain, partial(_is_as_long, chain, length), check_stop)
                lengths = length, length - 1 - length // 10
                weights = [
                    amplitudes(chain, each, target.frequencies[0], target.shape) for each in lengths
                ]
                responses[:, n] = np.array(weights) @ chain.densities if chain.densities else 0
                log.write(f"{job.name}: potential {n + 1} of {len(self.chains)}")
        electrons = total(point.densities) - hamiltonian.model.molecule.smeared_charge(grid)
        return {"responses": responses.astype(np.complex64), "electrons": on_nodes(electrons)}

    def image(
        self, modes: Modes, setup: Setup, surface: Surface, run: RunContext, result: Result
    ) -> None:
        target, session, began = self.plan.solver.target, run.session, run.seconds()
        if not (wanted := [n for n in self.plan.modes if n < len(modes.frequencies)]):
            raise ComputationError(
                f"vibrations.modes: the structure is bent, and has only {len(modes.frequencies)}; "
                "name one of those and --resume"
            )
        apart = np.abs(modes.frequencies[:, None] - modes.frequencies[wanted])
        chosen = np.flatnonzero((apart < _DEGENERATE).any(axis=1)).tolist()
        steps = _STEP / np.linalg.norm(modes.shapes, axis=2).max(axis=1)
        mirrors = {n: self._reversing_mirror(modes.shapes[n], setup) for n in chosen}
        light = target.frequencies[0], target.shape.width, len(self.chains)
        purpose = np.r_[
            light, np.sum(self.potentials**2, axis=1), [length for _, length in self.chains]
        ]
        rest = setup.model.molecule.positions
        geometries = {
            f"mode_{n}_{way}": rest + sign * steps[n] * modes.shapes[n]
            for n in chosen
            for way, sign in (("forth", 1), ("back", -1))[: 1 + (mirrors[n] is None)]
        }
        # Ensembles that would have no geometry take some of another's potentials.
        shares = max(min(run.team.layout.ensembles // len(geometries), len(self.chains)), 1)
        jobs = [
            Displaced(name + f"_{k + 1}_of_{shares}" * (shares > 1), places, purpose, (k, shares))
            for name, places in geometries.items()
            for k in range(shares)
        ]
        measure = partial(self._measure, surface, run)
        found = iter(compute_all(jobs, slice(None), measure, surface, run, result) or [])

        def next_geometry() -> Found:
            parts = [next(found) for _ in range(shares)]
            return parts[0] | {"responses": np.sum([part["responses"] for part in parts], axis=0)}

        def slopes_of(n: int) -> ModeDerivatives:
            forth = next_geometry()
            back = next_geometry() if (axis := mirrors[n]) is None else self._mirrored(forth, axis)
            changes = ((forth[k] - back[k]) / (2 * steps[n]) for k in ("responses", "electrons"))
            mixing = self.imager.chi.orthonormal
            return ModeDerivatives.of(self.basis, mixing, modes.frequencies[n], *changes)

        slopes = session.ranks.on_root(lambda: [*map(slopes_of, chosen)])
        floors = _WEAKEST * self.strongest * _STEP / steps[chosen] / ANGSTROM
        with stopwatch("map"):
            values = self._everywhere(slopes, floors, run)
        session.ranks.on_root(partial(self._report, values, floors, chosen, modes, run, result))
        result.summary["seconds_per_image"] = (run.seconds() - began) / len(chosen)

    def _mirrored(self, found: Found, axis: int) -> Found:
        responses = self._parities(axis)[:, None] * self._flipped(found["responses"], axis)
        return {"responses": responses, "electrons": self._flipped(found["electrons"], axis)}

    def _everywhere(self, slopes: list[ModeDerivatives], floors: Array, run: RunContext) -> Array:
        solver = self.plan.solver
        evaluate = partial(evaluate_modes, self.imager, slopes, solver.target.frequencies[0])

        def excess(values: Array, errors: Array) -> float:
            shares = (
                np.abs(errors[name]) / np.maximum(np.abs(values[name]).max(axis=0), floor)
                for name, floor in (
                    ("raman", floors),
                    ("infrared", 1e-300),
                    ("field_squared", 1e-300),
                )
            )
            return float(max(map(np.max, shares)) / _TOLERANCE)

        return cover_scan(solver.scanning.places, evaluate, excess, run.session)

    def _report(
        self,
        values: Array,
        floors: Array,
        chosen: list[int],
        modes: Modes,
        run: RunContext,
        result: Result,
    ) -> None:
        solver, frequencies = self.plan.solver, modes.frequencies[chosen]
        positions = solver.scanning.places.positions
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
            "stokes_meV2": (couplings**2 * self.plan.stokes.factors(frequencies)[:, None]).ravel(),
        }
        errors = np.abs(values["errors"]).max(axis=(0, 2)) / np.maximum(raman.max(axis=1), floors)
        result.summary |= {"imaged_modes": chosen, "image_errors": errors.tolist()}
        if errors.max() > 0.1:
            result.warn(
                f"the Raman image of mode {chosen[errors.argmax()]} is uncertain by "
                f"{min(errors.max(), 1):.0%}; lower spectrum.tolerance and --resume"
            )
        warn_of_permittivity(result, self.imager.scenes[0], np.abs(frequencies), "modes")
        if result.summary["raman_A4_per_u"] is None:
            energies = (solver.target.frequencies / EV).tolist()
            warn_of_ionisation(
                result, run.levels, "photons", energies, "lower vibrations.photon_energy"
            )
