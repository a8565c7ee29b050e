"""The images of a few modes: the map's potentials are solved again with the atoms moved."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..aliases import Array
from ..drivers.displacements import Displaced, Found, compute_all
from ..drivers.geometry import stop_check
from ..drivers.grid_run import RunContext
from ..drivers.setup import Setup
from ..ions.modes import Modes
from ..ions.surface import Point, Surface
from ..kohn_sham.symmetry import of_the_cube
from ..response.lanczos import Lanczos, Probe
from ..response.poles import Chain
from ..run.results import Result
from ..timing import stopwatch
from ..units import ANGSTROM
from .activities import Polarizabilities, SlopesOf
from .images import MapAtRest, ModeImages
from .methods import AtRest
from .polarizability import amplitudes
from .slopes import DirectSlopes, InfraredSlopes

_STEP = 0.02 * ANGSTROM  # of the atom that moves most
# A displacement that lowers the symmetry admits lines which the chain at rest never met.
_LONGER = 2


def _is_as_long(chain: Chain, length: int) -> bool:
    return len(chain.alphas) >= length


@dataclass(frozen=True)
class Direct:
    plan: ModeImages

    def begin(self, start: AtRest, result: Result) -> "DirectImages | None":
        if start.is_part:
            return None
        lanczos = Lanczos(start.hamiltonian, start.ground)
        rest = self.plan.solve_at_rest(lanczos, start.run, result)

        def solved() -> tuple[Array, list[tuple[float, int]]]:
            chains = (chain for _, chain in sorted(rest.refinement.chains.items()))
            longer = [(chain.cutoff, _LONGER * len(chain.alphas)) for chain in chains]
            return rest.refinement.basis.potentials, longer

        potentials, chains = start.run.session.ranks.on_root(solved)
        return DirectImages(
            plan=self.plan,
            rest=rest,
            potentials=potentials,
            chains=chains,
            mirrors=lanczos.mirrors,
            setup=start.setup,
            run=start.run,
            optics=start.solved,
        )


@dataclass(frozen=True)
class DirectImages:
    plan: ModeImages
    rest: MapAtRest
    potentials: Array
    chains: list[tuple[float, int]]  # the cutoff and the length of each
    mirrors: int
    setup: Setup
    run: RunContext
    optics: Polarizabilities
    seconds: float = 0.0  # It measures nothing of its own at the force constants' geometries.

    def _flipped(self, charges: Array, axis: int) -> Array:
        cubes = charges.reshape(-1, *self.rest.imager.nodes.lattice.shape)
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
        lattice = self.rest.imager.nodes.lattice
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
                lengths = length, length - 1 - length // 5
                weights = [
                    amplitudes(chain, each, target.frequencies[0], target.shape) for each in lengths
                ]
                responses[:, n] = np.array(weights) @ chain.densities if chain.densities else 0
                log.write(f"{job.name}: potential {n + 1} of {len(self.chains)}")
        electrons = self.rest.electrons(surface, point)
        return {"responses": responses.astype(np.complex64), "electrons": electrons}

    def image(self, modes: Modes, slopes_of: SlopesOf, surface: Surface, result: Result) -> None:
        setup, run = self.setup, self.run
        target, session, chosen = self.plan.solver.target, run.session, self.plan.chosen(modes)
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
            Displaced(
                f"{name}_{k + 1}_of_{shares}" if shares > 1 else name, places, purpose, (k, shares)
            )
            for name, places in geometries.items()
            for k in range(shares)
        ]
        measure = partial(self._measure, surface, run)
        found = iter(compute_all(jobs, measure, surface, run, result) or [])

        def next_geometry() -> Found:
            parts = [next(found) for _ in range(shares)]
            return parts[0] | {"responses": np.sum([part["responses"] for part in parts], axis=0)}

        def changes(n: int) -> list[Array]:
            forth = next_geometry()
            back = next_geometry() if (axis := mirrors[n]) is None else self._mirrored(forth, axis)
            return [(forth[k] - back[k]) / (2 * steps[n]) for k in ("responses", "electrons")]

        def slopes() -> tuple[DirectSlopes, InfraredSlopes]:
            responses, electrons = map(np.array, zip(*map(changes, chosen), strict=True))
            basis = self.rest.refinement.basis
            raman = DirectSlopes.of(basis, self.rest.imager, responses.swapaxes(0, 1))
            return raman, self.plan.infrared(self.rest, modes, electrons)

        self.plan.report(self.rest, modes, session.ranks.on_root(slopes), run, result)

    def _mirrored(self, found: Found, axis: int) -> Found:
        responses = self._parities(axis)[:, None] * self._flipped(found["responses"], axis)
        return {"responses": responses, "electrons": self._flipped(found["electrons"], axis)}
