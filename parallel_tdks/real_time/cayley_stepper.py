"""Cayley's steps in single precision, on one side of each mirror plane.

An orbital is φ + χ, with φ that of the ground state. Since (H₀ − ε) φ = 0, only χ needs the sweeps,
and so rounding errs by a share of what the light has changed, however weak that is. Where the ions
move, φ is no eigenfunction, and the whole orbital is swept.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..aliases import Array, Points
from ..grid import single
from ..grid.folded.fold import Fold, FoldedSites
from ..grid.operator import ZERO, Operator, PhaseAndDensity, Sweep
from ..grid.orbitals import OrbitalSpace
from ..grid.projectors import Site
from ..grid.step_functions import StepFunctions
from ..kernels.library import best_kernels
from ..kohn_sham.forces import ProjectorForces
from ..timing import stopwatch
from .absorber import Mask
from .cayley import step_recipe
from .occupied_space import OccupiedSpace
from .steppers import Outlook, Propagator, Start, Stepping, SweptOperator

_ROOM, _ROOM_TO_MOVE = 0.1, 0.5  # in hartree, on either side of the spectrum
_DEEP_WELL = 0.1  # the phase that it gives in a step
_LEVELS_MOVE = 0.4  # in hartree: the most that the polynomial has room for
_TIME_TO_TURN_BACK = 10.0  # an orbital that has gained a phase


def _by_parity_in_each_group(parities: Array, groups: int) -> Array:
    """Return an order of the orbitals that leaves each in its group."""
    order = np.arange(len(parities))
    for group in range(groups):
        order[group::groups] = group + groups * np.argsort(parities[group::groups], kind="stable")
    return order


class CayleyStepper:
    def __init__(self, propagator: "Cayley", start: Start) -> None:
        hamiltonian, channel, stepping = start.hamiltonian, start.channel, start.stepping
        sites, kernels = start.moving_sites, best_kernels(single.__name__)
        self.spin, self.count, grid = channel.spin, len(channel.energies), hamiltonian.grid
        self._whole, self.functions = hamiltonian.space, StepFunctions(hamiltonian.space)
        self.stored_space, self._has_wells = OrbitalSpace(grid, kernels), propagator.has_wells
        self._fold, self._moves = Fold(grid, start.mirrors, kernels), sites is not None
        self._space = space = self._fold.space
        mine, parities = space.mine(self.count), channel.orbitals.counted_parities & start.mirrors
        order = _by_parity_in_each_group(parities, space.groups.size)
        self._all_parities, self._parities = parities[order], parities[order][mine]
        self._stored_places = order[mine] // space.groups.size
        self._ground = space.zeros(len(mine))
        for n, orbital in enumerate(self._whole.on_slab(channel.orbitals.fields(order))):
            self.as_swept(orbital, self._ground[n])
        self.stored_names = (
            ("real", "imaginary") if self._moves else ("real_change", "imaginary_change")
        )
        levels, occupations = channel.energies[order], channel.occupations[order]
        self._levels, self._occupations = levels[mine], occupations[mine]
        self._first_levels = self._levels
        self._parts = space.zeros(len(mine)), space.zeros(len(mine))
        self._angle, self._density, self._room = space.zeros(), space.zeros(), space.zeros(3, 1)
        self._at_rest = np.zeros(self._fold.kept(self._density).shape)
        if not self._moves:
            for occupation, orbital in zip(self._occupations, self._ground, strict=True):
                self._at_rest += occupation * np.square(self._fold.kept(orbital), dtype=float)

        self._make_operators(hamiltonian.model.system.sites() if sites is None else sites)
        potential = self.as_swept(self._whole.spread(channel.potential, self._whole.zeros()))
        for operator, _ in self.operators:
            operator.set_padded_potential(potential)
        top, depth = np.array([start.highest, channel.energies[-1]]) - channel.energies[0]
        self._recipe = grid.ranks.on_root(partial(propagator.recipe, top, depth, self._moves))
        self._mask, self._lags = self._make_mask(stepping), self._find_lags(stepping.time_step)
        weights = self._fold.weights if start.mirrors else None
        self._occupied = OccupiedSpace(
            space, weights, levels, occupations, self._all_parities, bool(self._mask)
        )

    def _find_lags(self, time_step: float) -> Array:
        """The rounded stencil misses each level by 10⁻⁶. So χ would turn against φ, and a dipole
        would drift. Return the angles that undo that in a step."""
        lags, applied = np.zeros(len(self._levels)), self._room[0]
        for operator, some in self._by_parity():
            for n in range(some.start, some.stop):
                orbital = self._ground[n : n + 1]
                operator.run(
                    [Sweep(0, 1, ZERO, time_step)],
                    [orbital.copy(), applied],
                    self._levels[n : n + 1],
                )
                lags[n] = -self._space.dot(orbital * self._fold.weights, applied)[0]
        return self._space.slabs.sum(lags).astype(np.float32)

    def _make_operators(self, sites: list[Site]) -> None:
        self.operators, self._members = [], []
        for parity, first, count in zip(*np.unique(self._parities, True, False, True), strict=True):
            folded = FoldedSites(self._fold, int(parity), sites)
            self.operators.append(SweptOperator(self._fold.operator(parity, folded(sites)), folded))
            self._members.append(slice(first, first + count))

    def _make_mask(self, stepping: Stepping) -> Mask | None:
        if not (absorber := stepping.absorber):
            return None
        interval = absorber.interval(stepping.time_step, self.count)
        kept = self.as_swept(absorber.kept(self._whole, interval * stepping.time_step))
        duals = self._ground * self._fold.weights if self._fold.mirrors else self._ground
        return Mask(
            interval, kept, self._space, self._ground, duals=duals, parities=self._all_parities
        )

    def as_swept(self, padded: Array, into: Array | None = None) -> Array:
        return self._fold.fold(self._whole.interior(padded), into)

    def _phase(self, angle: Array) -> Array:
        return 2 * np.arctan(angle / 2) if self._has_wells else angle

    def _by_parity(self) -> Iterator[tuple[Operator, slice]]:
        return zip((swept.operator for swept in self.operators), self._members, strict=True)

    def _rest(self, some: slice = slice(None)) -> Array | None:
        """Return what the swept parts leave out."""
        return None if self._moves else self._ground[some]

    def start(self) -> None:
        self._parts[0][...], self._parts[1][...] = self._ground if self._moves else 0, 0

    def kick(self, angle: Array) -> None:
        self._space.rotate_phase(*self._parts, self.as_swept(angle), self._rest())

    def _unfold_density(self) -> None:
        density = self._at_rest + self._fold.kept(self._density)
        self._fold.unfold(density, 0, self._whole.interior(self.functions.density))

    def begin(self) -> None:
        self._density[...], occupations = 0, self._occupations.astype(np.float32)
        self._space.add_density(self._density, occupations, *self._parts, self._rest())
        self._unfold_density()

    def advance(self, step: int) -> None:
        if self._mask and step and step % self._mask.interval == 0:
            self._mask.apply([*self._parts])
        if step % self._occupied.interval == 0:
            self._occupied.correct(*self._parts, self._rest())
        with stopwatch("folding"):
            angle = self._phase(self.as_swept(self.functions.angle, self._angle))
        for operator, some in self._by_parity():
            occupations = self._occupations[some].astype(np.float32)
            around = PhaseAndDensity(
                angle,
                occupations,
                self._density,
                ground=self._rest(some),
                lags=self._lags[some],
                adds_to_density=some.start > 0,
            )
            blocks = [part[some] for part in self._parts]
            operator.run(self._recipe, blocks, self._levels[some], around)
        with stopwatch("folding"):
            self._unfold_density()

    def follow_levels(self, time_step: float) -> None:
        """The polynomial suits an orbital that is nearly real, and has its own level as its
        shift."""
        space, weights, applied = self._space, self._fold.weights, self._room[0]
        potential = self.as_swept(self.functions.angle, self._angle) / np.float32(time_step)
        sums = np.zeros((3, len(self._levels)))
        for operator, some in self._by_parity():
            for n in range(some.start, some.stop):
                real, imaginary = (part[n : n + 1] for part in self._parts)
                operator.apply(real, applied, self._first_levels[n : n + 1])
                applied += potential * real
                weighted = real * weights
                sums[:, n] = [space.dot(weighted, each)[0] for each in (real, imaginary, applied)]
        norms, mixed, rises = space.slabs.sum(sums)
        rises = rises / norms.clip(0.1) - mixed / _TIME_TO_TURN_BACK
        self._levels = self._first_levels + rises.clip(-_LEVELS_MOVE, _LEVELS_MOVE)

    def band_energy(self, step: int) -> float:
        """It is Σ f (ε + ⟨H₀ − ε⟩), which the small errors of the norm do not enter."""
        space, weights, band = self._space, self._fold.weights, np.zeros(len(self._levels))
        angle = self._phase(self.as_swept(self.functions.angle)) * np.float32(0.5 * bool(step))
        real, imaginary, applied = self._room
        for operator, some in self._by_parity():
            for n in range(some.start, some.stop):
                real[0], imaginary[0], one = self._parts[0][n], self._parts[1][n], slice(n, n + 1)
                space.rotate_phase(real, imaginary, angle, self._rest(one))
                level = self._first_levels[one]
                if self._mask:  # The electrons that it has taken have left their level too.
                    change = real - self._ground[one] if self._moves else real
                    norm = change * (2 * self._ground[one] + change) + imaginary**2
                    band[n] += level[0] * space.dot(norm, weights[None])[0]
                for part in (real, imaginary):
                    operator.apply(part, applied, level)
                    band[n] += space.dot(part, np.multiply(applied, weights, out=applied))[0]
        return float(self._occupations @ (band + space.slabs.is_root * self._first_levels))

    def projector_forces(self, projectors: ProjectorForces, step: int) -> Array:
        angle = self._whole.interior(self.functions.angle)

        def completed(at: Points) -> Array:
            real, imaginary = (self._fold.values_at(p, self._parities, at) for p in self._parts)
            orbitals = real + 1j * imaginary.astype(float)
            if not self._moves:
                orbitals += self._fold.values_at(self._ground, self._parities, at)
            return orbitals * np.exp(-0.5j * bool(step) * self._phase(angle[at]))

        return projectors.forces(completed, self._occupations)

    def stored(self) -> list[Array]:
        """They are unfolded and in the ground state's order, which no layout changes."""
        if not self._fold.mirrors:
            return [*self._parts]
        blocks = [self.stored_space.zeros(len(self._levels)) for _ in self._parts]
        for block, part in zip(map(self.stored_space.interior, blocks), self._parts, strict=True):
            for n, place in enumerate(self._stored_places):
                self._fold.unfold(self._fold.kept(part[n]), self._parities[n], block[place])
        return blocks

    def restore(self, blocks: list[Array]) -> None:
        for block, part in zip(blocks if self._fold.mirrors else (), self._parts, strict=False):
            for n, place in enumerate(self._stored_places):
                self._fold.fold(self.stored_space.interior(block[place]), part[n])


@dataclass(frozen=True)
class Cayley(Propagator):
    """With `has_wells` the kicks take Cayley's form too, (1 − iΔV dt/2) / (1 + iΔV dt/2). A state
    in the deep well of a source then solves its static equation exactly; free electrons fare better
    with the exponential."""

    has_long_steps = True

    outlook: Outlook | None = None

    @property
    def has_wells(self) -> bool:
        return bool(self.outlook and self.outlook.well * self.outlook.time_step > _DEEP_WELL)

    def suited_to(self, outlook: Outlook) -> "Cayley":
        return Cayley(outlook)

    def stepper(self, start: Start) -> CayleyStepper:
        return CayleyStepper(self, start)

    @property
    def sweeps(self) -> int:
        return len(self.recipe())

    def recipe(self, top: float = 0, depth: float = 0, moves_ions: bool = False) -> list[Sweep]:
        """It holds the spectrum that was foreseen, and the true one that is given."""
        room = _ROOM_TO_MOVE if moves_ions else _ROOM
        assert self.outlook, "it has not been suited to a run"
        top, depth = max(top, self.outlook.spread), max(depth, self.outlook.depth)
        return step_recipe(self.outlook.time_step, 1.02 * top + room, depth + room)

    def longest_step(self, spread: float) -> float:
        """The spectrum of H sets no limit; the plasma frequency does."""
        return np.inf
